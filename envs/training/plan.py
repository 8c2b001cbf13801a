"""What a training run is to do, checked before PyTorch loads."""

import os
from collections.abc import Collection
from numbers import Integral, Real
from pathlib import Path

from ofdma_sim import InputError, Scenario
from ofdma_sim.scenario.schema import traffic_of
from ofdma_sim.support.errors import suggest

POLICY, MODEL, PROGRESS = "policy.npz", "model.zip", "progress.csv"
_MAX_SEED = 2**32 - 1  # NumPy's global generator, which Stable-Baselines3 seeds, takes no more


def choose(
    env: str, algorithm: str, network: str | None, action: str | None, has_teacher: bool
) -> tuple[str, str | None]:
    """The network and the action, by default those with which the algorithm learns best."""
    _one_of("env", env, ("allocation", "scheduling"))
    _one_of("algorithm", algorithm, ("ppo", "sac", "imitation"))
    network = network or ("mlp" if algorithm == "sac" else "shared")
    _one_of("network", network, ("shared", "mlp"))
    if not isinstance(action, str | None):
        raise InputError(
            f"train takes the name of a built-in action, not {action!r:.60}. "
            "For one of your own, use Stable-Baselines3 directly."
        )
    if algorithm == "sac" and network == "shared":
        raise InputError("SAC has only the network 'mlp'. The shared one is for ppo and imitation.")
    if algorithm == "sac" and action == "choices":
        raise InputError("SAC needs a continuous action, such as 'scores'; 'choices' is discrete.")
    if algorithm == "imitation" and env == "scheduling":
        raise InputError(
            "Imitation is for env 'allocation': a teacher's allocation does not show its weights."
        )
    if has_teacher and algorithm != "imitation":
        raise InputError(f"A teacher is for the algorithm 'imitation', not for '{algorithm}'.")
    if action is None and (env, algorithm) == ("allocation", "ppo"):
        action = "choices"
    return network, action


def check_numbers(steps: object, seed: object, gamma: object) -> None:
    if not (isinstance(steps, Integral) and int(steps) >= 1):
        raise InputError(f"steps must be a whole number of at least 1, not {steps!r}.")
    if not (isinstance(seed, Integral) and 0 <= int(seed) <= _MAX_SEED):
        raise InputError(f"seed must be a whole number from 0 to {_MAX_SEED}, not {seed!r}.")
    if not (gamma is None or (isinstance(gamma, Real) and 0 <= float(gamma) < 1)):
        raise InputError(f"gamma must be at least 0 and below 1, not {gamma!r}.")


def usual_gamma(scenario: Scenario, reward_parts: Collection[str]) -> float:
    """0 where a decision has no bearing on later rewards, which makes learning far faster."""
    models = {traffic_of(scenario, user).model for user in range(scenario.users.count)}
    lasting = (
        models != {"full-buffer"}
        or scenario.control.latency_ms
        or scenario.link.target_error_rate is not None  # failures move the back-off
        or "fairness" in reward_parts
        or scenario.scripts  # they may answer what the agent does, or start traffic
        or any("traffic" in key for event in scenario.events for key in event.set)
    )
    return 0.9 if lasting else 0.0


def free_folder(out: str | os.PathLike[str], overwrite: bool) -> Path:
    folder = Path(out).expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; training needs a folder.")
    for name in (POLICY, MODEL, PROGRESS):
        if (folder / name).exists() and not overwrite:
            raise InputError(
                f"{folder / name} exists. Choose another folder, or pass --overwrite "
                "(overwrite=True in Python)."
            )
    return folder


def claim(folder: Path, overwrite: bool) -> None:
    """Make the folder, and mark it so that a run started at the same moment stays out."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / PROGRESS).touch(exist_ok=overwrite)
    except OSError as error:
        free_folder(folder, overwrite)
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None


def _one_of(option: str, value: object, names: tuple[str, ...]) -> None:
    if value not in names:
        raise InputError(f"There is no {option} {value!r}. {suggest(value, names)}")
