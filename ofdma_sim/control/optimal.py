"""Controllers that solve each block for the scenario's weights."""

from ..model.allocation import Allocation
from ..solvers.solve import solve
from .observation import Observation


def optimal(seen: Observation) -> Allocation:
    """The certified optimum under the scenario's protocol."""
    return seen.optimum.allocation


def bisection(seen: Observation) -> Allocation:
    """The paper's Algorithm 1, as published."""
    return solve(seen.gains, seen.weights, seen.power, seen.protocol, "bisection").allocation


def bp1(seen: Observation) -> Allocation:
    """The optimum without beamforming."""
    return solve(seen.gains, seen.weights, seen.power, "bp1").allocation


def bp2(seen: Observation) -> Allocation:
    """The optimum without beamforming, each subcarrier paired only with itself."""
    return solve(seen.gains, seen.weights, seen.power, "bp2").allocation


def direct(seen: Observation) -> Allocation:
    """The optimum without the relay."""
    return solve(seen.gains, seen.weights, seen.power, "direct").allocation
