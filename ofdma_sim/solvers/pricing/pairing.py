"""The most profitable pairing at given prices: the assignment problem of both searches.

`curve` is None for Shannon's rates without caps or margins, and `bands` is None for a narrow
carrier. Numba then leaves out the code that they need.
"""

import numpy as np

from ...model.allocation import SLOT1, SLOT2
from ...model.pair_gain import pair_floor
from ...support.arrays import Ints
from ...support.jit import subkernel
from .bands import Bands, fill_by_bands
from .matching import COLUMNS, MATE, PRICE, UNIT, guess_duals, match
from .problem import Problem
from .profit import Bidder, RateCurve, log, raise_profits
from .surplus import MAX_UNITS, Assignment, bound_surpluses, fill_by_rows, in_units
from .vectors import least_of, padded, rank_by, set_all

WIDE = 96  # subcarriers, from which bands save more time than they take
_WEIGHT_SHARE = 0.7  # the part of w that the first slot takes; a guess, which affects only speed


@subkernel
def choose_partners(
    problem: Problem,
    curve: RateCurve | None,
    ranges: Ints,
    level: float,
    warm: bool,
    work: Assignment,
    bands: Bands | None,
    by_bands: bool,
    partner: Ints,
) -> float:
    """Find the pairing with the highest sum of surpluses, and return that sum, rounded up.

    `warm` says that the prices are close to those of the last call. `by_bands` needs unrestricted
    ranges, and the order that `guess_partners` leaves.
    """
    scale = (MAX_UNITS // 2) / bound_surpluses(problem, curve, level, work)
    set_all(partner, -1)
    if bands is not None:  # noqa: SIM102 (Numba drops a branch only on this test alone)
        if by_bands:
            return _pair_wide(problem, curve, level, scale, warm, work, bands, partner) / scale
    rows, total = fill_by_rows(problem, curve, ranges, level, scale, work), 0
    rise = (1.0 - _WEIGHT_SHARE) * log(level)  # see `_drift`
    for j in range(len(partner)):
        guess = work.duals[j] - work.alone[SLOT2, j] + rise
        work.sides[COLUMNS, PRICE, j] = in_units(guess * scale) * UNIT
    match(work.matrix, rows, len(partner), work.turned, work.sides)
    unit = 1.0 / (UNIT * scale)
    for j in range(len(partner)):
        row, price = work.sides[COLUMNS, MATE, j], work.sides[COLUMNS, PRICE, j]
        work.duals[j] = price * unit + work.alone[SLOT2, j] - rise if price else -np.inf
        if row >= 0:
            partner[work.labels[row]] = j
            total += work.matrix[row, j] // UNIT
    return total / scale


@subkernel
def _pair_wide(
    problem: Problem,
    curve: RateCurve | None,
    level: float,
    scale: float,
    warm: bool,
    work: Assignment,
    bands: Bands,
    partner: Ints,
) -> int:
    """As `choose_partners`, in units. Here the columns are first-slot subcarriers."""
    rows, count = fill_by_bands(problem, curve, level, scale, work, bands)
    columns, price, total = padded(count), work.sides[COLUMNS, PRICE], 0
    if warm:
        for j in range(columns):
            k = bands.columns[0, j if j < count else 0]
            guess = work.duals[k] + _drift(problem, level, work, k)
            price[j] = in_units(guess * scale) * UNIT if j < count else 0
    else:
        guess_duals(work.matrix, rows, columns, work.turned, work.sides, bands.sums, bands.lists)
    match(work.matrix, rows, columns, work.turned, work.sides)
    set_all(work.duals, -np.inf)
    for j in range(count):
        k, row = bands.columns[0, j], work.sides[COLUMNS, MATE, j]
        if price[j] > 0:
            work.duals[k] = price[j] / (UNIT * scale) - _drift(problem, level, work, k)
        if row >= 0:
            partner[k] = work.labels[row]
            total += work.matrix[row, j] // UNIT
    return total


@subkernel
def _drift(problem: Problem, level: float, work: Assignment, k: int) -> float:
    """The part of first-slot subcarrier k's dual value that moves with the level.

    A pair's profit is floor/level + w·ln(level) and a constant, and its floor is a sum over hops.
    """
    first = least_of(problem.first_hop[:, k])
    return first / level + _WEIGHT_SHARE * log(level) - work.alone[SLOT1, k]


@subkernel
def guess_partners(
    problem: Problem,
    curve: RateCurve | None,
    level: float,
    work: Assignment,
    bands: Bands,
    partner: Ints,
) -> None:
    """A permutation that is nearly as good as the best, for a small part of the cost.

    The subcarriers of each slot are ranked by what they would gain with a typical partner.
    This also sorts the first hops for the bands, and so comes before `choose_partners`.
    """
    weight, _, _, first_hop, shortfall, second_hop = problem
    floors, gain = work.floors[: len(partner)], work.profits[: len(partner)]
    for r in range(len(first_hop)):
        rank_by(first_hop[r], bands.order[r])
    middle = len(partner) // 2
    for slot in (SLOT2, SLOT1):
        set_all(gain, 0.0)
        for r in range(len(first_hop)):
            for u in range(len(weight)):
                if slot == SLOT2:
                    first = first_hop[r, bands.order[r, middle]]
                    for k in range(len(partner)):
                        floors[k] = pair_floor(first, 1.0, second_hop[r, u, k])
                else:
                    second = second_hop[r, u, bands.lists[SLOT2, middle]]
                    for k in range(len(partner)):
                        floors[k] = pair_floor(first_hop[r, k], shortfall[r, u, k], second)
                if weight[u] > 0.0:
                    bidder = Bidder(u, weight[u], level, 0.0, np.inf)
                    raise_profits(curve, bidder, floors, least_of(floors), 0.0, gain)
        for k in range(len(partner)):
            gain[k] -= work.alone[slot, k]
        rank_by(gain, bands.lists[slot, : len(partner)])
    for rank in range(len(partner)):
        partner[bands.lists[SLOT1, rank]] = bands.lists[SLOT2, rank]


@subkernel
def adopt_pairs(matched: Ints, part: float, partner: Ints, owner: Ints) -> None:
    """Change the permutation `partner` as little as it takes to hold a part of the pairs `matched`.

    `owner` is work space.
    """
    for k in range(len(partner)):
        owner[partner[k]] = k
    credit = 0.5
    for first in range(len(partner)):
        k = first
        if matched[k] >= 0 and matched[k] != partner[k] and credit + part < 1.0:
            credit += part
            continue
        while matched[k] >= 0 and matched[k] != partner[k]:  # and whoever that displaces
            displaced, freed = owner[matched[k]], partner[k]
            partner[displaced], owner[freed] = freed, displaced
            partner[k], owner[matched[k]] = matched[k], k
            k, credit = displaced, credit + part - 1.0
