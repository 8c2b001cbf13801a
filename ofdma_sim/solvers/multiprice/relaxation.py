"""A constrained system, as `solve` and branch and bound see it."""

import math

import numpy as np

from ...model.allocation import Allocation, wrap_allocation
from ...model.checks import LARGEST
from ...model.constraints import Constraints
from ...model.gains import Gains, layout_of, links_of
from ...model.in_use import links_in_use
from ...model.protocols import traits_of
from ...model.rates import steps_of
from ...model.score import user_rates
from ...support.arrays import Floats, Ints
from ..branch import SMALL, Split
from ..pricing.problem import AXES, LEAST, MOST, UNRESTRICTED, widest_ranges
from ..solution import Solution
from .greedy import meet_every_cap
from .instance import Given
from .search import search
from .support import Support

_ROUNDING_GAP = 1e-7  # a search that mixes nothing leaves no more, unless it fell short


class SeveralPrices:
    """A `Relaxation`. `accuracy` is the relative error that its search may add to the gap."""

    def __init__(
        self, gains: Gains, weights: Floats, constraints: Constraints, accuracy: float
    ) -> None:
        protocol, power, _, _, self._table, caps, margins, _ = constraints
        links, rows, self._gap = links_of(gains), layout_of(gains), 0.0
        self.links, self.traits, self._accuracy = links, traits_of(protocol), accuracy
        users = np.empty((3, rows.users))  # fresh, so that the kernel sees one type
        users[0], users[1] = weights, 1.0 if margins is None else margins
        users[2] = math.inf if caps is None else caps
        limits = np.array(constraints.limits), power, *steps_of(self._table)
        self._given = Given(links, rows, self.traits, users[0], users[1], users[2], *limits)
        self._ceiling = math.inf if caps is None else float(weights.dot(np.minimum(caps, LARGEST)))
        self._fields = links, (*rows,), *self._given[2:]
        # On a small system with Shannon's rates, Newton's method is quick and finds less power.
        size = rows.subcarriers
        self._tries_greedy = caps is not None and bool(self._table or rows.users * size > SMALL)
        self._support = Support(np.empty((2, AXES, 2, size), np.int64), np.empty((2, size)))

    def widest_ranges(self) -> Ints:
        return widest_ranges(self._given.rows, len(self._given.snrs))

    def solve(self, ranges: Ints = UNRESTRICTED, cutoff: float = 0.0) -> Solution:
        given = self._given
        size = given.rows.subcarriers
        indices, relay = np.empty((3, size), np.int64), np.empty(size, np.int64)
        allocation, bound, assignments = self._search(ranges, False, cutoff, indices, relay)
        links = links_in_use(self.links, given.rows, allocation)
        rates = user_rates(links, allocation, self._table, given.margins)
        wsr = float(given.weights.dot(np.minimum(rates, given.caps)))
        found = Solution(wsr, max(min(bound, self._ceiling), wsr), assignments, allocation, rates)
        self._gap = found.gap
        return found

    def bound(self) -> float:
        """That of `solve`, without the work of an allocation."""
        indices, relay = (
            np.empty((3, 0), np.int64),
            np.empty(self._given.rows.subcarriers, np.int64),
        )
        options = UNRESTRICTED, False, self._accuracy, 0.0
        nothing = indices, relay, np.empty(indices.shape), (*self._support,)
        return min(float(search(self._fields, *options, *nothing)[0]), self._ceiling)

    def fill(self, indices: Ints, relay: Ints) -> Allocation:
        """The best powers for a feasible pairing and users, and a relay where `relay` is -1."""
        return self._search(UNRESTRICTED, True, 0.0, indices.copy(), relay.copy())[0]

    def split(self, ranges: Ints) -> Split | None:
        """The subcarrier with the highest score, on the first axis on which it mixes choices."""
        least = np.maximum(self._support.ranges[:, :, LEAST], ranges[:, :, LEAST])
        most = np.minimum(self._support.ranges[:, :, MOST], ranges[:, :, MOST])
        if not (least < most).any() and self._gap > _ROUNDING_GAP:
            least, most = ranges[:, :, LEAST], ranges[:, :, MOST]
        mixed = least < most
        scores = np.where(mixed.any(axis=1), self._support.scores, -math.inf)
        slot, k = divmod(int(scores.argmax()), scores.shape[1])
        axis = int(mixed[slot, :, k].argmax())
        if not mixed[slot, axis, k]:
            return None
        return Split(slot, axis, k, int(least[slot, axis, k] + most[slot, axis, k] - 1) // 2)

    def _search(
        self, ranges: Ints, plan_is_given: bool, cutoff: float, indices: Ints, relay: Ints
    ) -> tuple[Allocation, float, int]:
        powers, options = np.empty(indices.shape), (ranges, plan_is_given, self._accuracy, cutoff)
        results, bound, assignments = (indices, relay, powers), 0.0, 0
        if self._tries_greedy and ranges is UNRESTRICTED and not plan_is_given:
            bound = meet_every_cap(self._fields, ranges, *results)
        if not bound:
            bound, assignments = search(self._fields, *options, *results, (*self._support,))
        return wrap_allocation(indices, powers, relay), float(bound), assignments
