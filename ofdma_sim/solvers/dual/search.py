"""Minimise the dual bound over the water level, keeping the best plan met on the way.

At any level, the most profitable plan gives an upper bound, and water-filling that plan gives an
allocation and the next level. Where the plan holds at its own level, it is optimal. Otherwise the
search ends between two plans, one under the budget and one over it.
"""

from typing import Any, NamedTuple

import numpy as np

from ...model.allocation import PARTNER, SOURCE_SLOT1, USER_SLOT1
from ...model.checks import LARGEST
from ...model.protocols import ONE_USER, PAIRS_ACROSS
from ...support.arrays import Floats, Ints
from ...support.jit import kernel, subkernel
from ..pair_split import split_pairs
from .bands import Bands, new_bands
from .blend import link_chains, pack_chains, splice
from .pairing import WIDE, adopt_pairs, guess_partners, sort_first_hops
from .plan import RATE, SHARE, WEIGHT, fill_plan, meeting_level, weighted_rate
from .pricing import choose_plan
from .problem import BITS, NEGLIGIBLE, Problem, restrict, set_floors, set_weights
from .surplus import Workspace, new_workspace

SOLVED, FAINT, INVALID = range(3)

UNDER, OVER, _TRIAL, _BEST = range(4)  # the plans that the search holds

_TOLERANCE = 1e-12  # relative
_MAX_LEVELS = 100
_WARM_UP = 2  # levels tried without an assignment, for a cheap first guess
_TURNS = 4
_FIRST_PRECISION = 1e-6
_WARM = 200  # over K²: the change of level up to which the last duals are the best guess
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


def new_plans(subcarriers: int) -> tuple[Ints, Floats]:
    """Room for the search's plans and their codewords."""
    return np.empty((4, 3, subcarriers), np.int64), np.empty((4, 4, 2 * subcarriers))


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
    plans: Ints,
    codewords: Floats,
    indices: Ints,
    powers: Floats,
    rates: Floats,
) -> tuple[int, float, float, int, float]:
    """Solve one system without branching, into `indices`, `powers` and `rates`.

    The plans keep within `ranges`. The search stops early once the bound is
    down to `cutoff`, or the gap to `tolerance`. Where it leaves a gap above those, `plans` and
    `codewords` hold the two plans at its end.

    Returns:
        A status, the WSR, the bound, the number of levels tried, and the level between those two
        plans, or 0. The status is INVALID for a weight out of range, and FAINT for a WSR so small
        that rounding may have hurt it.
    """
    users, subcarriers = len(weights), links.shape[1]
    heaviest = 0.0
    for u in range(users):
        if not 0.0 <= weights[u] <= LARGEST:
            return INVALID, 0.0, 0.0, 0, 0.0
        heaviest = weights[u] if weights[u] > heaviest else heaviest

    assigns = traits & PAIRS_ACROSS != 0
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
    level, wsr, bound, levels, settled = 1.0, -1.0, np.inf, 0, False
    for _ in range(_WARM_UP if assigns else 0):
        _, own_level = _try_level(state, bands, False, False, level)
        level = own_level if own_level < _FLOOD else level
    if wide is not None:  # noqa: SIM102 (Numba drops a branch only on this test alone)
        if len(ranges) == 0:
            level, wsr, bound, levels, settled = _take_turns(state, bands, level, tolerance)
    tie = 0.0
    if not settled:
        level, wsr, bound, more, tie = _descend(
            state, bands, assigns, level, wsr, bound, cutoff / unit, tolerance
        )
        levels += more
    _write_best(plans[_BEST], codewords[_BEST], power, indices, powers, rates)
    split_pairs(links, traits, indices, powers)

    # The margins cover the rounding of the sums, and all that was set aside as negligible.
    wsr *= unit
    bound = bound * unit * (1.0 + (subcarriers + 32) * 2.0**-51) + 1e10 * NEGLIGIBLE * heaviest
    status = FAINT if wsr < 1e-10 * heaviest else SOLVED
    return status, wsr, (bound if bound > wsr else wsr), levels, (level if tie else 0.0)


@subkernel
def _write_best(
    plan: Ints, codewords: Floats, power: float, indices: Ints, powers: Floats, rates: Floats
) -> None:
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
                rates[plan[USER_SLOT1 + slot, k]] += (
                    BITS * codewords[RATE, i] / codewords[WEIGHT, i]
                )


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
    bound: float,
    cutoff: float,
    tolerance: float,
) -> tuple[float, float, float, int, float]:
    """Go on from a level, a best WSR and a bound, and return the last of each.

    Also returns the number of levels tried, and the dual value at which two plans tie, or 0.
    """
    plans, codewords = state.plans, state.codewords
    low, high = 0.0, np.inf  # where the plans under and over the budget were found
    under_level, over_level = np.inf, 0.0  # where each of them spends the budget
    levels, tie = 0, 0.0
    while levels < _MAX_LEVELS:
        dual, own_level = _try_level(state, bands, assigns, levels > 0, level)
        levels += 1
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
def _take_turns(
    state: _State, bands: Bands, level: float, tolerance: float
) -> tuple[float, float, float, int, bool]:
    """Where assignments are dear, find each next level with the pairing fixed.

    Returns the level, the best WSR, the bound, the count of assignments, and if they sufficed.
    """
    plans, codewords, work = state.plans, state.codewords, state.work
    sort_first_hops(state.problem, bands)
    guess_partners(state.problem, None, level, work, bands, state.partner)
    best, bound, last_level = -1.0, np.inf, 0.0
    for turn in range(_TURNS):
        precision = tolerance / 100 if turn else _FIRST_PRECISION
        level, best, _, _, tie = _descend(state, bands, False, level, best, np.inf, -1.0, precision)
        warm = abs(last_level / level - 1.0) * len(state.partner) ** 2 < _WARM
        dual, _ = _try_level(state, bands, True, warm, level)
        bound, last_level = dual if dual < bound else bound, level
        best = _keep_best(plans, codewords, best)
        if bound - best <= (tolerance + _TOLERANCE) * bound or bound - tie <= _TOLERANCE * bound:
            return level, best, bound, turn + 1, True
        adopt_pairs(plans[_TRIAL, PARTNER], 1.0, state.partner, work.labels)
    return level, best, bound, _TURNS, False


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
