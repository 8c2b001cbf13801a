"""The most profitable use of the subcarriers at one water level, whatever power it takes.

A plan is a pairing with its users: int64 [3, K], laid out as an allocation's indices.
"""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from .matching import MATE, MAX_VALUE, PRICE, UNIT, match
from .problem import PARTNER, Problem
from .profit import profit

_MAX_UNITS = MAX_VALUE // UNIT


class Market(NamedTuple):
    """Work space for pricing. A pair's surplus is its profit less that of its subcarriers alone."""

    alone: Floats  # [2, K]: the profit of each subcarrier in direct use
    price: Floats  # [K]: the dual values of the last matching, from which the next one starts
    table: Floats  # [U, K]: floors or bounds, as a step needs
    row: Floats  # [K]: profits
    labels: Ints  # [K]: users or subcarriers
    surplus: Ints  # [2, K, K], for `match`
    sides: Ints  # [2, SIDE_ROWS, K], for `match`


@subkernel
def choose_plan(
    problem: Problem, box: Ints, assigns: bool, level: float, market: Market, plan: Ints
) -> float:
    """Write the most profitable plan, and return its profit.

    Unless `assigns`, a subcarrier may pair only with itself.
    """
    total = _choose_direct(problem, len(box) == 0, level, market, plan)
    if assigns:
        total += _choose_partners(problem, box, level, market, plan[0])
    else:
        for k in range(plan.shape[1]):
            plan[0, k] = k
    surplus = _choose_relayed(problem, level, market, plan)
    return total if assigns else total + surplus


@subkernel
def _choose_direct(
    problem: Problem, slots_alike: bool, level: float, market: Market, plan: Ints
) -> float:
    """Give each subcarrier to its most profitable user, and return the sum of the profits."""
    alone, total = market.alone, 0.0
    for slot in range(1 if slots_alike else 2):
        _best_users(problem.weight, problem.direct[slot], level, alone[slot], plan[1 + slot])
    for k in range(plan.shape[1]):
        first = alone[0, k] if alone[0, k] > 0.0 else 0.0
        second = alone[1, k] if alone[1, k] > 0.0 else 0.0
        if slots_alike:
            second, plan[2, k] = first, plan[1, k]
        alone[0, k], alone[1, k] = first, second
        total += first + second
    return total


@subkernel
def _choose_relayed(problem: Problem, level: float, market: Market, plan: Ints) -> float:
    """Give each pair in plan[0] its best user, or part it if direct use earns as much.

    Returns the sum of the surpluses.
    """
    weight, direct, first_hop, shortfall, second_hop = problem
    alone, floors, together, user = market.alone, market.table, market.row, market.labels
    for u in range(len(weight)):
        for k in range(len(first_hop)):
            floor = first_hop[k] + shortfall[u, k] * second_hop[u, plan[0, k]]
            floors[u, k] = floor if floor < direct[2, u, k] else np.inf
    _best_users(weight, floors, level, together, user)
    total = 0.0
    for k in range(len(first_hop)):
        partner = plan[0, k]
        surplus = together[k] - alone[0, k] - alone[1, partner]
        if partner >= 0 and surplus > 0.0:
            plan[1, k] = plan[2, partner] = user[k]
            total += surplus
        else:
            plan[0, k] = -1
    return total


@subkernel
def _best_users(weight: Floats, floors: Floats, level: float, merit: Floats, user: Ints) -> None:
    """For each column of `floors`, [U, K], find the highest profit and its user.

    Where nobody profits, the merit is negative, and the user is the one who would be first to
    profit as the level rose.
    """
    for k in range(len(merit)):
        merit[k], user[k] = -np.inf, -1
    for u in range(len(weight)):
        w, floor = weight[u], floors[u]
        scale = 1.0 / (w * level)
        for k in range(len(merit) if w > 0.0 else 0):
            dry = floor[k] * scale
            offer = w * profit(dry) if dry < 1.0 else -dry
            held, holder = merit[k], user[k]
            merit[k], user[k] = (offer, u) if offer > held else (held, holder)


@subkernel
def _choose_partners(
    problem: Problem, box: Ints, level: float, market: Market, partner: Ints
) -> float:
    """Find the pairing with the highest sum of surpluses, and return that sum, rounded up."""
    alone, price, promise, row, origin, surplus, sides = market
    scale = (_MAX_UNITS // 2) / _set_promises(problem, level, alone, promise)
    rows = 0
    for k in range(len(partner)):
        partner[k] = -1
        sides[1, PRICE, k] = _in_units(price[k] * scale)
        if _best_offers(problem, level, promise, k, row):
            if len(box):
                _bar_partners(box, k, row)
            if _set_surplus(row, alone[0, k], alone[1], scale, surplus[0, rows]):
                origin[rows] = k
                rows += 1
    match(surplus, rows, sides)
    total = 0
    for i in range(len(partner)):
        price[i] = sides[1, PRICE, i] / (UNIT * scale)
        mate = sides[0, MATE, i]
        if mate >= 0:
            partner[origin[i]] = mate
            total += surplus[0, i, mate] // UNIT
    return total / scale


@subkernel
def _set_promises(problem: Problem, level: float, alone: Floats, promise: Floats) -> float:
    """Bound the surplus of user u's pairs that start on k, and return the highest bound.

    No partner is better than one with the user's best second hop and the least profit of its own.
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
def _set_surplus(row: Floats, first: float, second: Floats, scale: float, surplus: Ints) -> bool:
    """Write the row's surpluses for `match`. False if none is positive."""
    seen = 0
    for j in range(len(row)):
        surplus[j] = rounded = _in_units((row[j] - first - second[j]) * scale)
        seen |= rounded
    return seen != 0


@subkernel
def _in_units(value: float) -> int:
    """`value` times `UNIT`, rounded up to a multiple of it and clipped to what `match` takes."""
    clipped = value if value < _MAX_UNITS - 1 else _MAX_UNITS - 1.0
    return (int(clipped) + 1) * UNIT if value > 0.0 else 0
