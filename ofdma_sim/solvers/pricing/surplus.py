"""The matrix of the assignment problem, a row at a time.

A pair's surplus is its profit less what its two subcarriers would make in direct use.
"""

from typing import Any, NamedTuple

import numpy as np

from ...model.allocation import SLOT1, SLOT2
from ...model.links import LinkRows
from ...model.pair_gain import pair_floor
from ...support.arrays import Floats, Ints
from ...support.jit import allocating, inlined, subkernel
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
    bounds: Floats  # [R, U, K]: on surpluses; between assignments, work space
    matrix: Ints  # these three are for `match`
    turned: Ints
    sides: Ints


@allocating
def new_pricing(rows: LinkRows, assigns: bool) -> tuple[Problem, Assignment]:
    users, subcarriers, length = rows.users, rows.subcarriers, padded(rows.subcarriers)
    side = length if assigns else 0
    tables, vectors = np.empty((3 + 3 * rows.relays, users, subcarriers)), np.empty((3, length))
    direct, unaided, by_relay = tables[:2], tables[2], tables[3:].reshape(3, -1, users, subcarriers)
    shortfall, second_hop, bounds = by_relay[0], by_relay[1], by_relay[2]
    first_hop = np.empty((rows.relays, subcarriers))
    duals, floors, profits = vectors[0], vectors[1], vectors[2]
    squares = np.empty((2, side + LANES, side), np.int64)  # `guess_duals` needs the extra rows
    sides, labels = np.empty((2, SIDE_ROWS, length), np.int64), np.empty(length, np.int64)
    matrix, turned, alone = squares[0], squares[1], np.empty((2, subcarriers))
    set_all(duals, -np.inf)
    return (
        Problem(np.empty(users), direct, unaided, first_hop, shortfall, second_hop),
        Assignment(alone, duals, floors, profits, labels, bounds, matrix, turned, sides),
    )


@subkernel
def bound_surpluses(
    problem: Problem, curve: RateCurve | None, level: float, work: Assignment
) -> float:
    """Bound the surplus of the pairs that start on k, for each relay and user; return the highest.

    No partner is better than one with the user's best second hop and the least profit of its own.
    """
    weight, _, unaided, first_hop, shortfall, second_hop = problem
    floors, own = work.floors[: unaided.shape[1]], work.alone[SLOT1]
    cheapest, highest = least_of(work.alone[SLOT2]), _LEAST_BOUND
    for r in range(len(first_hop)):
        for u in range(len(weight)):
            bound, hop = work.bounds[r, u], least_of(second_hop[r, u])
            first, lack, direct = first_hop[r], shortfall[r, u], unaided[u]
            for k in range(len(floors)):
                floors[k] = _useful_floor(curve, pair_floor(first[k], lack[k], hop), direct[k])
                bound[k] = -np.inf
            if weight[u] > 0.0:
                bidder = Bidder(u, weight[u], level, 0.0, np.inf)
                raise_profits(curve, bidder, floors, 0.0, 0.0, bound)
            for k in range(len(floors)):
                bound[k] -= own[k] + cheapest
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
    relays, users, subcarriers = work.bounds.shape
    profits, rows = work.profits[:subcarriers], 0
    for k in range(subcarriers):
        found = False
        for r in range(relays):
            for u in range(users):
                if work.bounds[r, u, k] > 0.0:
                    _bid_for_row(problem, curve, ranges, level, (r, u, k), found, work)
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


@inlined
def _bid_for_row(
    problem: Problem,
    curve: RateCurve | None,
    ranges: Ints,
    level: float,
    start: tuple[int, int, int],
    raises: bool,
    work: Assignment,
) -> None:
    """Set `work.profits`, or raise them, to those of a relay and a user from k to each partner."""
    r, u, k = start
    weight, direct, hop = problem.weight[u], problem.unaided[u, k], problem.second_hop[r, u]
    first, lack = problem.first_hop[r, k], problem.shortfall[r, u, k]
    floors, profits = work.floors[: len(hop)], work.profits[: len(hop)]
    if curve is None:  # in one loop, as this is where the paper's problem spends most
        per_floor = 1.0 / (weight * level)
        highest = direct * per_floor if direct * per_floor < 1.0 else 1.0
        first, lack = first * per_floor, lack * per_floor
        for j in range(len(profits)):
            y, held = pair_floor(first, lack, hop[j]), profits[j] if raises else 0.0
            profits[j] = greater(held, weight * profit(y) if y < highest else 0.0)
    else:
        for j in range(len(floors)):
            floors[j] = _useful_floor(curve, pair_floor(first, lack, hop[j]), direct)
        set_all(profits[: 0 if raises else len(hop)], -np.inf)
        least, most = snr_range(curve, ranges, SLOT1, k, curve.reach[r, u, k])
        bidder = Bidder(u, weight, level, least, most)
        enough = -np.inf if len(ranges) else work.alone[SLOT1, k]
        raise_profits(curve, bidder, floors, least_of(floors), enough, profits)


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
