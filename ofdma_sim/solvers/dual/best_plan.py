"""The most profitable plan at one water level, whatever power it takes."""

import numpy as np

from ...model.allocation import PARTNER, SLOT1, SLOT2, USER_SLOT1, USER_SLOT2
from ...model.pair_gain import pair_floor
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from ..pricing.bands import Bands
from ..pricing.pairing import choose_partners
from ..pricing.problem import Problem
from ..pricing.profit import profit
from ..pricing.surplus import Assignment
from ..pricing.vectors import copy_into


@subkernel
def choose_plan(
    problem: Problem,
    ranges: Ints,
    assigns: bool,
    level: float,
    warm: bool,
    work: Assignment,
    bands: Bands | None,
    partner: Ints,
    plan: Ints,
) -> float:
    """Write the most profitable plan, and return its profit.

    Unless `assigns`, a subcarrier may pair only with its `partner`.
    """
    free = len(ranges) == 0
    total = _choose_direct(problem, free, level, work, plan)
    if assigns:
        total += choose_partners(
            problem, None, ranges, level, warm, work, bands, free, plan[PARTNER]
        )
    else:
        copy_into(plan[PARTNER], partner)
    surplus = _choose_relayed(problem, level, work, plan)
    return total if assigns else total + surplus


@subkernel
def _choose_direct(
    problem: Problem, slots_alike: bool, level: float, work: Assignment, plan: Ints
) -> float:
    """Give each subcarrier to its most profitable user, and return the sum of the profits."""
    alone, total = work.alone, 0.0
    for slot in range(1 if slots_alike else 2):
        users = plan[USER_SLOT1 + slot]
        _best_users(problem.weight, problem.direct[slot], level, alone[slot], users)
    for k in range(plan.shape[1]):
        first = alone[SLOT1, k] if alone[SLOT1, k] > 0.0 else 0.0
        second = alone[SLOT2, k] if alone[SLOT2, k] > 0.0 else 0.0
        if slots_alike:
            second, plan[USER_SLOT2, k] = first, plan[USER_SLOT1, k]
        alone[SLOT1, k], alone[SLOT2, k] = first, second
        total += first + second
    return total


@subkernel
def _choose_relayed(problem: Problem, level: float, work: Assignment, plan: Ints) -> float:
    """Give each pair of the plan its best user, or part it if direct use earns as much.

    Returns the sum of the surpluses.
    """
    weight, _, unaided, first_hop, shortfall, second_hop = problem
    alone, floors, user, partners = work.alone, work.bounds[0], work.labels, plan[PARTNER]
    together = work.profits[: len(partners)]
    for r in range(len(first_hop)):
        for u in range(len(weight)):
            first, lack, hop = first_hop[r], shortfall[r, u], second_hop[r, u]
            own, direct = floors[u], unaided[u]
            for k in range(len(partners)):
                floor = pair_floor(first[k], lack[k], hop[partners[k] if partners[k] > 0 else 0])
                held = own[k] if r else np.inf
                own[k] = floor if (floor < direct[k]) & (floor < held) else held
    _best_users(weight, floors, level, together, user)
    total = 0.0
    for k in range(len(partners)):
        partner = plan[PARTNER, k]
        surplus = together[k] - alone[SLOT1, k] - alone[SLOT2, partner]
        if partner >= 0 and surplus > 0.0:
            plan[USER_SLOT1, k] = plan[USER_SLOT2, partner] = user[k]
            total += surplus
        else:
            plan[PARTNER, k] = -1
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
            y = floor[k] * scale
            offer = w * profit(y) if y < 1.0 else -y
            held, holder = merit[k], user[k]
            merit[k], user[k] = (offer, u) if offer > held else (held, holder)
