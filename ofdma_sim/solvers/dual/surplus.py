"""The matrix of the assignment problem, a row at a time.

A pair's surplus is its profit less what its two subcarriers would make in direct use.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from ...model.allocation import SLOT1, SLOT2
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from ...support.jit_reductions import greater, lesser
from .curve import Bidder, RateCurve, raise_profits, snr_range
from .matching import MAX_VALUE, SIDE_ROWS, UNIT
from .problem import Problem
from .profit import profit
from .ranges import PAIRING, allows

MAX_UNITS = MAX_VALUE // UNIT


class Workspace(NamedTuple):
    """Its rows are at least as long as `padded(K)`, except those of K."""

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
def new_workspace(users: int, subcarriers: int, assigns: bool) -> tuple[Problem, Workspace]:
    """All of it has three axes, because each further form of np.empty takes long to compile."""
    length = padded(subcarriers)
    side = length if assigns else 0
    tables = np.empty((6, users, subcarriers), np.float64)
    exact = np.empty((1, 3, subcarriers), np.float64)[0]
    rows = np.empty((1, 3, length + users), np.float64)[0]
    squares = np.empty((2, side + 8, side), np.int64)  # `guess_duals` needs the extra rows
    sides = np.empty((3, SIDE_ROWS, length), np.int64)
    for k in range(length):
        rows[0, k] = -np.inf
    return (
        Problem(rows[0, length:], tables[:2], tables[2], exact[0], tables[3], tables[4]),
        Workspace(
            exact[1:],
            rows[0],
            rows[1],
            rows[2],
            sides[2, 0],
            tables[5],
            squares[0],
            squares[1],
            sides,
        ),
    )


@subkernel
def padded(count: int) -> int:
    """Whole vectors are faster than a few entries less."""
    return (count + 7) & -8


@subkernel
def bound_surpluses(
    problem: Problem, curve: RateCurve | None, level: float, work: Workspace
) -> float:
    """Bound the surplus of user u's pairs that start on k, and return the highest bound.

    No partner is better than one with the user's best second hop and the least profit of its own.
    """
    weight, _, unaided, first_hop, shortfall, second_hop = problem
    floors, first = work.floors[: len(first_hop)], work.alone[SLOT1]
    cheapest, highest = least_of(work.alone[SLOT2]), 1e-200
    for u in range(len(weight)):
        bound, hop = work.bounds[u], least_of(second_hop[u])
        lack, direct = shortfall[u], unaided[u]
        for k in range(len(floors)):
            floors[k] = _pair_floor(curve, first_hop[k] + lack[k] * hop, direct[k])
            bound[k] = -np.inf
        if weight[u] > 0.0:
            raise_profits(curve, Bidder(u, weight[u], level, 0.0, np.inf), floors, 0.0, 0.0, bound)
        for k in range(len(floors)):
            bound[k] -= first[k] + cheapest
            highest = greater(highest, bound[k])
    return highest


@subkernel
def least_of(values: Floats) -> float:
    least = np.inf
    for i in range(len(values)):
        least = lesser(least, values[i])
    return least


@subkernel
def _pair_floor(curve: RateCurve | None, relayed: float, unaided: float) -> float:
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
    work: Workspace,
) -> int:
    """Write a row for each first-slot subcarrier with a surplus, listed in `labels`; count them."""
    weight, _, unaided, first_hop, shortfall, second_hop = problem
    floors, profits = work.floors[: len(first_hop)], work.profits[: len(first_hop)]
    rows = 0
    for k in range(len(first_hop)):
        found = False
        for u in range(len(weight)):
            if work.bounds[u, k] > 0.0:
                first, lack, direct, hop = (
                    first_hop[k],
                    shortfall[u, k],
                    unaided[u, k],
                    second_hop[u],
                )
                if curve is None:  # in one loop, as this is where the paper's problem spends most
                    w, per_floor = weight[u], 1.0 / (weight[u] * level)
                    highest = direct * per_floor if direct * per_floor < 1.0 else 1.0
                    first, lack = first * per_floor, lack * per_floor
                    for j in range(len(profits)):
                        y, held = first + lack * hop[j], profits[j] if found else 0.0
                        offer = w * profit(y) if y < highest else 0.0
                        profits[j] = offer if offer > held else held
                else:
                    for j in range(len(floors)):
                        floors[j] = _pair_floor(curve, first + lack * hop[j], direct)
                        profits[j] = profits[j] if found else -np.inf
                    least, most = snr_range(curve, ranges, SLOT1, k, curve.reach[u, k])
                    bidder = Bidder(u, weight[u], level, least, most)
                    raise_profits(curve, bidder, floors, first, -np.inf, profits)
                found = True
        if found:
            for j in range(len(profits) if len(ranges) else 0):
                if not (
                    allows(ranges, SLOT1, PAIRING, k, j) and allows(ranges, SLOT2, PAIRING, j, k)
                ):
                    profits[j] = -np.inf
            if set_surplus(
                profits, work.alone[SLOT1, k], work.alone[SLOT2], scale, work.matrix[rows]
            ):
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
