"""Solve the paper's problem: one search for the price, and branching where that leaves a gap."""

import math
from dataclasses import replace

import numpy as np

from ...model.allocation import (
    PARTNER,
    SLOT1,
    SLOT2,
    SOURCE_SLOT1,
    USER_SLOT1,
    USER_SLOT2,
    USERS,
    Allocation,
    indices_of,
    powers_of,
    wrap_allocation,
)
from ...model.checks import check_range
from ...model.gains import wrap_gains
from ...model.links import rows_of, stack_links
from ...model.pair_gain import best_pair_snr, second_hop
from ...model.protocols import PROTOCOLS, ProtocolName, traits_of
from ...support.arrays import Floats, Ints
from ..branch import Effort, Split, branch
from ..pricing.problem import BITS, MODE, PAIRING, STEP, UNRESTRICTED, USER, widest_ranges
from ..solution import Solution
from .filling import split_pairs
from .search import FAINT, NO_ENDS, OVER, TIED, UNDER, search, wide_flag

_ROUNDING = 1e-14  # of a bound that is one product, relative


def solve_plain(
    links: Floats, weights: Floats, power: float, protocol: ProtocolName, effort: Effort
) -> Solution:
    """The weights' range is yet to be checked."""
    within = UNRESTRICTED, -1.0, effort.tolerance, NO_ENDS
    status, found = _search(links, weights, power, traits_of(protocol), within)
    if status <= TIED and found.bound - found.wsr <= effort.gap * found.bound:
        return found
    return refine(links, weights, power, protocol, effort, status, found)


def _search(
    links: Floats,
    weights: Floats,
    power: float,
    traits: int,
    within: tuple[Ints, float, float, Floats],
) -> tuple[int, Solution]:
    rows = rows_of(links)
    shape, wide = (3, rows.subcarriers), wide_flag(rows.subcarriers, traits)
    indices, powers, rates = np.empty(shape, np.int64), np.empty(shape), np.empty(rows.users)
    status, wsr, bound, levels = search(
        links, weights, power, rows, traits, wide, *within, indices, powers, rates
    )
    return status, Solution(wsr, bound, levels, wrap_allocation(indices, powers), rates)


def refine(
    links: Floats,
    weights: Floats,
    power: float,
    protocol: ProtocolName,
    effort: Effort,
    status: int,
    found: Solution,
) -> Solution:
    """Finish a system that the search did not settle."""
    check_range("weights", weights)
    if status & FAINT:
        found = _with_strongest_channel(links, weights, power, protocol, found)
    if effort.is_spent_on(found):
        return found
    return branch(OnePrice(links, weights, power, traits_of(protocol)), found, effort)


def _with_strongest_channel(
    links: Floats, weights: Floats, power: float, protocol: ProtocolName, found: Solution
) -> Solution:
    """Improve on `found` where the budget is too small to show in a water level.

    As ln(1 + x) ≤ x, no WSR exceeds power·max(w·G) / ln 4, and the channel with that w·G nearly
    reaches it.
    """
    gains = wrap_gains(links)
    direct, relayed = gains.su * power, best_pair_snr(gains, power, protocol)
    best = np.maximum(direct, relayed)
    user, k = map(int, np.unravel_index((weights[:, None] * best).argmax(), best.shape))
    weight, snr, rates = float(weights[user]), float(best[user, k]), np.zeros(gains.users)
    rates[user] = rate = math.log1p(snr) * BITS
    wsr, bound = weight * rate, min(found.bound, weight * snr * BITS * (1 + _ROUNDING))
    if wsr <= found.wsr:
        return replace(found, bound=max(bound, found.wsr))

    allocation = Allocation.idle(gains.subcarriers)
    indices, powers = indices_of(allocation), powers_of(allocation)
    indices[USER_SLOT1, k], powers[SOURCE_SLOT1, k] = user, power
    if relayed[user, k] > direct[user, k]:
        hop = second_hop(gains, protocol)[user]
        partner = hop.argmax() if PROTOCOLS[protocol].pairs_across else k
        indices[PARTNER, k], indices[USER_SLOT2, partner] = partner, user
    split_pairs(links, rows_of(links), traits_of(protocol), indices, powers)
    return Solution(wsr, max(bound, wsr), found.iterations, allocation, rates)


class OnePrice:
    """A `Relaxation`. Of each set of equal users, it keeps one."""

    def __init__(self, links: Floats, weights: Floats, power: float, traits: int) -> None:
        self._rows = rows_of(links)
        sr, su, ru = self._rows.split(links)
        # In the order of their weights, which is what sets a user's power.
        kinds = {(weights[u], su[u].tobytes(), ru[u].tobytes()): u for u in range(len(weights))}
        self._users = users = np.array([kinds[kind] for kind in sorted(kinds)], np.int64)
        self.links, self.traits = stack_links(sr, su[users], ru[users]), traits
        self._weights, self._power = weights[users], power
        self._ends, self._status = np.empty((2, 5, self._rows.subcarriers)), 0

    def widest_ranges(self) -> Ints:
        return widest_ranges(self._rows.subcarriers, len(self._users), 0)

    def solve(self, ranges: Ints, cutoff: float) -> Solution:
        within = ranges, cutoff, 0.0, self._ends
        self._status, found = _search(self.links, self._weights, self._power, self.traits, within)
        indices = indices_of(found.allocation)
        indices[USERS] = np.where(indices[USERS] < 0, -1, self._users[indices[USERS]])
        found.rates = np.bincount(self._users, found.rates, self._rows.users)
        return found

    def split(self, ranges: Ints) -> Split | None:
        """Where the plans under and over the budget differ most.

        Only subcarriers to which both give power count, since idling is allowed everywhere.
        """
        if not self._status & TIED:
            return None
        (under, less), (over, more) = self._choices(UNDER), self._choices(OVER)
        differ = (under != over) & (less > 0) & (more > 0)
        # A change of mode moves more power than one of user, and that more than one of partner.
        for axis in (MODE, USER, PAIRING):
            if differ[axis].any():
                moved = np.where(differ[axis], np.abs(more - less), -1.0)
                slot, k = divmod(int(moved.argmax()), moved.shape[1])
                middle = int(under[axis, slot, k] + over[axis, slot, k] - 1) // 2
                return Split(slot, axis, k, middle)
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
