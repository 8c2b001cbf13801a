"""Train an agent, once or under several seeds, and save it."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import closing
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from ofdma_sim import InputError, load_scenario
from ofdma_sim.control.lookup import load_controller
from ofdma_sim.scenario.load import ScenarioLike
from ofdma_sim.support.atomic import check_writable
from ofdma_sim.support.interrupts import deferred_interrupt
from ofdma_sim.support.plugins import Code

from ..env import AllocationEnv, BlockEnv, SchedulingEnv
from ..folders import CURVES, MODEL, POLICY, PROGRESS, folder_for, policies_in, seed_folder
from ..policies.policy import Policy
from ..policies.policy_file import load_policy
from ..rewards import RewardLike
from ..task_envs import TASK_ENVS
from ..tasks import task_named
from .checkpoints import Checkpoints, Validation, summary_writer
from .options import TrainingOptions, check_numbers, choose, usual_gamma

_FILES = POLICY, MODEL, PROGRESS


def train(
    scenario: ScenarioLike,
    out: str | os.PathLike[str],
    *,
    env: str | None = None,
    algorithm: str | None = None,
    network: str | None = None,
    action: str | None = None,
    extras: Sequence[str] | None = None,
    reward: RewardLike | None = None,
    teacher: Code | None = None,
    steps: int = 100_000,
    gamma: float | None = None,
    seed: int = 0,
    seeds: int | None = None,
    start_from: str | os.PathLike[str] | None = None,
    tensorboard: bool = False,
    overwrite: bool = False,
    command: str = "",
    progress: Callable[[int, int], None] | None = None,
) -> Policy:
    """Train on episodes whose seeds are 2**32 and above, and return the policy as a controller.

    Args:
        scenario: anything `load_scenario` takes, or a task's name. On a task, policy.npz is the
            best on the validation episodes so far, and curves.png shows their score.
        out: the folder for policy.npz, model.zip and progress.csv. They are replaced whole at
            each checkpoint, and once more after Ctrl-C or SIGTERM.
        env: "allocation", the default, or "scheduling". A task has its own.
        algorithm: "ppo", "sac", "imitation", "paired", "prices" or "fitted". By default a
            task's own, and otherwise "ppo".
        network: "shared" or "mlp". By default "shared", but SAC has "mlp", and "paired",
            "prices" and "fitted" have "per-user" or "linear".
        action: as for the environment, but PPO on "allocation" defaults to "choices", and
            the per-user networks to "corrections" unless the task sets the back-off. "fitted"
            defaults to "capped-weights-and-backoff".
        extras: as for the environment.
        reward: as for the environment.
        teacher: the controller to imitate; by default a task's first baseline, or "optimal".
        steps: of the environment, for each training. It finishes the batch that it is in.
        gamma: by default 0.9 where an action bears on later rewards, and otherwise 0.
        seeds: how many trainings, from `seed` up, each in a folder seed-N of `out`. The best on
            validation is returned, or without a task the first.
        start_from: a model.zip with the same network, whose weights to begin with.
        tensorboard: whether to log to a folder of that name beside progress.csv.
        command: recorded in the policy file.
        progress: called with the steps done and the steps in all.

    Raises:
        InputError: an argument is faulty, or the extra `rl` is not installed.
    """
    task = task_named(scenario)
    chosen = choose(task, env, algorithm, network, action, extras, teacher, start_from)
    check_numbers(steps, seed, seeds, gamma)
    general = AllocationEnv if chosen.env == "allocation" else SchedulingEnv
    parts = reward if isinstance(reward, Mapping) else {}
    make: Callable[[], BlockEnv] = partial(
        TASK_ENVS[task.name] if task else partial(general, load_scenario(scenario)),
        action=chosen.action,
        extras=chosen.extras,
        reward=reward,
        bound=callable(reward) or "regret" in parts,
    )
    trial = make()  # these report a faulty option without the wait for PyTorch
    load_controller(chosen.teacher)
    if tensorboard:
        summary_writer()
    gamma = usual_gamma(trial.scenario, parts, chosen.action) if gamma is None else gamma
    validation = Validation(task) if task else None

    numbers = range(seed, seed + (seeds or 1))

    def report(earlier: int, done: int) -> None:
        if progress:
            progress(earlier * steps + done, len(numbers) * steps)

    with folder_for(out, [CURVES] if task else [], overwrite) as top:
        folders = {number: seed_folder(top, number) if seeds else top for number in numbers}
        _check_free(top, folders.values(), overwrite)
        for earlier, (number, folder) in enumerate(folders.items()):
            with (
                closing(_learner(make, chosen, gamma, number)) as learner,
                folder_for(folder, _FILES, overwrite),
                deferred_interrupt() as interrupted,
            ):
                _remove_stale(folder, learner.model is None)
                options = steps, command, validation, tensorboard, partial(report, earlier)
                Checkpoints(learner, folder, number, *options).run(interrupted)
                if validation:
                    validation.draw(top / CURVES)
    return load_policy(folders[validation.best_seed() if validation else seed] / POLICY)


def _learner(make: Callable[[], BlockEnv], chosen: TrainingOptions, gamma: float, seed: int) -> Any:
    """Each is imported only now, as PyTorch takes seconds to load."""
    width = 0 if chosen.network == "linear" else 32 if chosen.algorithm == "fitted" else 16
    if chosen.algorithm == "fitted":
        from .fitted import FittedIteration

        return FittedIteration(make, width, gamma, seed)
    if chosen.algorithm == "paired":
        from .paired import PairedGradient

        return PairedGradient(make, width, gamma, seed)
    if chosen.algorithm == "prices":
        from .prices import PriceImitation

        return PriceImitation(make, width, seed)
    from .recipes import Sb3Learner

    return Sb3Learner(make, chosen, gamma, seed)


def _check_free(top: Path, folders: Collection[Path], overwrite: bool) -> None:
    for folder, name in product(filter(Path.exists, folders), _FILES):
        check_writable(folder / name, overwrite)
    for file in policies_in(top):  # the benchmark takes them all for trainings of one method
        if file.exists() and file.parent not in folders:
            raise InputError(f"{file} is of another training. Choose another folder, or remove it.")


def _remove_stale(folder: Path, without_model: bool) -> None:
    """What an earlier run left, and this one would not replace."""
    if without_model:
        (folder / MODEL).unlink(missing_ok=True)
    for log in folder.glob("tensorboard/events.out.tfevents.*"):
        log.unlink()
