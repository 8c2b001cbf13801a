"""The Stable-Baselines3 models that `train` builds, with settings that suit the environments."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ofdma_sim.control.lookup import start_controller
from ofdma_sim.support.plugins import Code, blamed

from ..env import FIRST_TRAINING_SEED, BlockEnv
from ..policies.policy import Policy
from . import needs_extra
from .checkpoints import Heard
from .model_file import as_arrays, copy_weights
from .options import TrainingOptions
from .shared_policy import SharedPolicy

with needs_extra():
    import torch
    from stable_baselines3 import PPO, SAC
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecNormalize

_ENVS = 16  # stepped in turn, so that a batch holds many different cells
_IMITATION_BATCH = 32


class Sb3Learner:
    def __init__(
        self, make: Callable[[], BlockEnv], options: TrainingOptions, gamma: float, seed: int
    ) -> None:
        self._envs, self._options = DummyVecEnv([make] * _ENVS), options
        self.model: Any = _new_model(self._envs, options.algorithm, options.network, gamma, seed)
        self._envs.seed(FIRST_TRAINING_SEED + _ENVS * seed)  # the model has seeded them with `seed`
        if options.start_from is not None:
            copy_weights(options.start_from, self.model.policy)

    def policy(self, command: str) -> Policy:
        return as_arrays(self.model, command)

    def learn(self, steps: int, heard: Heard) -> None:
        if self._options.algorithm == "imitation":
            _imitate(self.model, self._options.teacher, steps, heard)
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


def _imitate(model: PPO, teacher: Code, steps: int, heard: Heard) -> None:
    """The learner acts, and learns to make the teacher's action likely. A block is used once."""
    envs: Any = model.get_env()
    policy, features = model.policy, envs.reset()
    teachers = [start_controller(teacher) for _ in envs.envs]
    lessons = []
    while model.num_timesteps < steps:
        with blamed("Teacher", teacher):
            pairs = zip(envs.envs, teachers, strict=True)
            actions = np.array([env.encode(teach(env.seen)) for env, teach in pairs])
        lessons.append((features, actions))
        features, _, ended, infos = envs.step(model.predict(features, deterministic=True)[0])
        for index in np.flatnonzero(ended):
            teachers[index] = start_controller(teacher)
        model.num_timesteps += envs.num_envs
        if len(lessons) == model.n_steps or model.num_timesteps >= steps:
            for group in policy.optimizer.param_groups:
                group["lr"] = model.lr_schedule(1 - model.num_timesteps / steps)
            _fit(model, *(np.concatenate(column) for column in zip(*lessons, strict=True)))
            lessons.clear()
        if not heard(infos):
            return


def _fit(model: PPO, features: np.ndarray, actions: np.ndarray) -> None:
    policy = model.policy
    inputs, targets = (torch.as_tensor(array, device=model.device) for array in (features, actions))
    for batch in torch.randperm(len(inputs)).split(_IMITATION_BATCH):
        loss = -policy.get_distribution(inputs[batch]).log_prob(targets[batch]).mean()
        policy.optimizer.zero_grad()
        loss.backward()
        policy.optimizer.step()
