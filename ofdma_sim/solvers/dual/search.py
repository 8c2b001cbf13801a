"""Minimise the dual bound over the water level, keeping the best plan met on the way.

At any level, the most profitable plan gives an upper bound, and water-filling that plan gives an
allocation and the next level. Where the plan holds at its own level, it is optimal. Otherwise the
search ends between two plans, one under the budget and one over it.
"""

from typing import Any, NamedTuple

import numpy as np

from ...model.allocation import SOURCE_SLOT1, USER_SLOT1
from ...model.checks import LARGEST
from ...model.protocols import ONE_USER, PAIRS_ACROSS
from ...support.arrays import Floats, Ints
from ...support.jit import kernel, subkernel
from ..pair_split import split_pairs
from .bands import Bands, new_bands
from .blend import link_chains, pack_chains, splice
from .pairing import WIDE, guess_partners, sort_first_hops
from .plan import ONSET, RATE, SHARE, WEIGHT, fill_plan, meeting_level, weighted_rate
from .pricing import choose_plan
from .problem import BITS, NEGLIGIBLE, Problem, restrict, set_floors, set_weights
from .surplus import Workspace, new_workspace

SOLVED, FAINT, INVALID = range(3)

UNDER, OVER, _TRIAL, _BEST = range(4)  # the plans that the search holds

NO_ENDS = np.empty((0, 5, 0))

_TOLERANCE = 1e-12  # relative
_MAX_LEVELS = 100
_WARM_UP = 2  # levels tried without an assignment, for a cheap first guess
_FIRST_PRECISION = 1e-6
_WARM = 8  # over K: the change of level up to which the last duals are the best guess
_FLOOD = 1e105  # a level above every finite onset


class _State(NamedTuple):
    problem: Problem
    traits: int
    ranges: Ints
    work: Workspace
    plans: Ints
    codewords: Floats
    partner: Ints  # the pairing that holds where there is no assignment
    chain: Ints  # [2K], for blending


def wide_flag(subcarriers: int, traits: int) -> bool | None:
    """The argument `wide` of `search`. With None, the code for wide carriers is not compiled."""
    return True if subcarriers >= WIDE and traits & PAIRS_ACROSS else None


@kernel
def search(
    links: Floats,
    weights: Floats,
    power: float,
    traits: int,
    wide: bool | None,
    ranges: Ints,
    cutoff: float,
    tolerance: float,
    ends: Floats,
    indices: Ints,
    powers: Floats,
    rates: Floats,
) -> tuple[int, float, float, int, bool]:
    """Solve one system without branching, into `indices`, `powers` and `rates`.

    The plans keep within `ranges`. The search stops early once the bound is down to `cutoff`, or
    the gap to `tolerance`. Where it leaves a gap above those, `ends`, [2, 5, K] unless it is
    `NO_ENDS`, receives the two plans at its end, each followed by its codewords' powers.

    Returns:
        A status, the WSR, the bound, the number of levels tried, and whether it ended between two
        plans. The status is INVALID for a weight out of range, and FAINT for a WSR so small
        that rounding may have hurt it.
    """
    users, subcarriers = len(weights), links.shape[1]
    heaviest = 0.0
    for u in range(users):
        if not 0.0 <= weights[u] <= LARGEST:
            return INVALID, 0.0, 0.0, 0, False
        heaviest = weights[u] if weights[u] > heaviest else heaviest

    assigns = traits & PAIRS_ACROSS != 0
    plans = np.empty((4, 3, subcarriers), np.int64)
    codewords = np.empty((4, 4, 2 * subcarriers), np.float64)
    problem, work = new_workspace(users, subcarriers, assigns)
    bands: Any = None if wide is None else new_bands(users, subcarriers)
    lists = np.empty((1, 2, 2 * subcarriers), np.int64)[0]
    state = _State(
        problem, traits, ranges, work, plans, codewords, lists[0, :subcarriers], lists[1]
    )
    set_floors(problem, links, power, power, power, traits)
    unit = set_weights(problem, weights) * BITS
    restrict(problem, ranges)

    for k in range(subcarriers):
        state.partner[k] = k
    level, wsr = 1.0, -1.0
    for _ in range(_WARM_UP if assigns else 0):
        _, own_level = _try_level(state, bands, False, False, level)
        level = own_level if own_level < _FLOOD else level
    if wide is not None:  # noqa: SIM102 (Numba drops a branch only on this test alone)
        if len(ranges) == 0:
            sort_first_hops(problem, bands)
            guess_partners(problem, None, level, work, bands, state.partner)
            level, wsr, _, _, _ = _descend(state, bands, False, level, wsr, -1.0, _FIRST_PRECISION)
    level, wsr, bound, levels, tie = _descend(
        state, bands, assigns, level, wsr, cutoff / unit, tolerance
    )
    if tie:
        _write_ends(state, level, ends)
    _write_best(state, power, indices, powers, rates)
    split_pairs(links, traits, indices, powers)

    # The margins cover the rounding of the sums, and all that was set aside as negligible.
    wsr *= unit
    bound = bound * unit * (1.0 + (subcarriers + 32) * 2.0**-51) + 1e10 * NEGLIGIBLE * heaviest
    status = FAINT if wsr < 1e-10 * heaviest else SOLVED
    return status, wsr, (bound if bound > wsr else wsr), levels, tie != 0.0


@subkernel
def _write_ends(state: _State, level: float, ends: Floats) -> None:
    for end in range(len(ends)):
        plan, codewords = state.plans[end], state.codewords[end]
        for k in range(plan.shape[1]):
            for row in range(len(plan)):
                ends[end, row, k] = plan[row, k]
            for slot in range(2):
                i = slot * plan.shape[1] + k
                depth = level - codewords[ONSET, i]
                ends[end, len(plan) + slot, k] = (
                    codewords[WEIGHT, i] * depth if depth > 0.0 else 0.0
                )


@subkernel
def _write_best(state: _State, power: float, indices: Ints, powers: Floats, rates: Floats) -> None:
    plan, codewords, weight = state.plans[_BEST], state.codewords[_BEST], state.problem.weight
    subcarriers = plan.shape[1]
    for u in range(len(rates)):
        rates[u] = 0.0
    for k in range(subcarriers):
        for row in range(3):
            indices[row, k] = plan[row, k]
        for slot in range(2):
            i = slot * subcarriers + k
            powers[SOURCE_SLOT1 + slot, k] = power * codewords[SHARE, i]
            if codewords[SHARE, i] > 0.0:
                rates[plan[USER_SLOT1 + slot, k]] += codewords[RATE, i]
    for u in range(len(rates)):
        rates[u] *= BITS / weight[u] if weight[u] > 0.0 else 0.0


@subkernel
def _try_level(
    state: _State, bands: Bands | None, assigns: bool, warm: bool, level: float
) -> tuple[float, float]:
    """Make the most profitable plan the trial plan. Returns the dual value, and its own level."""
    problem, _, ranges, work, plans, codewords, partner, _ = state
    plan = plans[_TRIAL]
    profit = choose_plan(problem, ranges, assigns, level, warm, work, bands, partner, plan)
    return profit + 1.0 / level, fill_plan(problem, plan, codewords[_TRIAL])


@subkernel
def _descend(
    state: _State,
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
def _blend(state: _State, level: float, best: float) -> float:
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
    for row in range(plans.shape[1]):
        for k in range(plans.shape[2]):
            plans[place, row, k] = plans[_TRIAL, row, k]
    for row in range(codewords.shape[1]):
        for i in range(codewords.shape[2]):
            codewords[place, row, i] = codewords[_TRIAL, row, i]
