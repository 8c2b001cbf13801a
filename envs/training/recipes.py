"""The Stable-Baselines3 models that `train` builds, with settings that suit the environments."""

from collections.abc import Callable
from typing import Any

from ..dependencies import needs_extra
from ..env import FIRST_TRAINING_SEED, BlockEnv
from ..policies.policy import Policy
from .checkpoints import Heard
from .export import as_arrays
from .imitation import imitate
from .model_file import copy_weights
from .plan import Plan
from .shared_policy import SharedPolicy

with needs_extra():
    from stable_baselines3 import PPO, SAC
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecNormalize

_ENVS = 16  # stepped in turn, so that a batch holds many different cells


class Sb3Learner:
    def __init__(self, make: Callable[[], BlockEnv], plan: Plan, gamma: float, seed: int) -> None:
        self._envs, self._plan = DummyVecEnv([make] * _ENVS), plan
        self.model: Any = _new_model(self._envs, plan.algorithm, plan.network, gamma, seed)
        self._envs.seed(FIRST_TRAINING_SEED + _ENVS * seed)  # the model has seeded them with `seed`
        if plan.start_from is not None:
            copy_weights(plan.start_from, self.model.policy)

    def policy(self, command: str) -> Policy:
        return as_arrays(self.model, command)

    def learn(self, steps: int, heard: Heard) -> None:
        if self._plan.algorithm == "imitation":
            imitate(self.model, self._plan.teacher, steps, heard)
        else:
            self.model.learn(steps, lambda local, _: heard(local["infos"]))

    def close(self) -> None:
        self._envs.close()


def _new_model(
    envs: VecEnv, algorithm: str, network: str, gamma: float, seed: int
) -> BaseAlgorithm:
    """Imitation trains the policy of a PPO model, so that PPO can go on from it."""
    if algorithm == "sac":
        return SAC("MlpPolicy", envs, gamma=gamma, buffer_size=_buffer_steps(envs), seed=seed)
    policy: Any = SharedPolicy if network == "shared" else "MlpPolicy"
    rate = 2e-3 if network == "shared" else 3e-4
    return PPO(
        policy,
        VecNormalize(envs, norm_obs=False, gamma=gamma),  # scales the rewards only
        learning_rate=lambda remaining: rate * min(1.0, 0.05 + 2 * max(remaining, 0.0)),
        n_steps=128 if gamma else 64,
        batch_size=256 if gamma else 128,
        n_epochs=4 if gamma else 2,
        gamma=gamma,
        gae_lambda=0.8,
        policy_kwargs={"log_std_init": -1.0},
        seed=seed,
    )


def _buffer_steps(envs: VecEnv) -> int:
    """As many as fit in about 1 GB."""
    assert envs.observation_space.shape and envs.action_space.shape
    step_bytes = 4 * (2 * envs.observation_space.shape[0] + envs.action_space.shape[0])
    return min(10**6, 10**9 // step_bytes)
