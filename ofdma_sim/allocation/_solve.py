"""Maximise the weighted sum rate."""

from typing import Literal

from numpy.typing import ArrayLike

from ._checks import checked_power, checked_weights
from ._complete import fill
from ._gains import Gains, links_of
from ._protocols import Protocol, protocol_code
from ._score import score
from ._solution import Solution

Method = Literal["fast", "bisection", "exact"]


def solve(
    gains: Gains,
    weights: ArrayLike,
    power: float,
    protocol: Protocol = "proposed",
    method: Method = "fast",
) -> Solution:
    """The allocation with the highest weighted sum rate, and an upper bound on that rate."""
    from ._bisection import bisect

    protocol_code(protocol)
    weights, power = checked_weights(weights, len(links_of(gains)) // 2), checked_power(power)
    solution = bisect(gains, weights, power, protocol)
    if method == "bisection":
        return solution
    allocation = fill(gains, weights, power, protocol, solution.allocation._indices)
    wsr = score(gains, weights, allocation)
    return Solution(wsr, max(wsr, solution.bound), solution.iterations, allocation)
