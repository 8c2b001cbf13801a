"""The most profitable use of the subcarriers at one water level, whatever power it takes.

A plan is a pairing with its users: int64 [3, K], laid out as an allocation's indices.
"""

from typing import NamedTuple

import numpy as np

from .._jit import subkernel
from ._checks import Floats, Ints
from ._matching import MAX_VALUE, UNIT, match
from ._problem import PARTNER, Problem
from ._profit import profit


class Market(NamedTuple):
    """Work space for pricing."""

    alone: Floats  # [2, K]: the profit of each subcarrier in direct use
    promise: Floats  # [U, K]: no pair that starts on k has a higher surplus for u
    row: Floats  # [K]
    surplus: Ints  # [K, K]: a pair's profit less that of its two subcarriers alone
    work: Ints  # [2 + WORK_ROWS, K]


@subkernel
def choose_direct(problem: Problem, level: float, alone: Floats, plan: Ints) -> float:
    """Give each subcarrier to its most profitable user, and return the sum of the profits.

    Where nobody profits, it goes to the user who would be first to as the level rose.
    """
    total = 0.0
    for slot in range(2):
        merit, user = alone[slot], plan[1 + slot]
        for k in range(len(merit)):
            merit[k], user[k] = -np.inf, -1
        for u in range(len(problem.weight)):
            weight, floor = problem.weight[u], problem.direct[slot, u]
            if weight > 0.0:
                scale = 1.0 / (weight * level)
                for k in range(len(merit)):
                    dry = floor[k] * scale
                    offer = weight * profit(dry) if dry < 1.0 else -dry
                    user[k] = u if offer > merit[k] else user[k]
                    merit[k] = offer if offer > merit[k] else merit[k]
        for k in range(len(merit)):
            merit[k] = merit[k] if merit[k] > 0.0 else 0.0
            total += merit[k]
    return total


@subkernel
def choose_relayed(problem: Problem, level: float, alone: Floats, plan: Ints) -> float:
    """Give each pair in plan[0] its best user, or part it if direct use earns as much.

    Returns the sum of the surpluses.
    """
    weight, direct, first_hop, shortfall, second_hop = problem
    total = 0.0
    for k in range(len(first_hop)):
        partner, plan[0, k] = plan[0, k], -1
        if partner < 0:
            continue
        best = apart = alone[0, k] + alone[1, partner]
        for u in range(len(weight)):
            floor = first_hop[k] + shortfall[u, k] * second_hop[u, partner]
            if floor < weight[u] * level and floor < direct[2, u, k]:
                offer = weight[u] * profit(floor / (weight[u] * level))
                if offer > best:
                    best, plan[0, k] = offer, partner
                    plan[1, k] = plan[2, partner] = u
        total += best - apart
    return total


@subkernel
def choose_partners(
    problem: Problem, box: Ints, level: float, market: Market, partner: Ints
) -> float:
    """Find the pairing with the highest sum of surpluses, and return that sum, rounded up."""
    alone, promise, row, surplus, work = market
    origin, mate = work[0], work[1]
    highest = _set_promises(problem, level, alone, promise)
    scale = (MAX_VALUE // UNIT // 2) / highest
    rows = 0
    for k in range(len(partner)):
        partner[k] = -1
        if _best_offers(problem, level, promise, k, row):
            if len(box):
                _bar_partners(box, k, row)
            if _round_up(row, alone[0, k], alone[1], scale, surplus[rows]):
                origin[rows] = k
                rows += 1
    match(surplus, rows, mate, work[2:])
    total = 0.0
    for i in range(rows):
        if mate[i] >= 0:
            partner[origin[i]] = mate[i]
            total += surplus[i, mate[i]] // UNIT
    return total / scale


@subkernel
def _set_promises(problem: Problem, level: float, alone: Floats, promise: Floats) -> float:
    """Bound each surplus by the user's best second hop on the least profitable subcarrier.

    Returns a number that no pair's profit exceeds if it has a surplus.
    """
    weight, _, first_hop, shortfall, second_hop = problem
    cheapest, highest = _least(alone[1]), 1e-200
    for u in range(len(weight)):
        hop, scale = _least(second_hop[u]), 1.0 / (weight[u] * level)
        own, lack, first, w = promise[u], shortfall[u], alone[0], weight[u]
        for k in range(len(first_hop)):
            dry = (first_hop[k] + lack[k] * hop) * scale
            own[k] = w * profit(dry) - first[k] - cheapest if dry < 1.0 else 0.0
        for k in range(len(first_hop)):
            highest = own[k] if own[k] > highest else highest
    return highest


@subkernel
def _least(values: Floats) -> float:
    least = np.inf
    for i in range(len(values)):
        least = values[i] if values[i] < least else least
    return least


@subkernel
def _best_offers(problem: Problem, level: float, promise: Floats, k: int, row: Floats) -> bool:
    """Set row[l] to the profit of pair (k, l) for its best user. False if none has promise."""
    found = False
    for u in range(len(promise)):
        if promise[u, k] > 0.0:
            weight, hop = problem.weight[u], problem.second_hop[u]
            scale = 1.0 / (weight * level)
            first, lack = problem.first_hop[k] * scale, problem.shortfall[u, k] * scale
            limit = problem.direct[2, u, k] * scale  # a pair must beat its own first slot
            limit = limit if limit < 1.0 else 1.0
            for j in range(len(row)):
                dry = first + lack * hop[j]
                offer = weight * profit(dry) if dry < limit else 0.0
                held = row[j] if found else 0.0
                row[j] = offer if offer > held else held
            found = True
    return found


@subkernel
def _bar_partners(box: Ints, k: int, row: Floats) -> None:
    for j in range(len(row)):
        if j < box[0, PARTNER, 0, k] or j > box[0, PARTNER, 1, k]:
            row[j] = 0.0
        if k < box[1, PARTNER, 0, j] or k > box[1, PARTNER, 1, j]:
            row[j] = 0.0


@subkernel
def _round_up(row: Floats, first: float, second: Floats, scale: float, surplus: Ints) -> bool:
    """Write the row's surpluses as integers for `match`. False if none is positive."""
    seen = 0
    for j in range(len(row)):
        units = (row[j] - first - second[j]) * scale
        units = units if units < MAX_VALUE // UNIT - 1 else MAX_VALUE // UNIT - 1.0
        rounded = (np.int64(units) + 1) * UNIT if units > 0.0 else 0
        surplus[j] = rounded
        seen |= rounded
    return seen != 0
