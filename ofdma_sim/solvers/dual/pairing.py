"""The most profitable pairing at given prices: the assignment problem of both searches.

A pair's surplus is its profit less what its two subcarriers would make in direct use. The argument
`curve` is None for Shannon's rates without caps or margins, and Numba then compiles only that case.
"""

from typing import NamedTuple

import numpy as np

from ...model.allocation import SLOT1, SLOT2
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from .curve import RateCurve, bound_pair_profits, raise_pair_profits
from .matching import COLUMNS, MATE, MATRIX, MAX_VALUE, PRICE, ROWS, UNIT, match
from .problem import Problem
from .profit import profit
from .ranges import PAIRING, allows

_MAX_UNITS = MAX_VALUE // UNIT


class Workspace(NamedTuple):
    alone: Floats  # [slot, K]: the profit of each subcarrier in direct use
    duals: Floats  # [K]: the columns' values in the last matching, from which the next one starts
    table: Floats  # [U, K]: floors or bounds, as a step needs
    row: Floats  # [K]: profits
    labels: Ints  # [K]: users or subcarriers
    surplus: Ints  # [2, K, K], for `match`
    sides: Ints  # [2, SIDE_ROWS, K], for `match`


@subkernel
def choose_partners(
    problem: Problem,
    curve: RateCurve | None,
    ranges: Ints,
    level: float,
    work: Workspace,
    partner: Ints,
) -> float:
    """Find the pairing with the highest sum of surpluses, and return that sum, rounded up."""
    alone, duals, bounds, row, origin, surplus, sides = work
    scale = (_MAX_UNITS // 2) / _bound_surpluses(problem, curve, level, alone, bounds)
    rows = 0
    for k in range(len(partner)):
        partner[k] = -1
        sides[COLUMNS, PRICE, k] = _in_units(duals[k] * scale)
        if _pair_profits(problem, curve, ranges, level, bounds, k, row):
            if len(ranges):
                _bar_partners(ranges, k, row)
            if _set_surplus(row, alone[SLOT1, k], alone[SLOT2], scale, surplus[MATRIX, rows]):
                origin[rows] = k
                rows += 1
    match(surplus, rows, sides)
    total = 0
    for i in range(len(partner)):
        duals[i] = sides[COLUMNS, PRICE, i] / (UNIT * scale)
        mate = sides[ROWS, MATE, i]
        if mate >= 0:
            partner[origin[i]] = mate
            total += surplus[MATRIX, i, mate] // UNIT
    return total / scale


@subkernel
def _bound_surpluses(
    problem: Problem, curve: RateCurve | None, level: float, alone: Floats, bounds: Floats
) -> float:
    """Bound the surplus of user u's pairs that start on k, and return the highest bound.

    No partner is better than one with the user's best second hop and the least profit of its own.
    """
    weight, _, _, first_hop, shortfall, second_hop = problem
    cheapest, highest = _least(alone[SLOT2]), 1e-200
    for u in range(len(weight)):
        hop, scale = _least(second_hop[u]), 1.0 / (weight[u] * level)
        bound, lack, first, w = bounds[u], shortfall[u], alone[SLOT1], weight[u]
        if curve is None:
            for k in range(len(first_hop)):
                y = (first_hop[k] + lack[k] * hop) * scale
                bound[k] = w * profit(y) - first[k] - cheapest if y < 1.0 else 0.0
        else:
            bound_pair_profits(problem, curve, u, hop, bound)
            for k in range(len(first_hop)):
                bound[k] -= first[k] + cheapest
        for k in range(len(first_hop)):
            highest = bound[k] if bound[k] > highest else highest
    return highest


@subkernel
def _least(values: Floats) -> float:
    least = np.inf
    for i in range(len(values)):
        least = values[i] if values[i] < least else least
    return least


@subkernel
def _pair_profits(
    problem: Problem,
    curve: RateCurve | None,
    ranges: Ints,
    level: float,
    bounds: Floats,
    k: int,
    row: Floats,
) -> bool:
    """Set row[l] to the profit of pair (k, l) for its best user. False if none has a surplus."""
    found = False
    for u in range(len(bounds)):
        if bounds[u, k] > 0.0:
            if curve is None:
                weight, hop = problem.weight[u], problem.second_hop[u]
                scale = 1.0 / (weight * level)
                first, lack = problem.first_hop[k] * scale, problem.shortfall[u, k] * scale
                limit = problem.unaided[u, k] * scale  # a pair must beat its own first slot
                limit = limit if limit < 1.0 else 1.0
                for j in range(len(row)):
                    y = first + lack * hop[j]
                    offer = weight * profit(y) if y < limit else 0.0
                    held = row[j] if found else 0.0
                    row[j] = offer if offer > held else held
            else:
                for j in range(0 if found else len(row)):
                    row[j] = -np.inf
                raise_pair_profits(problem, curve, ranges, u, k, row)
            found = True
    return found


@subkernel
def _bar_partners(ranges: Ints, k: int, row: Floats) -> None:
    for j in range(len(row)):
        if not (allows(ranges, SLOT1, PAIRING, k, j) and allows(ranges, SLOT2, PAIRING, j, k)):
            row[j] = -np.inf


@subkernel
def _set_surplus(row: Floats, first: float, second: Floats, scale: float, surplus: Ints) -> bool:
    """Write the row's surpluses for `match`. False if none is positive."""
    any_bits = 0
    for j in range(len(row)):
        surplus[j] = rounded = _in_units((row[j] - first - second[j]) * scale)
        any_bits |= rounded
    return any_bits != 0


@subkernel
def _in_units(value: float) -> int:
    """`value` times `UNIT`, rounded up to a multiple of it and clipped to what `match` takes."""
    clipped = value if value < _MAX_UNITS - 1 else _MAX_UNITS - 1.0
    return (int(clipped) + 1) * UNIT if value > 0.0 else 0
