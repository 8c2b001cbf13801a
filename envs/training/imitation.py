"""Imitation: the learner acts, and learns to make the teacher's action likely in each state."""

from typing import Any

import numpy as np

from ofdma_sim.control.lookup import start_controller
from ofdma_sim.support.plugins import Code, blamed

from ..dependencies import needs_extra
from .checkpoints import Heard

with needs_extra():
    import torch
    from stable_baselines3 import PPO

_BATCH = 32


def imitate(model: PPO, teacher: Code, steps: int, heard: Heard) -> None:
    """Each block is used once. `heard` is told of each step, and may stop it."""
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
    for batch in torch.randperm(len(inputs)).split(_BATCH):
        loss = -policy.get_distribution(inputs[batch]).log_prob(targets[batch]).mean()
        policy.optimizer.zero_grad()
        loss.backward()
        policy.optimizer.step()
