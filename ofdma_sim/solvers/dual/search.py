"""Minimise the dual bound over the water level, keeping the best plan met on the way.

At any level, the most profitable plan gives an upper bound, and water-filling that plan gives an
allocation and the next level. Where the plan holds at its own level, it is optimal. Otherwise the
search ends between two plans, one under the budget and one over it.
"""

from typing import Any, NamedTuple

import numpy as np

from ...model.allocation import RELAY, SOURCE_SLOT1, USER_SLOT1
from ...model.checks import LARGEST
from ...model.links import LinkRows
from ...model.protocols import ONE_USER, PAIRS_ACROSS
from ...support.arrays import Floats, Ints
from ...support.jit import allocating, kernel, subkernel
from ..pricing.bands import Bands, new_bands
from ..pricing.pairing import WIDE, guess_partners
from ..pricing.problem import BITS, NEGLECTED, Problem, restrict, set_floors, set_weights
from ..pricing.surplus import Assignment, new_pricing
from ..pricing.vectors import copy_into, count_up, set_all, sum_rounding
from .best_plan import choose_plan
from .blend import link_chains, pack_chains, splice
from .filling import split_pairs
from .plan import ONSET, RATE, SHARE, WEIGHT, fill_plan, meeting_level, weighted_rate

TIED, FAINT, INVALID = 1, 2, 4  # the bits of a status

UNDER, OVER, _TRIAL, _BEST = range(4)  # the plans that the search holds

NO_ENDS = np.empty((0, 5, 0))

_TOLERANCE = 1e-12  # relative; a smaller gap is rounding
_MAX_LEVELS = 100  # a safeguard, as about five are the most that are needed
_WARM_UP = 2  # levels tried without an assignment, for a cheap first guess
_FIRST_PRECISION = 1e-6  # of the level for a guessed pairing, whose own error is larger
_WARM = 8  # over K: the change of level up to which the last duals are the best guess
_FLOOD = 1e105  # a level above every finite onset
_FAINT = 1e-10  # of the largest weight: a WSR that the rounding of a water level may have hurt


class _Workspace(NamedTuple):
    problem: Problem
    traits: int
    ranges: Ints
    assignment: Assignment
    plans: Ints
    codewords: Floats
    partner: Ints  # the pairing that holds where there is no assignment
    chain: Ints  # [2K], for blending


@allocating
def _new_workspace(rows: LinkRows, traits: int, ranges: Ints) -> _Workspace:
    size = rows.subcarriers
    problem, assignment = new_pricing(rows, traits & PAIRS_ACROSS != 0)
    plans, codewords = np.empty((_BEST + 1, 3, size), np.int64), np.empty((_BEST + 1, 4, 2 * size))
    partner, chain = np.empty(size, np.int64), np.empty(2 * size, np.int64)
    count_up(partner)
    return _Workspace(problem, traits, ranges, assignment, plans, codewords, partner, chain)


def wide_flag(subcarriers: int, traits: int) -> bool | None:
    """The argument `wide` of `search`. With None, the code for wide carriers is not compiled."""
    return True if subcarriers >= WIDE and traits & PAIRS_ACROSS else None


@kernel
def search(
    links: Floats,
    weights: Floats,
    power: float,
    layout: tuple[int, ...],
    traits: int,
    wide: bool | None,
    ranges: Ints,
    cutoff: float,
    tolerance: float,
    ends: Floats,
    indices: Ints,
    relay: Ints,
    powers: Floats,
    rates: Floats,
) -> tuple[int, float, float, int]:
    """Solve one system without branching, into `indices`, `relay`, `powers` and `rates`.

    `layout` is a `LinkRows` as a plain tuple, which passes faster. The plans keep within `ranges`.
    The search stops early once the bound is down to `cutoff`, or the gap to `tolerance`.

    Returns:
        A status, the WSR, the bound, and the number of levels tried. The status is INVALID for a
        weight out of range, FAINT for a very small WSR, and TIED where the search ended between two
        plans. `ends`, [2, 5, K] unless it is `NO_ENDS`, then receives those two, each followed by
        its codewords' powers.
    """
    rows, heaviest = LinkRows(*layout), 0.0
    for weight in weights:
        if not 0.0 <= weight <= LARGEST:
            return INVALID, 0.0, 0.0, 0
        heaviest = weight if weight > heaviest else heaviest
    state, assigns = _new_workspace(rows, traits, ranges), traits & PAIRS_ACROSS != 0
    bands: Any = None if wide is None else new_bands(rows)
    problem, buys = state.problem, np.empty(RELAY + rows.relays)
    set_all(buys, power)
    set_floors(problem, links, rows, buys, traits)
    unit = set_weights(problem, weights) * BITS
    restrict(problem, ranges)

    # Step 1: guess the level without an assignment.
    level, wsr = 1.0, -1.0
    for _ in range(_WARM_UP if assigns else 0):
        _, own_level = _try_level(state, bands, False, False, level)
        level = own_level if own_level < _FLOOD else level
    if wide is not None:  # noqa: SIM102 (Numba drops a branch only on this test alone)
        if len(ranges) == 0:
            guess_partners(problem, None, level, state.assignment, bands, state.partner)
            level, wsr, _, _, _ = _descend(state, bands, False, level, wsr, -1.0, _FIRST_PRECISION)

    # Steps 2 to 4: assign and water-fill in turns, and blend two plans that tie.
    level, wsr, bound, levels, tie = _descend(
        state, bands, assigns, level, wsr, cutoff / unit, tolerance
    )
    if tie:
        _write_ends(state, level, ends)
    _write_best(state, power, indices, powers, rates)
    set_all(relay, -1)
    split_pairs(links, rows, traits, indices, relay, powers)

    wsr *= unit
    bound = bound * unit * (1.0 + sum_rounding(rows.subcarriers)) + NEGLECTED * heaviest
    status = (FAINT if wsr < _FAINT * heaviest else 0) | (TIED if tie else 0)
    return status, wsr, (bound if bound > wsr else wsr), levels


@subkernel
def _write_ends(state: _Workspace, level: float, ends: Floats) -> None:
    for end in range(len(ends)):
        plan, codewords = state.plans[end], state.codewords[end]
        for k in range(plan.shape[1]):
            for row in range(len(plan)):
                ends[end, row, k] = plan[row, k]
            for slot in range(2):
                i = slot * plan.shape[1] + k
                depth = max(level - codewords[ONSET, i], 0.0)
                ends[end, len(plan) + slot, k] = codewords[WEIGHT, i] * depth


@subkernel
def _write_best(
    state: _Workspace, power: float, indices: Ints, powers: Floats, rates: Floats
) -> None:
    plan, codewords, weight = state.plans[_BEST], state.codewords[_BEST], state.problem.weight
    subcarriers = plan.shape[1]
    set_all(rates, 0.0)
    copy_into(indices, plan)
    for k in range(subcarriers):
        for slot in range(2):
            i = slot * subcarriers + k
            powers[SOURCE_SLOT1 + slot, k] = power * codewords[SHARE, i]
            if codewords[SHARE, i] > 0.0:
                rates[plan[USER_SLOT1 + slot, k]] += codewords[RATE, i]
    for u in range(len(rates)):
        rates[u] *= BITS / weight[u] if weight[u] > 0.0 else 0.0


@subkernel
def _try_level(
    state: _Workspace, bands: Bands | None, assigns: bool, warm: bool, level: float
) -> tuple[float, float]:
    """Make the most profitable plan the trial plan. Returns the dual value, and its own level."""
    problem, _, ranges, work, plans, codewords, partner, _ = state
    plan = plans[_TRIAL]
    profit = choose_plan(problem, ranges, assigns, level, warm, work, bands, partner, plan)
    return profit + 1.0 / level, fill_plan(problem, plan, codewords[_TRIAL])


@subkernel
def _descend(
    state: _Workspace,
    bands: Bands | None,
    assigns: bool,
    level: float,
    best: float,
    cutoff: float,
    tolerance: float,
) -> tuple[float, float, float, int, float]:
    """Go on from a level and a best WSR, and return the last of each.

    Also returns the bound, the number of levels tried, and the value at which two plans tie, or 0.
    """
    plans, codewords = state.plans, state.codewords
    low, high = 0.0, np.inf  # where the plans under and over the budget were found
    under_level, over_level = np.inf, 0.0  # where each of them spends the budget
    bound, levels, tie, last_level = np.inf, 0, 0.0, 0.0
    while levels < _MAX_LEVELS:
        warm = abs(last_level / level - 1.0) * len(state.partner) < _WARM
        dual, own_level = _try_level(state, bands, assigns, warm, level)
        levels, last_level = levels + 1, level
        bound = dual if dual < bound else bound
        best = _keep_best(plans, codewords, best)
        if bound - best <= (tolerance + _TOLERANCE) * bound or bound <= cutoff:
            break
        if own_level > level:
            low, under_level = level, own_level
        else:
            high, over_level = level, own_level
        _keep(plans, codewords, UNDER if own_level > level else OVER)

        if low > 0.0 and high < np.inf:
            level, tie = meeting_level(
                codewords[UNDER],
                codewords[OVER],
                under_level if under_level < high else high,
                over_level if over_level > low else low,
            )
            if bound - tie <= _TOLERANCE * bound or not low < level < high:
                best = _blend(state, level, best)
                break
        else:
            level = own_level if own_level < _FLOOD else _FLOOD
            if not low < level < high:
                break
    return level, best, bound, levels, tie


@subkernel
def _blend(state: _Workspace, level: float, best: float) -> float:
    """Try the mixtures of the two plans that are just under and just over the budget."""
    problem, traits, _, _, plans, codewords, _, chain = state
    extra = codewords[UNDER, SHARE]  # no longer needed as shares
    link_chains(plans[UNDER], plans[OVER], traits & ONE_USER != 0, chain)
    one_more = pack_chains(codewords[UNDER], codewords[OVER], level, chain, extra)
    for _ in range(2 if one_more >= 0 else 1):
        splice(plans[UNDER], plans[OVER], chain, extra, plans[_TRIAL])
        fill_plan(problem, plans[_TRIAL], codewords[_TRIAL])
        best = _keep_best(plans, codewords, best)
        extra[one_more] = 1.0
    return best


@subkernel
def _keep_best(plans: Ints, codewords: Floats, best: float) -> float:
    """Keep the trial plan if its WSR is above `best`, and return the higher of the two."""
    wsr = weighted_rate(codewords[_TRIAL])
    if wsr <= best:
        return best
    _keep(plans, codewords, _BEST)
    return wsr


@subkernel
def _keep(plans: Ints, codewords: Floats, place: int) -> None:
    """Copy the trial plan to another place in `plans` and `codewords`."""
    copy_into(plans[place], plans[_TRIAL])
    copy_into(codewords[place], codewords[_TRIAL])
