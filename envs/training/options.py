"""What a training run is to do, checked before PyTorch loads."""

import os
from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

from ofdma_sim import InputError, Scenario
from ofdma_sim.scenario.schema import traffic_of
from ofdma_sim.support.errors import suggest
from ofdma_sim.support.plugins import Code

from ..observations import Features
from ..tasks import DEADLINES, LATE_CSI, QUEUES, Task

_MAX_SEED = 2**32 - 1  # NumPy's global generator, which Stable-Baselines3 seeds, takes no more
_MAX_SEEDS = 1000
_PER_USER = ("per-user", "linear")
_NETWORKS = {  # the first of each is the default
    "ppo": ("shared", "mlp"),
    "sac": ("mlp",),
    "imitation": ("shared", "mlp"),
    "paired": _PER_USER,
    "prices": _PER_USER,
    "fitted": _PER_USER,
}
_USUAL_ALGORITHMS = {"queues": "prices", "late-csi": "paired", "deadlines": "fitted"}
_CAPPED = ("corrections", "capped-weights")
# The actions that set the back-off, each with the task whose extras suit it.
_WITH_BACKOFF = {task.options["action"]: task for task in (LATE_CSI, DEADLINES)}


class TrainingOptions(NamedTuple):
    env: str
    algorithm: str
    network: str
    action: str | None
    extras: Sequence[str]
    teacher: Code
    start_from: str | os.PathLike[str] | None


def choose(
    task: Task | None,
    env: str | None,
    algorithm: str | None,
    network: str | None,
    action: str | None,
    extras: Sequence[str] | None,
    teacher: Code | None,
    start_from: str | os.PathLike[str] | None,
) -> TrainingOptions:
    """What is not given is that with which the algorithm learns best."""
    env = env or (task.env if task else "allocation")
    _one_of("env", env, ("allocation", "scheduling"))
    if task and env != task.env:
        raise InputError(f"The task '{task.name}' has the env '{task.env}', not '{env}'.")
    algorithm = algorithm or _USUAL_ALGORITHMS.get(task.name if task else "", "ppo")
    _one_of("algorithm", algorithm, tuple(_NETWORKS))
    network = network or _NETWORKS[algorithm][0]
    _one_of("network", network, ("shared", "mlp", *_PER_USER))
    if network not in _NETWORKS[algorithm]:
        only = " or ".join(map(repr, _NETWORKS[algorithm]))
        raise InputError(f"The algorithm '{algorithm}' has only the network {only}.")
    if not isinstance(action, str | None):
        raise InputError(
            f"train takes the name of a built-in action, not {action!r:.60}. "
            "For one of your own, use Stable-Baselines3 directly."
        )
    if algorithm == "sac" and action == "choices":
        raise InputError("SAC needs a continuous action, such as 'scores'; 'choices' is discrete.")
    if teacher is not None and algorithm != "imitation":
        raise InputError(f"A teacher is for the algorithm 'imitation', not for '{algorithm}'.")
    if action is None and (env, algorithm) == ("allocation", "ppo"):
        action = "choices"
    usual = task.options if task else {}
    if network in _PER_USER:
        own: str = (DEADLINES.options if algorithm == "fitted" else usual).get("action", "")
        action = action or (own if own in _WITH_BACKOFF else _CAPPED[0])
        _check_per_user(algorithm, env, action, extras, start_from)
        usual = _WITH_BACKOFF.get(action, QUEUES).options
    return TrainingOptions(
        env,
        algorithm,
        network,
        action or usual.get("action"),
        usual.get("extras", ()) if extras is None else extras,
        teacher or (task.baselines[0] if task else "optimal"),
        start_from,
    )


def _check_per_user(algorithm: str, env: str, action: str, extras: Any, start_from: object) -> None:
    actions = _CAPPED if algorithm == "prices" else (*_CAPPED, *_WITH_BACKOFF)
    if env != "scheduling" or action not in actions:
        raise InputError(
            f"The algorithm '{algorithm}' is for env 'scheduling', with the action "
            f"{' or '.join(map(repr, actions))}."
        )
    if Features(True, extras or ()).has_report:
        raise InputError("The per-user network cannot take the extra 'channel'.")
    if start_from is not None:
        raise InputError(f"The algorithm '{algorithm}' starts from the action 0, not from a model.")


def check_numbers(steps: object, seed: object, seeds: object, gamma: object) -> None:
    if not (isinstance(steps, Integral) and int(steps) >= 1):
        raise InputError(f"steps must be a whole number of at least 1, not {steps!r}.")
    if not (seeds is None or (isinstance(seeds, Integral) and 1 <= int(seeds) <= _MAX_SEEDS)):
        raise InputError(f"seeds must be a whole number from 1 to {_MAX_SEEDS}, not {seeds!r}.")
    last = _MAX_SEED + 1 - int(seeds or 1)
    if not (isinstance(seed, Integral) and 0 <= int(seed) <= last):
        raise InputError(f"seed must be a whole number from 0 to {last}, not {seed!r}.")
    if not (gamma is None or (isinstance(gamma, Real) and 0 <= float(gamma) < 1)):
        raise InputError(f"gamma must be at least 0 and below 1, not {gamma!r}.")


def usual_gamma(scenario: Scenario, reward_parts: Collection[str], action: str | None) -> float:
    """0 where a decision has no bearing on later rewards, which makes learning far faster."""
    models = {traffic_of(scenario, user).model for user in range(scenario.users.count)}
    lasting = (
        models != {"full-buffer"}
        or scenario.control.latency_ms
        or (scenario.link.coding == "ldpc" and scenario.harq.transmissions > 1)
        # Failures move the back-off, unless the action sets it.
        or (scenario.link.target_error_rate is not None and action not in _WITH_BACKOFF)
        or "fairness" in reward_parts
        or scenario.scripts  # they may answer what the agent does, or start traffic
        or any("traffic" in key for event in scenario.events for key in event.set)
    )
    return 0.9 if lasting else 0.0


def _one_of(option: str, value: object, names: tuple[str, ...]) -> None:
    if value not in names:
        raise InputError(f"There is no {option} {value!r}. {suggest(value, names)}")
