"""The models that `train` builds, with settings that suit these environments."""

from typing import Any

from ..dependencies import needs_extra
from .shared_policy import SharedPolicy

with needs_extra():
    from stable_baselines3 import PPO, SAC
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecEnv, VecNormalize


def new_model(envs: VecEnv, algorithm: str, network: str, gamma: float, seed: int) -> BaseAlgorithm:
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
