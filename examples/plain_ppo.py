"""Train PPO as a newcomer would, on the task `deadlines`: python plain_ppo.py

It writes plain.npz with Stable-Baselines3's own settings, and suited.npz with three changed.
"""

import gymnasium
from stable_baselines3 import PPO

import ofdma_envs

TASK = "ofdma_envs:OfdmaDeadlines-v0"


def main(steps=60_000, **options):
    plain = PPO("MlpPolicy", gymnasium.make(TASK), seed=0, **options)
    ofdma_envs.export_policy(plain.learn(steps), "plain.npz")

    # A lost packet should cost about 1, it is lost within a few steps of the action to blame, and
    # the usual noise of 1 would span the whole range of the action.
    env, calm = gymnasium.make(TASK, reward={"lost_packets": 1}), {"log_std_init": -1.5}
    suited = PPO("MlpPolicy", env, gamma=0.9, policy_kwargs=calm, seed=0, **options)
    ofdma_envs.export_policy(suited.learn(steps), "suited.npz")


if __name__ == "__main__":
    main()
