"""Minimise the dual bound over the water level, keeping the best plan met on the way.

At any level, the most profitable plan gives an upper bound, and water-filling that plan gives an
allocation and the next level. Where the plan holds at its own level, it is optimal. Otherwise the
search ends between a lean plan, which takes less than the budget, and a rich one, which takes more.
"""

import math
from typing import NamedTuple

import numpy as np

from .._jit import kernel, subkernel
from ._blend import link_chains, pack_chains, splice
from ._checks import LARGEST, Floats, Ints
from ._complete import split_pairs
from ._matching import WORK_ROWS
from ._plan import SHARE, fill_plan, meeting_level
from ._pricing import Market, choose_direct, choose_partners, choose_relayed
from ._problem import NEGLIGIBLE, Problem, restrict, set_floors, set_weights
from ._protocols import BP1, BP2, PROPOSED

SOLVED, FAINT, INVALID = range(3)
NO_BOX = np.empty((0, 3, 2, 0), np.int64)
NO_ENDS = np.empty((0, 3, 0), np.int64)

_TOLERANCE = 1e-12  # relative
_MAX_LEVELS = 100
_WARM_UP = 2
_FLOOD = 1e105  # a level above every finite onset
_BITS = 1 / math.log(4)  # per OFDM symbol, for a nat in one slot of two

_LEAN, _RICH, _TRIAL, _BEST = range(4)


class _Pool(NamedTuple):
    """The plans at hand: lean, rich, trial and best."""

    plans: Ints  # [4, 3, K]
    codewords: Floats  # [4, 3, 2K]


@kernel
def search(
    links: Floats,
    weights: Floats,
    power: float,
    protocol: int,
    box: Ints,
    cutoff: float,
    indices: Ints,
    powers: Floats,
    ends: Ints,
) -> tuple[int, float, float, int]:
    """Solve one system without branching, writing the allocation to `indices` and `powers`.

    `box` limits the plans, and `ends`, [2, 3, K], receives the last lean and rich one. Both may be
    empty. The search stops early once the bound is down to `cutoff`.

    Returns:
        A status, the WSR, the bound and the number of levels tried. The status is INVALID for a
        weight out of range, and FAINT where the WSR is so small that rounding may have hurt it.
    """
    users, subcarriers = len(weights), links.shape[1]
    heaviest = 0.0
    for u in range(users):
        if not 0.0 <= weights[u] <= LARGEST:
            return INVALID, 0.0, 0.0, 0
        heaviest = weights[u] if weights[u] > heaviest else heaviest

    assigns = protocol == PROPOSED or protocol == BP1
    tables = np.empty((6, users, subcarriers), np.float64)
    rows = np.empty((1, 4, subcarriers), np.float64)[0]
    weight = np.empty((1, 1, users), np.float64)[0, 0]
    matrix = np.empty((1, subcarriers if assigns else 0, subcarriers), np.int64)[0]
    work = np.empty((1, 2 + WORK_ROWS, subcarriers), np.int64)[0]
    chain = np.empty((1, 1, 2 * subcarriers), np.int64)[0, 0]
    pool = _Pool(
        np.empty((4, 3, subcarriers), np.int64), np.empty((4, 3, 2 * subcarriers), np.float64)
    )
    problem = Problem(weight, tables[:3], rows[0], tables[3], tables[4])
    market = Market(rows[1:3], tables[5], rows[3], matrix, work)

    set_floors(problem, links, power, protocol)
    unit = set_weights(problem, weights) * _BITS
    restrict(problem, box)
    wsr, bound, levels = _descend(problem, protocol, box, cutoff / unit, market, pool, chain)

    for row in range(3):
        for k in range(subcarriers):
            indices[row, k] = pool.plans[_BEST, row, k]
            for end in range(len(ends)):
                ends[end, row, k] = pool.plans[end, row, k]
    for slot in range(2):
        for k in range(subcarriers):
            powers[slot, k] = power * pool.codewords[_BEST, SHARE, slot * subcarriers + k]
    split_pairs(links, protocol, indices, powers)

    # The margins cover the rounding of the sums, and all that was set aside as negligible.
    wsr *= unit
    bound = bound * unit * (1.0 + (subcarriers + 32) * 2.0**-51) + 1e10 * NEGLIGIBLE * heaviest
    status = FAINT if wsr < 1e-10 * heaviest else SOLVED
    return status, wsr, (bound if bound > wsr else wsr), levels


@subkernel
def _descend(
    problem: Problem,
    protocol: int,
    box: Ints,
    cutoff: float,
    market: Market,
    pool: _Pool,
    chain: Ints,
) -> tuple[float, float, int]:
    """The best WSR, the least bound and the number of levels tried."""
    plans, codewords = pool
    trial = plans[_TRIAL]
    assigns = protocol == PROPOSED or protocol == BP1
    level, low, high, lean_level, rich_level = 1.0, 0.0, np.inf, np.inf, 0.0
    best, bound, levels = -1.0, np.inf, 0
    for step in range(-_WARM_UP if assigns else 0, _MAX_LEVELS):
        dual = 1.0 / level + choose_direct(problem, level, market.alone, trial)
        if assigns and step >= 0:
            dual += choose_partners(problem, box, level, market, trial[0])
            choose_relayed(problem, level, market.alone, trial)
        else:
            for k in range(trial.shape[1]):
                trial[0, k] = k
            dual += choose_relayed(problem, level, market.alone, trial)
        own_level, wsr = fill_plan(problem, trial, codewords[_TRIAL])
        if step < 0:
            level = own_level if own_level < _FLOOD else level
            continue

        levels += 1
        bound = dual if dual < bound else bound
        best = _keep_best(pool, wsr, best)
        if own_level > level:
            low, lean_level = level, own_level
        else:
            high, rich_level = level, own_level
        for end in range(2):
            if step == 0 or end == (_LEAN if own_level > level else _RICH):
                _keep(pool, end)
        if bound - best <= _TOLERANCE * bound or bound <= cutoff:
            break

        if low > 0.0 and high < np.inf:
            level, least = meeting_level(
                codewords[_LEAN],
                codewords[_RICH],
                lean_level if lean_level < high else high,
                rich_level if rich_level > low else low,
            )
            if bound - least <= _TOLERANCE * bound or not low < level < high:
                best = _blend(problem, protocol == BP2, level, pool, chain, best)
                break
        else:
            level = own_level if own_level < _FLOOD else _FLOOD
            if not low < level < high:
                break
    return best, bound, levels


@subkernel
def _blend(
    problem: Problem, tied_slots: bool, level: float, pool: _Pool, chain: Ints, best: float
) -> float:
    """Try the mixtures of the lean and the rich plan just under and just over the budget."""
    plans, codewords = pool
    extra = codewords[_LEAN, SHARE]  # no longer needed as shares
    link_chains(plans[_LEAN], plans[_RICH], tied_slots, chain)
    one_more = pack_chains(codewords[_LEAN], codewords[_RICH], level, chain, extra)
    for _ in range(2 if one_more >= 0 else 1):
        splice(plans[_LEAN], plans[_RICH], chain, extra, plans[_TRIAL])
        best = _keep_best(pool, fill_plan(problem, plans[_TRIAL], codewords[_TRIAL])[1], best)
        extra[one_more] = 1.0
    return best


@subkernel
def _keep_best(pool: _Pool, wsr: float, best: float) -> float:
    if wsr <= best:
        return best
    _keep(pool, np.int64(_BEST))
    return wsr


@subkernel
def _keep(pool: _Pool, place: int) -> None:
    """Copy the trial plan to another place in the pool."""
    plans, codewords = pool
    for row in range(3):
        for k in range(plans.shape[2]):
            plans[place, row, k] = plans[_TRIAL, row, k]
        for i in range(codewords.shape[2]):
            codewords[place, row, i] = codewords[_TRIAL, row, i]
