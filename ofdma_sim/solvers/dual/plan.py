"""A plan's codewords: their best powers, their rate, and their dual value at any level.

A plan is a pairing with its users: int64 [3, K], laid out as an allocation's indices. It names
no relay: under one price, a pair's best relay is that with the least floor, whatever the level.

Codewords are float64 [4, 2K]: their weights, onsets, shares of the budget and rates. Entry k is
the codeword that starts on first-slot subcarrier k, and K + l the direct one on second-slot l.
"""

import math

import numpy as np

from ...model.allocation import PARTNER, USER_SLOT1
from ...model.pair_gain import pair_floor
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from ...support.jit_reductions import lesser, plus
from ..pricing.problem import Problem
from ..pricing.profit import log1p, profit
from .filling import fill_to_level

WEIGHT, ONSET, SHARE, RATE = range(4)

_MAX_STEPS = 100  # of Newton's method, which needs about five unless it must bisect
_EQUAL = 1e-14  # dual values this close, relatively, differ only by rounding


@subkernel
def fill_plan(problem: Problem, plan: Ints, codewords: Floats) -> float:
    """List and water-fill a plan's codewords, and return the level."""
    weight, onset, share = codewords[WEIGHT], codewords[ONSET], codewords[SHARE]
    user_weight, _, unaided, first_hop, shortfall, second_hop = problem
    subcarriers = plan.shape[1]
    for slot in range(2):
        for k in range(subcarriers):
            user, i = plan[USER_SLOT1 + slot, k], slot * subcarriers + k
            weight[i] = user_weight[user] if user >= 0 else 1.0
            onset[i] = unaided[user, k] / weight[i] if user >= 0 else np.inf
    for k in range(subcarriers):
        partner, user = plan[PARTNER, k], plan[USER_SLOT1, k]
        if partner >= 0:
            floor = np.inf
            for r in range(len(first_hop)):
                hops = first_hop[r, k], shortfall[r, user, k], second_hop[r, user, partner]
                floor = min(floor, pair_floor(*hops))
            onset[k] = floor / weight[k]
            onset[subcarriers + partner] = np.inf
    return fill_to_level(weight, onset, share)


@subkernel
def weighted_rate(codewords: Floats) -> float:
    """The WSR of water-filled codewords, in nats per slot."""
    weight, onset, share = codewords[WEIGHT], codewords[ONSET], codewords[SHARE]
    rate = codewords[RATE]
    total = 0.0
    for i in range(len(rate)):
        rate[i] = weight[i] * log1p(share[i] / (weight[i] * onset[i]))
        total = plus(total, rate[i])
    return total


@subkernel
def dual_value(codewords: Floats, level: float) -> tuple[float, float]:
    """The plan's profit at a level plus the budget's price, and the slope of that in ln(level)."""
    value, slope = 1.0 / level, -1.0 / level
    weight, onset = codewords[WEIGHT], codewords[ONSET]
    for i in range(len(onset)):
        y = lesser(onset[i] / level, 1.0)
        value, slope = plus(value, weight[i] * profit(y)), plus(slope, weight[i] * (1.0 - y))
    return value, slope


@subkernel
def meeting_level(under: Floats, over: Floats, a: float, b: float) -> tuple[float, float]:
    """The level at which the higher of two plans' dual values is least, and that value.

    On its own, the value of the plan that is `under` the budget is least at level `a`, and that of
    the plan `over` it at `b`. If the other plan is higher at both, the two cross in between, and
    Newton's method finds the place.
    """
    level = a
    for step in range(_MAX_STEPS):
        under_value, under_slope = dual_value(under, level)
        over_value, over_slope = dual_value(over, level)
        lead = under_value - over_value
        if (step == 0 and lead >= 0.0) or (step == 1 and lead <= 0.0):
            break
        if step == 0:
            level = b
            continue
        if lead > 0.0:
            b = level
        else:
            a = level
        target = level * math.exp(lead / (over_slope - under_slope))
        if abs(lead) <= _EQUAL * under_value or target == level:
            break
        level = target if (a < target) == (target < b) else math.sqrt(a * b)
    return level, (under_value if under_value > over_value else over_value)
