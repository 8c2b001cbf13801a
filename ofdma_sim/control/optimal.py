"""Controllers that solve each block for the scenario's weights."""

from dataclasses import replace

from ..model.allocation import Allocation
from ..model.feasibility import violation
from ..model.gains import layout_of
from ..model.protocols import PROTOCOLS, ProtocolName
from ..solvers.solve import solve
from .observation import Observation, constraints_of, within_limits
from .schedulers import caps_in_force, solve_capped


def optimal(observation: Observation) -> Allocation:
    """The certified optimum under the scenario's protocol, limits and table."""
    if (caps := caps_in_force(observation)) is None:
        return observation.optimum.allocation
    return observation.solve(max_rates=caps).allocation


def optimal_shannon(observation: Observation) -> Allocation:
    """The optimum for Shannon's rates, which a table then rounds down."""
    return replace(observation, rates="shannon").optimum.allocation


def bisection(observation: Observation) -> Allocation:
    """The paper's Algorithm 1, as published. It knows no limits, so it is scaled down to them."""
    problem = observation.gains, observation.weights, observation.power, observation.protocol
    return within_limits(observation, solve(*problem, "bisection").allocation)


def bp1(observation: Observation) -> Allocation:
    """The optimum without beamforming."""
    return _optimum_under("bp1", observation)


def bp2(observation: Observation) -> Allocation:
    """The optimum without beamforming, each subcarrier paired only with itself."""
    return _optimum_under("bp2", observation)


def direct(observation: Observation) -> Allocation:
    """The optimum without the relay."""
    return _optimum_under("direct", observation)


def _optimum_under(protocol: ProtocolName, observation: Observation) -> Allocation:
    """Where the scenario's protocol forbids that allocation, it keeps to both."""
    allocation = solve_capped(observation, observation.weights, protocol)
    if not violation(allocation, layout_of(observation.gains), constraints_of(observation)):
        return allocation
    if not PROTOCOLS[protocol].relays:
        observation = replace(observation, relay_limit=0.0)
    return solve_capped(observation, observation.weights)
