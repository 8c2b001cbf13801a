"""Learn a scheduler in plain NumPy, and put it on the benchmark: python random_search.py"""

import gymnasium
import numpy as np

import ofdma_envs

PARTS = ("queue", "rate", "rate_change", "rate_excess", "queue_growth")


def make(split):
    return gymnasium.make(
        "ofdma_envs:OfdmaQueues-v0",
        split=split,
        observation="dict",
        extras=["trends"],
        action="corrections",  # at 0, this is the rule queue-aware
    )


def agent(theta):
    """Each user's action is a weighted sum of its own entries."""
    return lambda observation: theta @ [observation[part] for part in PARTS]


def cost(env, act, seed):
    observation, total, ended = env.reset(seed=seed)[0], 0.0, False
    while not ended:
        observation, reward, _, ended, _ = env.step(act(observation))
        total -= reward
    return total


def train(seed, rounds):
    """Try a change and its opposite on the same episode, and move towards the better one."""
    env, rng, theta = make("train"), np.random.default_rng(seed), np.zeros(len(PARTS))
    for _ in range(rounds):
        change, episode = rng.normal(0, 0.3, theta.size), int(rng.integers(2**32))
        plus, minus = (cost(env, agent(theta + sign * change), episode) for sign in (1, -1))
        theta += 5 * np.log(minus / plus) * change
    return ofdma_envs.as_controller(agent(theta), env)


def main(rounds=60, episodes=None):
    trainings = [train(seed, rounds) for seed in range(3)]
    result = ofdma_envs.benchmark("queues", {"random search": trainings}, episodes=episodes)
    print(result)
    return result


if __name__ == "__main__":
    main()
