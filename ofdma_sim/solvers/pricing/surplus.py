"""The matrix of the assignment problem, a row at a time.

A pair's surplus is its profit less what its two subcarriers would make in direct use.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from ...model.allocation import SLOT1, SLOT2
from ...model.pair_gain import pair_floor
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from ...support.jit_reductions import greater
from .matching import MAX_VALUE, SIDE_ROWS, UNIT
from .problem import PAIRING, Problem, allows
from .profit import Bidder, RateCurve, profit, raise_profits, snr_range
from .vectors import LANES, least_of, padded, set_all

MAX_UNITS = MAX_VALUE // UNIT
_LEAST_BOUND = 1e-200  # keeps the scale finite where no pair has a surplus


class Assignment(NamedTuple):
    """The workspace of the assignment problem. Rows are `padded(K)` long, unless marked K."""

    alone: Floats  # [slot, K]: the profit of each subcarrier in direct use
    duals: Floats  # the columns' values in the last matching, from which the next one starts
    floors: Floats
    profits: Floats
    labels: Ints  # users or subcarriers
    bounds: Floats  # [U, K]: on surpluses; between assignments, work space
    matrix: Ints  # these three are for `match`
    turned: Ints
    sides: Ints


@register_jitable
def new_pricing(users: int, subcarriers: int, assigns: bool) -> tuple[Problem, Assignment]:
    length = padded(subcarriers)
    side = length if assigns else 0
    tables, rows = np.empty((6, users, subcarriers)), np.empty((3, length))
    direct, unaided, shortfall, second_hop = tables[:2], tables[2], tables[3], tables[4]
    bounds, duals, floors, profits = tables[5], rows[0], rows[1], rows[2]
    squares = np.empty((2, side + LANES, side), np.int64)  # `guess_duals` needs the extra rows
    sides, labels = np.empty((2, SIDE_ROWS, length), np.int64), np.empty(length, np.int64)
    matrix, turned, alone = squares[0], squares[1], np.empty((2, subcarriers))
    set_all(duals, -np.inf)
    return (
        Problem(np.empty(users), direct, unaided, np.empty(subcarriers), shortfall, second_hop),
        Assignment(alone, duals, floors, profits, labels, bounds, matrix, turned, sides),
    )


@subkernel
def bound_surpluses(
    problem: Problem, curve: RateCurve | None, level: float, work: Assignment
) -> float:
    """Bound the surplus of user u's pairs that start on k, and return the highest bound.

    No partner is better than one with the user's best second hop and the least profit of its own.
    """
    weight, _, unaided, first_hop, shortfall, second_hop = problem
    floors, first = work.floors[: len(first_hop)], work.alone[SLOT1]
    cheapest, highest = least_of(work.alone[SLOT2]), _LEAST_BOUND
    for u in range(len(weight)):
        bound, hop = work.bounds[u], least_of(second_hop[u])
        lack, direct = shortfall[u], unaided[u]
        for k in range(len(floors)):
            floors[k] = _useful_floor(curve, pair_floor(first_hop[k], lack[k], hop), direct[k])
            bound[k] = -np.inf
        if weight[u] > 0.0:
            raise_profits(curve, Bidder(u, weight[u], level, 0.0, np.inf), floors, 0.0, 0.0, bound)
        for k in range(len(floors)):
            bound[k] -= first[k] + cheapest
            highest = greater(highest, bound[k])
    return highest


@subkernel
def _useful_floor(curve: RateCurve | None, relayed: float, unaided: float) -> float:
    """Where the second slot is dearer than the first, a pair is no better than a direct codeword.

    Under one price it is then left out. Under several, it may be needed for a part of the SNR.
    """
    if curve is None:
        return relayed if relayed < unaided else np.inf
    return unaided if (unaided < relayed) & (relayed < np.inf) else relayed


@subkernel
def fill_by_rows(
    problem: Problem,
    curve: RateCurve | None,
    ranges: Ints,
    level: float,
    scale: float,
    work: Assignment,
) -> int:
    """Write a row for each first-slot subcarrier with a surplus, listed in `labels`; count them."""
    weight, _, unaided, first_hop, shortfall, second_hop = problem
    floors, profits = work.floors[: len(first_hop)], work.profits[: len(first_hop)]
    rows = 0
    for k in range(len(first_hop)):
        found = False
        for u in range(len(weight)):
            if work.bounds[u, k] > 0.0:
                first, lack = first_hop[k], shortfall[u, k]
                direct, hop = unaided[u, k], second_hop[u]
                if curve is None:  # in one loop, as this is where the paper's problem spends most
                    w, per_floor = weight[u], 1.0 / (weight[u] * level)
                    highest = direct * per_floor if direct * per_floor < 1.0 else 1.0
                    first, lack = first * per_floor, lack * per_floor
                    for j in range(len(profits)):
                        y, held = pair_floor(first, lack, hop[j]), profits[j] if found else 0.0
                        offer = w * profit(y) if y < highest else 0.0
                        profits[j] = offer if offer > held else held
                else:
                    for j in range(len(floors)):
                        floors[j] = _useful_floor(curve, pair_floor(first, lack, hop[j]), direct)
                        profits[j] = profits[j] if found else -np.inf
                    least, most = snr_range(curve, ranges, SLOT1, k, curve.reach[u, k])
                    bidder = Bidder(u, weight[u], level, least, most)
                    raise_profits(curve, bidder, floors, first, -np.inf, profits)
                found = True
        if found:
            for j in range(len(profits) if len(ranges) else 0):
                mutual = allows(ranges, SLOT1, PAIRING, k, j) & allows(ranges, SLOT2, PAIRING, j, k)
                profits[j] = profits[j] if mutual else -np.inf
            own, others = work.alone[SLOT1, k], work.alone[SLOT2]
            if set_surplus(profits, own, others, scale, work.matrix[rows]):
                work.labels[rows] = k
                rows += 1
    return rows


@subkernel
def set_surplus(profits: Floats, own: float, others: Floats, scale: float, surplus: Ints) -> int:
    """Write the surpluses of a subcarrier's pairs for `match`, and return their sum in units."""
    total = 0
    for j in range(len(profits)):
        units = in_units((profits[j] - own - others[j]) * scale)
        surplus[j] = units * UNIT
        total += units
    return total


@subkernel
def in_units(value: float) -> int:
    """Rounded up, and clipped to what `match` takes.

    Adding 2⁵² leaves the nearest integer in the low bits; only AVX-512 converts vectors to int64.
    """
    clipped = value if value < MAX_UNITS - 2 else MAX_UNITS - 2.0
    nearest: Any = np.float64(clipped + 2.0**52).view(np.int64) & (2**52 - 1)
    return nearest + 1 if value > 0.0 else 0
