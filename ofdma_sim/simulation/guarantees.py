"""The extra weight that it takes to keep each user at its guaranteed rate, learned as a run goes.

It is the run's and not the controller's, so that a copy of the run goes on with it.
"""

import numpy as np

from ..control.schedulers import LEAST_RATE
from ..support.arrays import Floats, sealed
from .outcome import Outcome

# The memory starts short, to find the price soon. It grows, so that the price does not chase fades.
_FIRST_MEMORY, _MEMORY_AFTER_CHANGE, _LONGEST_MEMORY, _GROWTH = 10.0, 75.0, 1000.0, 1 / 5  # blocks
_MOST_STAKE = 100  # times the number of users, so that one guarantee leaves the others about 1%


class GuaranteePrices:
    """A user's stake grows while it gets less than is due, and shrinks to 0 while it gets more.

    Its price is the stake over its mean rate. So users whose guarantees cannot be met, and whose
    stakes are all at the most, share the cell in proportional fairness.
    """

    def __init__(self, users: int, block_bits: int) -> None:
        self._block_bits, self._none = block_bits, sealed(np.zeros(users))
        self._promised, self._any = np.zeros(users), False
        self._memory, self._log_stake, self._mean_bits = np.zeros((3, users))
        self._unused_promise, self._unclaimed_bits = np.zeros((2, users))

    def promise(self, rates: Floats) -> None:
        """From now on. Call it at every change of the settings, after which prices may be off."""
        bits = rates * self._block_bits
        same = bits == self._promised
        self._memory = np.where(same, self._memory, 0).clip(_FIRST_MEMORY, _MEMORY_AFTER_CHANGE)
        self._mean_bits = np.where(same, self._mean_bits, bits)
        self._log_stake = self._log_stake * (bits > 0)
        self._promised, self._any = bits, bool(bits.any())

    def after(self, last: Outcome | None, backlog: Floats) -> Floats:
        """The prices after one more block, for rates in bits per OFDM symbol."""
        if last is None or not self._any:
            return self._none
        promised = np.where(self._promised > 0, self._promised, np.inf)
        behind = (self._due(last, backlog) - last.delivered_bits) / promised
        most = np.log1p(_MOST_STAKE * len(promised))
        # The more of the cell a user holds, the less a higher stake brings, so the longer its step.
        stakes = np.exp(self._log_stake)
        step = np.minimum(1 + stakes / np.maximum(stakes.sum() - stakes, 1), 10) / self._memory
        self._log_stake = (self._log_stake + step * behind).clip(0, most)
        self._mean_bits = self._mean_bits + (last.delivered_bits - self._mean_bits) / self._memory
        self._memory = np.minimum(self._memory + _GROWTH, _LONGEST_MEMORY)
        mean_rate = np.maximum(self._mean_bits / self._block_bits, LEAST_RATE)
        return sealed(np.expm1(self._log_stake) / mean_rate)

    def _due(self, last: Outcome, backlog: Floats) -> Floats:
        """The bits that have both arrived and been promised. A promise waits for the next burst."""
        promise = np.minimum(self._unused_promise, _LONGEST_MEMORY * self._promised)
        promise += self._promised
        there = last.queued_bits + last.delivered_bits + last.dropped_bits
        bits = np.minimum(self._unclaimed_bits + last.arrived_bits, there)
        due = np.where(np.isinf(backlog), self._promised, np.minimum(promise, bits))
        self._unused_promise, self._unclaimed_bits = promise - due, (bits - due).clip(0)
        return due
