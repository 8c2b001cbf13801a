"""Rate against SNR under a table, caps and margins, and what pairs earn on that curve.

Rates are in nats per slot, and an SNR includes the user's margin. No single codeword counts for
more than its user's cap, which tightens the bound where caps are small.
"""

from typing import NamedTuple

import numpy as np

from ...model.allocation import SLOT1
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from .problem import Problem
from .profit import capped_profit
from .ranges import LEAST, MOST, STEP


class RateCurve(NamedTuple):
    step_rate: Floats  # [steps + 1], from step 0, which is idling. Shannon's rates have only that.
    step_snr: Floats  # [steps + 1]
    margin: Floats  # [U]
    cap: Floats  # [U]; inf for none
    cap_snr: Floats  # [U]: the SNR at which one of Shannon's codewords meets the cap; finite
    reach: Floats  # [U, K]: no pair that starts on k has a higher SNR within the limits


@subkernel
def step_range(curve: RateCurve, ranges: Ints, slot: int, k: int) -> tuple[int, int]:
    """The first and the last step at which a codeword that starts on k may be sent."""
    if len(ranges) == 0:
        return 1, len(curve.step_snr) - 1
    least = ranges[slot, STEP, LEAST, k]
    return (least if least > 0 else 1), ranges[slot, STEP, MOST, k]


@subkernel
def bound_pair_profits(
    problem: Problem, curve: RateCurve, u: int, hop: float, bound: Floats
) -> None:
    """Bound the profit of each of user u's pairs, given the least floor of a second hop."""
    weight, scale, cap = problem.weight[u], 1.0 / curve.margin[u], curve.cap[u]
    first_hop, shortfall, unaided = problem.first_hop, problem.shortfall[u], problem.unaided[u]
    for k in range(len(bound)):
        bound[k] = -np.inf
    for step in range(1, len(curve.step_snr) if weight > 0.0 else 0):
        value = weight * (curve.step_rate[step] if curve.step_rate[step] < cap else cap)
        snr = curve.step_snr[step] * scale
        for k in range(len(bound)):
            offer = value - snr * _pair_floor(first_hop[k] + shortfall[k] * hop, unaided[k])
            bound[k] = offer if offer > bound[k] else bound[k]
    top_snr, scale = curve.cap_snr[u], scale / weight
    for k in range(len(bound) if len(curve.step_snr) == 1 and weight > 0.0 else 0):
        floor = _pair_floor(first_hop[k] + shortfall[k] * hop, unaided[k])
        bound[k] = weight * capped_profit(floor * scale, top_snr)


@subkernel
def raise_pair_profits(
    problem: Problem, curve: RateCurve, ranges: Ints, u: int, k: int, row: Floats
) -> None:
    """Raise row[l] to user u's profit from pair (k, l)."""
    weight, scale, cap = problem.weight[u], 1.0 / curve.margin[u], curve.cap[u]
    first, shortfall, unaided = problem.first_hop[k], problem.shortfall[u, k], problem.unaided[u, k]
    hop = problem.second_hop[u]
    least, most = step_range(curve, ranges, SLOT1, k)
    for step in range(least, most + 1):
        if curve.step_snr[step] <= curve.reach[u, k]:
            value = weight * (curve.step_rate[step] if curve.step_rate[step] < cap else cap)
            snr = curve.step_snr[step] * scale
            for j in range(len(row)):
                offer = value - snr * _pair_floor(first + shortfall * hop[j], unaided)
                row[j] = offer if offer > row[j] else row[j]
    top_snr, scale = curve.cap_snr[u], scale / weight
    for j in range(len(row) if len(curve.step_snr) == 1 else 0):
        floor = _pair_floor(first + shortfall * hop[j], unaided)
        offer = weight * capped_profit(floor * scale, top_snr)
        row[j] = offer if offer > row[j] else row[j]


@subkernel
def _pair_floor(relayed: float, unaided: float) -> float:
    """Where its second slot is too dear, a pair that is allowed uses its first slot only."""
    return unaided if (unaided < relayed) & (relayed < np.inf) else relayed
