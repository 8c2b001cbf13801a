"""A quadratic term that stands in for the pairings that a fixed pairing leaves out.

With one pairing fixed, the dual function is flatter than the true one, and its minimum overshoots.
Each assignment shows by how much, and a quasi-Newton (BFGS) update learns the missing curvature.
"""

from typing import NamedTuple

from ...support.arrays import Floats
from ...support.jit import subkernel
from .system import Prices


class Stiffness(NamedTuple):
    anchor: Floats  # [rows]: the prices at which the pairing was assigned
    pull: Floats  # [rows]: the term's gradient, at the last prices
    slack: Floats  # [rows]: the slack there, without the pull
    matrix: Floats  # [rows, rows]


@subkernel
def forget(stiffness: Stiffness) -> None:
    for i in range(len(stiffness.anchor)):
        stiffness.anchor[i] = 0.0
        for j in range(len(stiffness.anchor)):
            stiffness.matrix[i, j] = 0.0


@subkernel
def stiffen(stiffness: Stiffness, prices: Prices) -> float:
    """Add the term to the prices' slack and Hessian, and return its value."""
    anchor, pull, slack, matrix = stiffness
    for i in range(len(anchor)):
        pull[i], slack[i] = 0.0, prices.slack[i]
        for j in range(len(anchor)):
            pull[i] += matrix[i, j] * (prices.value[j] - anchor[j])
            prices.hessian[i, j] += matrix[i, j]
        prices.slack[i] += pull[i]
    return stiffness_at(stiffness, prices)


@subkernel
def stiffness_at(stiffness: Stiffness, prices: Prices) -> float:
    """The term's value at the prices of the last `stiffen`."""
    total = 0.0
    for i in range(len(stiffness.anchor)):
        total += stiffness.pull[i] * (prices.value[i] - stiffness.anchor[i])
    return total / 2


@subkernel
def learn(stiffness: Stiffness, prices: Prices, gain: float) -> None:
    """Update the term, given the slack of a pairing that earns `gain` more at the same prices."""
    anchor, pull, change, matrix = stiffness
    shown, expected = 0.0, 2 * stiffness_at(stiffness, prices)
    for i in range(len(anchor)):
        change[i] = prices.slack[i] - change[i]
        shown += change[i] * (prices.value[i] - anchor[i])
    added, removed = (
        1.0 / (shown if shown > gain else gain),
        1.0 / expected if expected > 0.0 else 0.0,
    )
    for i in range(len(anchor)):
        for j in range(len(anchor)):
            matrix[i, j] += added * change[i] * change[j] - removed * pull[i] * pull[j]
