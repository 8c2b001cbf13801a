"""Controllers that solve each block for the scenario's weights."""

from dataclasses import replace

from ..model.allocation import Allocation
from ..solvers.solve import solve
from .observation import Observation, solve_observed, within_limits


def optimal(observation: Observation) -> Allocation:
    """The certified optimum under the scenario's protocol, limits and table."""
    return observation.optimum.allocation


def optimal_shannon(observation: Observation) -> Allocation:
    """The optimum for Shannon's rates, which a table then rounds down."""
    return replace(observation, rates="shannon").optimum.allocation


def bisection(observation: Observation) -> Allocation:
    """The paper's Algorithm 1, as published. It knows no limits, so it is scaled down to them."""
    problem = observation.gains, observation.weights, observation.power, observation.protocol
    return within_limits(observation, solve(*problem, "bisection").allocation)


def bp1(observation: Observation) -> Allocation:
    """The optimum without beamforming."""
    return solve_observed(observation, observation.weights, protocol="bp1").allocation


def bp2(observation: Observation) -> Allocation:
    """The optimum without beamforming, each subcarrier paired only with itself."""
    return solve_observed(observation, observation.weights, protocol="bp2").allocation


def direct(observation: Observation) -> Allocation:
    """The optimum without the relay."""
    return solve_observed(observation, observation.weights, protocol="direct").allocation
