"""Minimise the dual bound over the water level, keeping the best plan met on the way.

At any level, the most profitable plan gives an upper bound, and water-filling that plan gives an
allocation and the next level. Where the plan holds at its own level, it is optimal. Otherwise the
search ends between two plans, one under the budget and one over it.
"""

import numpy as np

from ...model.allocation import SOURCE_SLOT1, USER_SLOT1
from ...model.checks import LARGEST
from ...model.protocols import ONE_USER, PAIRS_ACROSS
from ...support.arrays import Floats, Ints
from ...support.jit import kernel, subkernel
from ..pair_split import split_pairs
from .blend import link_chains, pack_chains, splice
from .matching import SIDE_ROWS
from .pairing import Workspace
from .plan import RATE, SHARE, WEIGHT, fill_plan, meeting_level, weighted_rate
from .pricing import choose_plan
from .problem import BITS, NEGLIGIBLE, Problem, restrict, set_floors, set_weights

SOLVED, FAINT, INVALID = range(3)

UNDER, OVER, _TRIAL, _BEST = range(4)  # the plans that the search holds

_TOLERANCE = 1e-12  # relative
_MAX_LEVELS = 100
_WARM_UP = 2  # levels tried without an assignment, for a cheap first guess
_FLOOD = 1e105  # a level above every finite onset


def new_plans(subcarriers: int) -> tuple[Ints, Floats]:
    """Room for the search's plans and their codewords."""
    return np.empty((4, 3, subcarriers), np.int64), np.empty((4, 4, 2 * subcarriers))


@kernel
def search(
    links: Floats,
    weights: Floats,
    power: float,
    traits: int,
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

    # All work space has three axes, because each further form of np.empty takes long to compile.
    side = subcarriers if traits & PAIRS_ACROSS else 0
    tables = np.empty((6, users, subcarriers), np.float64)
    rows = np.empty((1, 5, subcarriers), np.float64)[0]
    weight = np.empty((1, 1, users), np.float64)[0, 0]
    surplus = np.empty((2, side, side), np.int64)
    sides = np.empty((3, SIDE_ROWS, subcarriers), np.int64)
    chain = np.empty((1, 1, 2 * subcarriers), np.int64)[0, 0]
    problem = Problem(weight, tables[:2], tables[2], rows[0], tables[3], tables[4])
    work = Workspace(rows[3:], rows[1], tables[5], rows[2], sides[2, 0], surplus, sides)
    for k in range(subcarriers):
        work.duals[k] = 0.0

    set_floors(problem, links, power, power, power, traits)
    unit = set_weights(problem, weights) * BITS
    restrict(problem, ranges)
    wsr, bound, levels, level = _descend(
        problem, traits, ranges, cutoff / unit, tolerance, work, plans, codewords, chain
    )
    _write_best(plans[_BEST], codewords[_BEST], power, indices, powers, rates)
    split_pairs(links, traits, indices, powers)

    # The margins cover the rounding of the sums, and all that was set aside as negligible.
    wsr *= unit
    bound = bound * unit * (1.0 + (subcarriers + 32) * 2.0**-51) + 1e10 * NEGLIGIBLE * heaviest
    status = FAINT if wsr < 1e-10 * heaviest else SOLVED
    return status, wsr, (bound if bound > wsr else wsr), levels, level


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
def _descend(
    problem: Problem,
    traits: int,
    ranges: Ints,
    cutoff: float,
    tolerance: float,
    work: Workspace,
    plans: Ints,
    codewords: Floats,
    chain: Ints,
) -> tuple[float, float, int, float]:
    """The best WSR, the least bound, the number of levels tried, and the level where it ends."""
    assigns = traits & PAIRS_ACROSS != 0
    level = 1.0
    for _ in range(_WARM_UP if assigns else 0):
        choose_plan(problem, ranges, False, level, work, plans[_TRIAL])
        own_level = fill_plan(problem, plans[_TRIAL], codewords[_TRIAL])
        level = own_level if own_level < _FLOOD else level

    low, high = 0.0, np.inf  # where the plans under and over the budget were found
    under_level, over_level = np.inf, 0.0  # where each of them spends the budget
    best, bound, levels = -1.0, np.inf, 0
    while levels < _MAX_LEVELS:
        dual = choose_plan(problem, ranges, assigns, level, work, plans[_TRIAL]) + 1.0 / level
        own_level = fill_plan(problem, plans[_TRIAL], codewords[_TRIAL])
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
            level, least = meeting_level(
                codewords[UNDER],
                codewords[OVER],
                under_level if under_level < high else high,
                over_level if over_level > low else low,
            )
            if bound - least <= _TOLERANCE * bound or not low < level < high:
                best = _blend(problem, traits & ONE_USER != 0, level, plans, codewords, chain, best)
                break
        else:
            level = own_level if own_level < _FLOOD else _FLOOD
            if not low < level < high:
                break
    return best, bound, levels, (level if low > 0.0 and high < np.inf else 0.0)


@subkernel
def _blend(
    problem: Problem,
    tied_slots: bool,
    level: float,
    plans: Ints,
    codewords: Floats,
    chain: Ints,
    best: float,
) -> float:
    """Try the mixtures of the two plans that are just under and just over the budget."""
    extra = codewords[UNDER, SHARE]  # no longer needed as shares
    link_chains(plans[UNDER], plans[OVER], tied_slots, chain)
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
