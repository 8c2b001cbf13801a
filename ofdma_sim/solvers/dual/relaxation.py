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
from ...model.gains import Gains, layout_of, links_of, wrap_gains
from ...model.links import rows_for, stack_links
from ...model.pair_gain import best_pair_snr, pair_gain, second_hop
from ...model.protocols import PROTOCOLS, ProtocolName, traits_of
from ...support.arrays import Floats, Ints
from ..branch import Effort, Split, branch
from ..pricing.problem import BITS, MODE, PAIRING, STEP, UNRESTRICTED, USER, widest_ranges
from ..solution import Solution
from .filling import split_pairs
from .search import FAINT, NO_ENDS, OVER, TIED, UNDER, search, wide_flag

_ROUNDING = 1e-14  # of a bound that is one product, relative


def solve_plain(
    gains: Gains, weights: Floats, power: float, protocol: ProtocolName, effort: Effort
) -> Solution:
    """The weights' range is yet to be checked."""
    within = UNRESTRICTED, -1.0, effort.tolerance, NO_ENDS
    status, found = _search(gains, weights, power, traits_of(protocol), within)
    if status <= TIED and found.bound - found.wsr <= effort.gap * found.bound:
        return found
    return refine(gains, weights, power, protocol, effort, status, found)


def _search(
    gains: Gains,
    weights: Floats,
    power: float,
    traits: int,
    within: tuple[Ints, float, float, Floats],
) -> tuple[int, Solution]:
    links, rows = links_of(gains), layout_of(gains)
    shape, wide = (3, rows.subcarriers), wide_flag(rows.subcarriers, traits)
    indices, powers, rates = np.empty(shape, np.int64), np.empty(shape), np.empty(rows.users)
    relay = np.empty(rows.subcarriers, np.int64)
    status, wsr, bound, levels = search(
        links, weights, power, (*rows,), traits, wide, *within, indices, relay, powers, rates
    )
    return status, Solution(wsr, bound, levels, wrap_allocation(indices, powers, relay), rates)


def refine(
    gains: Gains,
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
        found = _with_strongest_channel(gains, weights, power, protocol, found)
    if effort.is_spent_on(found):
        return found
    return branch(OnePrice(gains, weights, power, traits_of(protocol)), found, effort)


def _with_strongest_channel(
    gains: Gains, weights: Floats, power: float, protocol: ProtocolName, found: Solution
) -> Solution:
    """Improve on `found` where the budget is too small to show in a water level.

    As ln(1 + x) ≤ x, no WSR exceeds power·max(w·G) / ln 4, and the channel with that w·G nearly
    reaches it.
    """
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
        partner = _best_partner(gains, protocol, user, k, power)
        indices[PARTNER, k], indices[USER_SLOT2, partner] = partner, user
    system, relay = (links_of(gains), layout_of(gains)), np.full(gains.subcarriers, -1)
    split_pairs(*system, traits_of(protocol), indices, relay, powers)
    allocation = wrap_allocation(indices, powers, relay)
    return Solution(wsr, max(bound, wsr), found.iterations, allocation, rates)


def _best_partner(gains: Gains, protocol: ProtocolName, user: int, k: int, power: float) -> int:
    if not PROTOCOLS[protocol].pairs_across:
        return k
    hops = second_hop(gains, protocol)[..., user, :].reshape(gains.relays, -1)
    snrs = pair_gain(gains.sr[..., k] * power, gains.su[user, k] * power, hops.max(axis=1) * power)
    return int(hops[snrs.argmax()].argmax())


class OnePrice:
    """A `Relaxation`. Of each set of equal users, it keeps one."""

    def __init__(self, gains: Gains, weights: Floats, power: float, traits: int) -> None:
        self._rows = layout_of(gains)
        sr, su, ru = self._rows.by_relay(links_of(gains))
        # In the order of their weights, which is what sets a user's power.
        kinds = {(w, su[u].tobytes(), ru[:, u].tobytes()): u for u, w in enumerate(weights)}
        self._users = users = np.array([kinds[kind] for kind in sorted(kinds)], np.int64)
        su, ru = su[users], ru[:, users]
        self.links, self.traits = stack_links(sr, su, ru), traits
        self._gains = wrap_gains(self.links, rows_for(su, ru))
        self._weights, self._power = weights[users], power
        self._ends, self._status = np.empty((2, 5, self._rows.subcarriers)), 0

    def widest_ranges(self) -> Ints:
        return widest_ranges(layout_of(self._gains), 0)

    def solve(self, ranges: Ints, cutoff: float) -> Solution:
        within = ranges, cutoff, 0.0, self._ends
        self._status, found = _search(self._gains, self._weights, self._power, self.traits, within)
        indices = indices_of(found.allocation)
        indices[USERS] = np.where(indices[USERS] < 0, -1, self._users[indices[USERS]])
        found.rates = np.asarray(np.bincount(self._users, found.rates, self._rows.users), float)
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
