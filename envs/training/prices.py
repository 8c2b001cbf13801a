"""Learn a scheduler's weights from the prices that `hindsight` finds.

The best weight for a user is what leaving one of its bits in the queue will cost. Hindsight knows
that cost, as it knows the future. The network learns to predict each user's share of it.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from ofdma_sim import hindsight
from ofdma_sim.bounds.hindsight import check_boundable
from ofdma_sim.scenario.schema import MAX_SEED
from ofdma_sim.support.arrays import Floats

from ..env import FIRST_TRAINING_SEED, BlockEnv
from .checkpoints import Heard
from .user_network import UserNetwork

_RATE = 0.005
_BATCH = 512
_STEPS_PER_UPDATE = 25
_SETTLING_STEPS = 3000  # at the action 0, to learn the inputs' scales
_KEPT_STEPS = 200_000
_USED = 0.92  # of an episode; near its end a bit is cheap only because the run stops
_PULL = 0.001  # towards the action 0, as only the weights' ratios are learned


class PriceImitation:
    model = None

    def __init__(self, make: Callable[[], BlockEnv], width: int, seed: int) -> None:
        self._env, self._rng = make(), np.random.default_rng(seed)
        check_boundable(self._env.scenario)
        self._network = UserNetwork(self._env, width, (1.0,), self._rng)
        self.policy = self._network.policy
        self._lessons: deque[tuple[Floats, ...]] = deque(
            maxlen=-(-_KEPT_STEPS // self._env.scenario.blocks)
        )

    def learn(self, steps: int, heard: Heard) -> None:
        env, network, done, settled = self._env, self._network, 0, False
        while True:
            features = env.reset(seed=int(self._rng.integers(FIRST_TRAINING_SEED, MAX_SEED)))[0]
            observed, usual = [], []
            for _ in range(env.scenario.blocks):
                observed.append(features)
                usual.append(network.action.usual(env.seen))
                features, *_, info = env.step(network.act(features[None])[0])
                done += 1
                if not heard([info]) or done == steps:
                    return
            self._remember(np.array(observed), np.array(usual))
            if self._lessons and done >= _SETTLING_STEPS:
                columns = [np.concatenate(column) for column in zip(*self._lessons, strict=True)]
                if not settled:
                    network.fit_scaling(columns[0])
                    settled = True
                for _ in range(-(-env.scenario.blocks // _STEPS_PER_UPDATE)):
                    batch = self._rng.integers(len(columns[0]), size=_BATCH)
                    self._fit(_RATE * (1 - done / steps), *(column[batch] for column in columns))

    def close(self) -> None:
        self._env.close()

    def _remember(self, features: Floats, usual: Floats) -> None:
        """Keep the blocks in which several users had data, as weights matter only there."""
        episode = self._env.episode
        contested = np.flatnonzero((usual[: round(_USED * len(usual))] > 0).sum(axis=1) > 1)
        if contested.size:
            costs = costs_of_waiting(hindsight(episode).prices, episode.system.frames_per_block)
            costs = (costs * (usual > 0))[contested]
            shares = costs / costs.sum(axis=1, keepdims=True)
            self._lessons.append((features[contested], usual[contested], shares))

    def _fit(self, rate: float, features: Floats, usual: Floats, shares: Floats) -> None:
        """A step on the cross-entropy between the shares of the costs and those of the weights."""
        network = self._network
        actions = network.differentiable(features)
        log_usual = actions.new_tensor(np.log(usual + 1e-300))
        log_shares = (log_usual + np.log(network.action.span) * actions).log_softmax(1)
        pull = _PULL * actions.square() * actions.new_tensor(usual > 0)
        network.descend((pull - actions.new_tensor(shares) * log_shares).sum(1).mean(), rate)


def costs_of_waiting(prices: Floats, frames_per_block: int) -> Floats:
    """For a bit left after each block: the least, over later blocks, of the wait plus the price."""
    costs = np.full(prices.shape, float(frames_per_block))
    for block in range(len(prices) - 2, -1, -1):
        costs[block] += np.minimum(prices[block + 1], costs[block + 1])
    return costs
