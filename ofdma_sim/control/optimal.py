"""Controllers that solve each block for the scenario's weights."""

from ..model.allocation import Allocation
from ..solvers.solve import solve
from .observation import Observation


def optimal(observation: Observation) -> Allocation:
    """The certified optimum under the scenario's protocol."""
    return observation.optimum.allocation


def bisection(observation: Observation) -> Allocation:
    """The paper's Algorithm 1, as published."""
    return solve(
        observation.gains, observation.weights, observation.power, observation.protocol, "bisection"
    ).allocation


def bp1(observation: Observation) -> Allocation:
    """The optimum without beamforming."""
    return solve(observation.gains, observation.weights, observation.power, "bp1").allocation


def bp2(observation: Observation) -> Allocation:
    """The optimum without beamforming, each subcarrier paired only with itself."""
    return solve(observation.gains, observation.weights, observation.power, "bp2").allocation


def direct(observation: Observation) -> Allocation:
    """The optimum without the relay."""
    return solve(observation.gains, observation.weights, observation.power, "direct").allocation
