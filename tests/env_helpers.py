"""Shared by the tests of the Gymnasium environments."""

import gymnasium

ALLOCATION, SCHEDULING = "ofdma_envs:OfdmaAllocation-v0", "ofdma_envs:OfdmaScheduling-v0"
FORMS = [
    (ALLOCATION, "scores"),
    (ALLOCATION, "scores-and-powers"),
    (ALLOCATION, "choices"),
    (SCHEDULING, "weights"),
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


def infos(steps, key):
    return [step[4][key] for step in steps]
