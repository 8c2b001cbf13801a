"""A policy gradient from paired episodes.

Two environments run the same episode, with the same channels and arrivals. One adds noise to the
network's action and the other subtracts it, so the difference of their rewards is due to the noise.
That takes the place of a critic.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.signal import lfilter

from ofdma_sim.scenario.schema import MAX_SEED
from ofdma_sim.support.arrays import Floats

from ..env import FIRST_TRAINING_SEED, BlockEnv
from .checkpoints import Heard
from .user_network import UserNetwork

_PAIRS = 16
_NOISE = (0.05, 0.1)  # on the weights, and on the back-off
_RATE = 0.015
_SETTLING_ROUNDS = 100  # around the action 0, to learn the inputs' scales


class PairedGradient:
    """In a round, each environment takes a step. Pair p is number p and number `_PAIRS` + p."""

    model = None

    def __init__(self, make: Callable[[], BlockEnv], width: int, gamma: float, seed: int) -> None:
        self._envs = [make() for _ in range(2 * _PAIRS)]
        self._gamma, self._rng = gamma, np.random.default_rng(seed)
        self._network = UserNetwork(self._envs[0], width, _NOISE, self._rng)
        self.policy = self._network.policy

    def learn(self, steps: int, heard: Heard) -> None:
        rounds, batch, settled = -(-steps // len(self._envs)), [], False
        for number, (*lesson, infos) in zip(range(rounds), self._play(), strict=False):
            batch.append(lesson)
            if len(batch) >= ((40 if self._gamma else 10) if settled else _SETTLING_ROUNDS):
                features, noise, advantages = map(np.array, zip(*batch, strict=True))
                if settled:
                    self._fit(features, noise, advantages, _RATE * (1 - number / rounds))
                else:
                    self._network.fit_scaling(np.concatenate(features))
                batch, settled = [], True
            if not heard(infos):
                return

    def close(self) -> None:
        for env in self._envs:
            env.close()

    def _play(self) -> Iterator[tuple[Any, ...]]:
        """For each round: the observations, the noise, each reward less its twin's, the infos."""
        envs, network = self._envs, self._network
        while True:
            seeds = self._rng.integers(FIRST_TRAINING_SEED, MAX_SEED, _PAIRS).tolist() * 2
            following: Any = [env.reset(seed=n)[0] for env, n in zip(envs, seeds, strict=True)]
            size = np.zeros(_PAIRS)
            for block in range(envs[0].scenario.blocks):
                features = np.array(following)
                noise = self._noise(network.waiting(features).reshape(2, _PAIRS, -1).any(axis=0))
                actions = network.act(features) + noise
                steps = [env.step(action) for env, action in zip(envs, actions, strict=True)]
                following, rewards, _, _, infos = zip(*steps, strict=True)
                # Relative to each episode's own rewards, so that a poor cell counts as a rich one.
                plus, minus = np.reshape(rewards, (2, _PAIRS))
                size += (abs(plus + minus) - size) / (block + 1)
                lead = (plus - minus) / (size + 0.1 * size.mean() + 1e-300)
                yield features, noise, np.append(lead, -lead), infos

    def _noise(self, waiting: Any) -> Floats:
        """None on a user without data, or on all weights alike: it would only blur the gradient."""
        units, mask = self._network.units[:, None], waiting[:, None]
        noise = self._rng.normal(0, units, (_PAIRS, len(units), waiting.shape[1])) * mask
        noise[:, 0] -= waiting * (noise[:, 0].sum(axis=1) / waiting.sum(axis=1).clip(1))[:, None]
        return np.concatenate([noise, -noise]).reshape(2 * _PAIRS, -1)

    def _fit(self, features: Floats, noise: Floats, advantages: Floats, rate: float) -> None:
        """A step of REINFORCE on arrays [rounds, environments, ...]."""
        network = self._network
        returns = lfilter([1], [1, -self._gamma], advantages[::-1], axis=0)[::-1]
        variance = np.repeat(network.units**2, noise.shape[-1] // network.units.size)
        actions = network.differentiable(np.concatenate(features))
        slopes = actions.new_tensor(np.concatenate(returns[..., None] * noise / variance))
        network.descend(-(slopes * actions).sum(), rate)
