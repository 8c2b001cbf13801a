"""A constrained system, as `solve` and branch and bound see it."""

import math

import numpy as np

from ...model.allocation import Allocation, wrap_allocation
from ...model.constraints import Constraints
from ...model.rates import steps_of
from ...model.score import user_rates
from ...support.arrays import Floats, Ints
from ..branch import Split
from ..dual.ranges import AXES, LEAST, MOST, UNRESTRICTED, widest_ranges
from ..solution import Solution
from .search import search

_ROUNDING_GAP = 1e-7


class SeveralPrices:
    """A `Relaxation`. `accuracy` is the relative error that its search may add to the gap."""

    def __init__(
        self, links: Floats, weights: Floats, traits: int, constraints: Constraints, accuracy: float
    ) -> None:
        _, power, source, relay, self._table, caps, margins = constraints
        self.links, self.traits, self._accuracy = links, traits, accuracy
        self._users = np.empty((3, len(weights)))
        self._users[0] = self._weights = weights
        self._users[1] = 1.0 if margins is None else margins
        self._users[2] = self._caps = math.inf if caps is None else caps
        self._limits = np.array([source, source, relay, power])
        self._spans = np.empty((2, AXES, 2, links.shape[1]), np.int64)
        self._stakes = np.empty((2, links.shape[1]))
        self._ceiling, self._gap = math.inf, 0.0
        if caps is not None:
            self._ceiling = float(weights.dot(np.minimum(caps, 1e100)))

    def widest_ranges(self) -> Ints:
        steps = len(self._table.snrs) if self._table else 0
        return widest_ranges(self.links.shape[1], len(self._weights), steps)

    def solve(self, ranges: Ints = UNRESTRICTED, cutoff: float = 0.0) -> Solution:
        indices = np.empty((3, self.links.shape[1]), np.int64)
        allocation, bound, assignments = self._search(ranges, False, cutoff, indices)
        rates = user_rates(self.links, allocation, self._table, self._users[1])
        wsr = float(self._weights.dot(np.minimum(rates, self._caps)))
        found = Solution(wsr, max(min(bound, self._ceiling), wsr), assignments, allocation, rates)
        self._gap = found.gap
        return found

    def fill(self, indices: Ints) -> Allocation:
        """The best powers for a feasible pairing and users."""
        return self._search(UNRESTRICTED, True, 0.0, indices.copy())[0]

    def split(self, ranges: Ints) -> Split | None:
        """The subcarrier with the most at stake, on the first axis on which it mixes choices."""
        least = np.maximum(self._spans[:, :, LEAST], ranges[:, :, LEAST])
        most = np.minimum(self._spans[:, :, MOST], ranges[:, :, MOST])
        if not (least < most).any() and self._gap > _ROUNDING_GAP:  # the search fell short
            least, most = ranges[:, :, LEAST], ranges[:, :, MOST]
        mixed = least < most
        stakes = np.where(mixed.any(axis=1), self._stakes, -math.inf)
        slot, k = divmod(int(stakes.argmax()), stakes.shape[1])
        axis = int(mixed[slot, :, k].argmax())
        if not mixed[slot, axis, k]:
            return None
        return Split(slot, axis, k, int(least[slot, axis, k] + most[slot, axis, k] - 1) // 2)

    def _search(
        self, ranges: Ints, plan_is_given: bool, cutoff: float, indices: Ints
    ) -> tuple[Allocation, float, int]:
        powers = np.empty(indices.shape)
        system = self.links, self._users, self._limits, *steps_of(self._table), self.traits
        options = ranges, plan_is_given, self._accuracy, cutoff
        bound, assignments = search(*system, *options, indices, powers, self._spans, self._stakes)
        return wrap_allocation(indices, powers), float(bound), assignments
