"""One episode with random actions, for `make run-oldest`, which installs no test tools."""

import gymnasium

env = gymnasium.make("ofdma_envs:OfdmaSnapshot-v0")
env.reset(seed=0)
env.action_space.seed(0)
rewards, ended = [], False
while not ended:
    _, reward, terminated, truncated, _ = env.step(env.action_space.sample())
    rewards.append(float(reward))
    ended = terminated or truncated
assert len(rewards) == 200 and 0 < sum(rewards) < float("inf")
print(f"An episode of {len(rewards)} steps, with a return of {sum(rewards):.4g}.")
