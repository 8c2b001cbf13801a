"""A plan's codewords: their best powers, their rate, and their dual value at any level.

Codewords are float64 [4, 2K]: their weights, onsets, shares of the budget and rates. Entry k is
the codeword that starts on first-slot subcarrier k, and K + l the direct one on second-slot l.
"""

import math

import numpy as np

from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from ..water_level import pour
from .problem import Problem
from .profit import log1p, profit

WEIGHT, ONSET, SHARE, _RATE = range(4)


@subkernel
def fill_plan(problem: Problem, plan: Ints, codewords: Floats) -> float:
    """List and water-fill a plan's codewords, and return the level."""
    weight, onset, share = codewords[WEIGHT], codewords[ONSET], codewords[SHARE]
    subcarriers = plan.shape[1]
    for slot in range(2):
        for k in range(subcarriers):
            user, i = plan[1 + slot, k], slot * subcarriers + k
            weight[i] = problem.weight[user] if user >= 0 else 1.0
            onset[i] = problem.direct[2, user, k] / weight[i] if user >= 0 else np.inf
    for k in range(subcarriers):
        partner, user = plan[0, k], plan[1, k]
        if partner >= 0:
            second = problem.shortfall[user, k] * problem.second_hop[user, partner]
            onset[k] = (problem.first_hop[k] + second) / weight[k]
            onset[subcarriers + partner] = np.inf
    return pour(weight, onset, share)


@subkernel
def weighted_rate(codewords: Floats) -> float:
    """The WSR of water-filled codewords, in nats per slot."""
    weight, onset, share = codewords[WEIGHT], codewords[ONSET], codewords[SHARE]
    rate = codewords[_RATE]
    for i in range(len(rate)):
        rate[i] = weight[i] * log1p(share[i] / (weight[i] * onset[i]))
    total = 0.0
    for i in range(len(rate)):  # apart from the loop above, which can then vectorise
        total += rate[i]
    return total


@subkernel
def dual_value(codewords: Floats, level: float) -> tuple[float, float]:
    """The plan's profit at a level plus the budget's price, and the slope of that in ln(level)."""
    value, slope = 1.0 / level, -1.0 / level
    for i in range(codewords.shape[1]):
        dry = codewords[ONSET, i] / level
        if dry < 1.0:
            value += codewords[WEIGHT, i] * profit(dry)
            slope += codewords[WEIGHT, i] * (1.0 - dry)
    return value, slope


@subkernel
def meeting_level(lean: Floats, rich: Floats, a: float, b: float) -> tuple[float, float]:
    """The level at which the higher of two plans' dual values is least, and that value.

    On its own, the lean plan's is least at level `a` and the rich plan's at `b`. If the other
    plan is higher at both, the two cross in between, and Newton's method finds the place.
    """
    level = a
    for step in range(100):
        lean_value, lean_slope = dual_value(lean, level)
        rich_value, rich_slope = dual_value(rich, level)
        lead = lean_value - rich_value
        if (step == 0 and lead >= 0.0) or (step == 1 and lead <= 0.0):
            break
        if step == 0:
            level = b
            continue
        if lead > 0.0:
            b = level
        else:
            a = level
        target = level * math.exp(lead / (rich_slope - lean_slope))
        if abs(lead) <= 1e-14 * lean_value or target == level:
            break
        level = target if (a < target) == (target < b) else math.sqrt(a * b)
    return level, (lean_value if lean_value > rich_value else rich_value)
