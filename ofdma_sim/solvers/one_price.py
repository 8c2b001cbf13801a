"""The paper's problem, where one budget has one price, as branch and bound sees it."""

import numpy as np

from ..model.allocation import PARTNER, SLOT1, SLOT2, USERS, wrap_allocation
from ..model.gains import SR, SU
from ..support.arrays import Floats, Ints
from .branch import Split
from .dual.ranges import MODE, PAIRING, STEP, USER, widest_ranges
from .dual.search import OVER, UNDER, search, wide_flag
from .solution import Solution


class OnePrice:
    """A `Relaxation`. Of each set of equal users, it keeps one."""

    def __init__(self, links: Floats, weights: Floats, power: float, traits: int) -> None:
        self._count, self._users = len(weights), _distinct_users(links, weights)
        self._weights, self._power, self.traits = weights[self._users], power, traits
        self.links = links[np.concatenate([[SR], SU + self._users, SU + self._count + self._users])]
        self.links.setflags(write=False)
        self._ends, self._tied = np.empty((2, 5, links.shape[1])), False

    def widest_ranges(self) -> Ints:
        return widest_ranges(self.links.shape[1], len(self._users), 0)

    def solve(self, ranges: Ints, cutoff: float) -> Solution:
        shape = (3, self.links.shape[1])
        indices, powers = np.empty(shape, np.int64), np.empty(shape)
        own_rates, rates = np.empty(len(self._users)), np.zeros(self._count)
        system = (
            self.links,
            self._weights,
            self._power,
            self.traits,
            wide_flag(shape[1], self.traits),
        )
        _, wsr, bound, levels, self._tied = search(
            *system, ranges, cutoff, 0.0, self._ends, indices, powers, own_rates
        )
        indices[USERS] = np.where(indices[USERS] < 0, -1, self._users[indices[USERS]])
        rates[self._users] = own_rates
        return Solution(wsr, bound, levels, wrap_allocation(indices, powers), rates)

    def split(self, ranges: Ints) -> Split | None:
        """Where the plans under and over the budget differ most.

        Only subcarriers to which both give power count, since idling is allowed everywhere.
        """
        if not self._tied:
            return None
        (under, less), (over, more) = self._choices(UNDER), self._choices(OVER)
        differ = (under != over) & (less > 0) & (more > 0)
        # A change of mode moves more power than one of user, and that more than one of partner.
        for axis in (MODE, USER, PAIRING):
            if differ[axis].any():
                moved = np.where(differ[axis], np.abs(more - less), -1.0)
                slot, k = divmod(int(moved.argmax()), moved.shape[1])
                return Split(
                    slot, axis, k, int(under[axis, slot, k] + over[axis, slot, k] - 1) // 2
                )
        return None

    def _choices(self, which: int) -> tuple[Ints, Floats]:
        """A plan's choice on each axis, [axis, slot, K], and its codewords' power, [slot, K]."""
        plan, power = self._ends[which, :3].astype(np.int64), self._ends[which, 3:].copy()
        choices = np.full((STEP, 2, plan.shape[1]), -1, np.int64)
        paired = np.flatnonzero(plan[PARTNER] >= 0)
        mates = plan[PARTNER, paired]
        choices[PAIRING, SLOT1], choices[PAIRING, SLOT2, mates] = plan[PARTNER], paired
        choices[MODE] = choices[PAIRING] >= 0
        choices[USER] = plan[USERS]
        power[SLOT2, mates] = power[SLOT1, paired]
        return choices, power


def _distinct_users(links: Floats, weights: Floats) -> Ints:
    """One of each set of equal users, by weight, which is what sets a user's power."""
    su, ru = links[SU : SU + len(weights)], links[SU + len(weights) :]
    kinds = {(weights[u], su[u].tobytes(), ru[u].tobytes()): u for u in range(len(weights))}
    return np.array([kinds[kind] for kind in sorted(kinds)], np.int64)
