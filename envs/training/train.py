"""Train an agent with Stable-Baselines3, and save it."""

import os
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from typing import Any

from ofdma_sim import load_scenario
from ofdma_sim.control.lookup import load_controller
from ofdma_sim.scenario.load import ScenarioLike
from ofdma_sim.support.interrupts import deferred_interrupt
from ofdma_sim.support.plugins import Code

from ..dependencies import needs_extra
from ..env import FIRST_TRAINING_SEED, AllocationEnv, SchedulingEnv
from ..policies.policy import Policy
from ..policies.policy_file import load_policy
from ..rewards import RewardLike
from .plan import POLICY, check_numbers, choose, claim, free_folder, usual_gamma

_ENVS = 16  # stepped in turn, so that a batch holds many different cells


def train(
    scenario: ScenarioLike,
    out: str | os.PathLike[str],
    *,
    env: str = "allocation",
    algorithm: str = "ppo",
    network: str | None = None,
    action: str | None = None,
    reward: RewardLike | None = None,
    teacher: Code | None = None,
    steps: int = 100_000,
    gamma: float | None = None,
    seed: int = 0,
    start_from: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    command: str = "",
    progress: Callable[[int, int], None] | None = None,
) -> Policy:
    """Train on episodes whose seeds are 2**32 and above, and return the policy as a controller.

    Args:
        scenario: anything `load_scenario` takes.
        out: the folder for policy.npz, model.zip and progress.csv. They are replaced whole at
            each checkpoint, and once more after Ctrl-C.
        env: "allocation" or "scheduling".
        algorithm: "ppo", "sac" or "imitation".
        network: "shared" or "mlp". By default "shared", except for SAC.
        action: as for the environment, but PPO on "allocation" defaults to "choices".
        reward: as for the environment.
        teacher: the controller to imitate; by default "optimal".
        steps: of the environment. PPO finishes the batch that it is in.
        gamma: by default 0.9 with queues, control latency or a fairness reward, and otherwise 0.
        start_from: a model.zip with the same network, whose weights to begin with.
        command: recorded in the policy file.
        progress: called with the steps done and the steps in all.

    Raises:
        InputError: an argument is faulty, or the extra `rl` is not installed.
    """
    network, action = choose(env, algorithm, network, action, teacher is not None)
    check_numbers(steps, seed, gamma)
    scenario, folder = load_scenario(scenario), free_folder(out, overwrite)
    parts = reward if isinstance(reward, Mapping) else {}
    make = partial(
        AllocationEnv if env == "allocation" else SchedulingEnv,
        scenario,
        action=action,
        reward=reward,
        bound=callable(reward) or "regret" in parts,
    )
    make()  # these two report a faulty option without the wait for PyTorch
    load_controller(teacher or "optimal")
    with needs_extra():
        from stable_baselines3.common.vec_env import DummyVecEnv

    from .checkpoints import Checkpoints
    from .imitation import imitate
    from .model_file import copy_weights
    from .recipes import new_model

    with closing(DummyVecEnv([make] * _ENVS)) as envs:
        gamma = usual_gamma(scenario, parts) if gamma is None else gamma
        model: Any = new_model(envs, algorithm, network, gamma, seed)
        envs.seed(FIRST_TRAINING_SEED + _ENVS * seed)  # the model has just seeded them with `seed`
        if start_from is not None:
            copy_weights(start_from, model.policy)
        claim(folder, overwrite)
        with deferred_interrupt() as interrupted:
            checkpoints = Checkpoints(folder, steps, command, interrupted, progress)
            if algorithm == "imitation":
                imitate(model, teacher or "optimal", steps, checkpoints)
            else:
                model.learn(steps, checkpoints)
            checkpoints.save()
    if interrupted.is_set():
        raise KeyboardInterrupt
    return load_policy(folder / POLICY)
