"""A quadratic term that stands in for the pairings that a fixed pairing leaves out.

With one pairing fixed, the dual function is flatter than the true one, and its minimum overshoots.
Each assignment shows by how much, and a quasi-Newton (BFGS) update learns the missing curvature.
"""

from typing import NamedTuple

from ...support.arrays import Floats
from ...support.jit import subkernel
from .instance import Prices


class Quadratic(NamedTuple):
    centre: Floats  # [rows]: the prices at which the pairing was assigned
    gradient: Floats  # [rows]: at the last prices
    slack: Floats  # [rows]: the slack there, without that gradient
    matrix: Floats  # [rows, rows]; all zeros where there is no such term


@subkernel
def add_quadratic(term: Quadratic, prices: Prices) -> float:
    """Add the term to the prices' slack and Hessian, and return its value."""
    centre, gradient, slack, matrix = term
    for i in range(len(centre)):
        gradient[i], slack[i] = 0.0, prices.slack[i]
        for j in range(len(centre)):
            gradient[i] += matrix[i, j] * (prices.value[j] - centre[j])
            prices.hessian[i, j] += matrix[i, j]
        prices.slack[i] += gradient[i]
    return quadratic_value(term, prices)


@subkernel
def quadratic_value(term: Quadratic, prices: Prices) -> float:
    """At the prices of the last `add_quadratic`."""
    total = 0.0
    for i in range(len(term.centre)):
        total += term.gradient[i] * (prices.value[i] - term.centre[i])
    return total / 2


@subkernel
def update_quadratic(term: Quadratic, prices: Prices, gain: float) -> None:
    """Learn from the slack of a pairing that earns `gain` more at the same prices."""
    centre, gradient, change, matrix = term
    shown, expected = 0.0, 2 * quadratic_value(term, prices)
    for i in range(len(centre)):
        change[i] = prices.slack[i] - change[i]
        shown += change[i] * (prices.value[i] - centre[i])
    added = 1.0 / (shown if shown > gain else gain)
    removed = 1.0 / expected if expected > 0.0 else 0.0
    for i in range(len(centre)):
        for j in range(len(centre)):
            matrix[i, j] += added * change[i] * change[j] - removed * gradient[i] * gradient[j]
