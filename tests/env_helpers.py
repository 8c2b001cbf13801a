"""Shared by the tests of the Gymnasium environments."""

from dataclasses import replace

import gymnasium
import numpy as np

import ofdma_sim as ofdma

ALLOCATION, SCHEDULING = "ofdma_envs:OfdmaAllocation-v0", "ofdma_envs:OfdmaScheduling-v0"
FORMS = [
    (ALLOCATION, "scores"),
    (ALLOCATION, "scores-and-powers"),
    (ALLOCATION, "choices"),
    (SCHEDULING, "weights"),
]
ALL_FORMS = FORMS + [
    (SCHEDULING, name)
    for name in (
        "capped-weights",
        "corrections",
        "weights-and-backoff",
        "capped-weights-and-backoff",
    )
]
SMALL = {"blocks": 12, "system.subcarriers": 6, "users.count": 3}


def make(name=ALLOCATION, overrides=(), **options):
    """A small environment, on its default scenario unless told otherwise."""
    return gymnasium.make(name, overrides=SMALL | dict(overrides), **options)


def play(env, act=None, seed=0, steps=None):
    """What each step of an episode returns. Without `act(observation)`, actions are random."""
    observation, _ = env.reset(seed=seed)
    env.action_space.seed(seed)
    returned = []
    for _ in range(steps or env.unwrapped.scenario.blocks):
        returned.append(env.step(act(observation) if act else env.action_space.sample()))
        observation = returned[-1][0]
    return returned


def shannon_optimum(observation):
    """For Shannon's rates on the gains as they are known, which is what water-filling assumes."""
    return replace(observation, rates="shannon", discounts_error=False).optimum


def infos(steps, key):
    return [step[4][key] for step in steps]


def trained(algorithm, policy, env, **options):
    """A model after real gradient steps, large enough to take its actions far from zero."""
    if algorithm.__name__ in ("SAC", "TD3"):
        options |= {"learning_starts": 16, "batch_size": 8, "buffer_size": 64}
    else:
        options |= {"n_steps": 16} | (
            {"batch_size": 8, "n_epochs": 2} if "PPO" in algorithm.__name__ else {}
        )
    model = algorithm(policy, env, learning_rate=3e-3, seed=0, **options)
    before = model.policy.parameters_to_vector()
    after = model.learn(24).policy.parameters_to_vector()
    assert np.isfinite(after).all() and np.abs(after - before).max() > 1e-3
    return model


def acting(model):
    return lambda observation: model.predict(observation, deterministic=True)[0]


def wsr_of(env, controller, seed=0):
    return ofdma.simulate(env.unwrapped.scenario, controller, seed=seed).blocks.wsr.tolist()
