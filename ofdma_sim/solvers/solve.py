"""Maximise the weighted sum rate of one system."""

import math
from numbers import Integral, Real
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..model.allocation import wrap_allocation
from ..model.checks import check_range, checked_power, checked_weights, weights_array
from ..model.constraints import Constraints, checked_constraints
from ..model.feasibility import violation
from ..model.gains import Gains, links_of, wrap_gains
from ..model.links import link_rows
from ..model.protocols import ProtocolName, traits_of
from ..model.rates import Rates
from ..support.arrays import Floats
from ..support.errors import InputError, suggest
from .branch import branch
from .dual.ranges import UNRESTRICTED
from .dual.search import FAINT, NO_ENDS, SOLVED, search, wide_flag
from .low_snr import with_strongest_channel
from .one_price import OnePrice
from .solution import Solution

Method = Literal["fast", "bisection", "exact"]
METHODS: tuple[Method, ...] = get_args(Method)


class Effort(NamedTuple):
    """How far a search goes."""

    method: Method
    tolerance: float  # it stops at this gap
    gap: float  # above this one, it branches
    node_limit: int


_FAST = Effort("fast", 0.0, 5e-4, 200)
_DEFAULT_EFFORT = {
    "fast": _FAST,
    "exact": Effort("exact", 0.0, 5e-10, 10_000),
    "bisection": Effort("bisection", 0.0, 1.0, 1),
}


class _Aim(NamedTuple):
    """What "fast" does with several prices, where a node costs more and gains less."""

    accuracy: float  # of each search
    gap: float  # above this one, it branches
    node_subcarriers: int  # the most nodes, times K


_LIMITS_AIM = _Aim(2e-4, 2e-3, 800)
_TABLE_AIM = _Aim(7e-4, 7e-3, 800)
_CAPS_AIM = _Aim(1e-3, 1e-2, 90)


def solve(
    gains: Gains,
    weights: ArrayLike,
    power: float | None = None,
    protocol: ProtocolName = "proposed",
    method: Method = "fast",
    *,
    node_limit: int | None = None,
    source_limit: float | None = None,
    relay_limit: float | None = None,
    rates: Rates = "shannon",
    max_rates: ArrayLike | None = None,
    tolerance: float | None = None,
) -> Solution:
    """Choose the pairing, the users and the powers that maximise the weighted sum rate.

    Args:
        gains: the channel, for U users on K subcarriers.
        weights: [U], not negative.
        power: the budget for both transmitters in both slots; linear, in the unit that makes
            gain times power an SNR. It may be None where both transmitters have a limit.
        protocol: "proposed", "bp1", "bp2" or "direct".
        method: "fast" aims at a gap under 1e-3, or 1e-2 with limits, a table or caps. "exact"
            goes on until the gap is under 1e-9. "bisection" is the published algorithm, for
            comparison, and takes none of the keywords below.
        node_limit: the most branch-and-bound nodes to solve: by default 10,000 for "exact" and
            up to 200 for "fast". At the limit, the best allocation is returned with its true gap.
        source_limit: the most power that the source may send in each slot.
        relay_limit: the most power that the relay may send.
        rates: "shannon", "cqi1", "cqi2", a rising list of efficiencies in bits per symbol, each of
            which needs Shannon's SNR, or a list of `[efficiency, snr_db]` pairs.
        max_rates: [U], the most that is worth sending, in bits per OFDM symbol, or inf.
            The objective becomes Σ weight · min(rate, cap).
        tolerance: stop as soon as the proven gap is this small, in place of the method's own aim.

    Raises:
        InputError: an argument is malformed or out of range, or nothing bounds the power.
    """
    users, usual = len(links_of(gains)) // 2, method == "fast" and node_limit is tolerance is None
    effort = _FAST if usual else checked_effort(method, node_limit, tolerance)
    shannon = isinstance(rates, str) and rates == "shannon"
    if shannon and power is not None and source_limit is relay_limit is max_rates is None:
        weights = weights_array(weights, users)
        return _solve_plain(gains, weights, checked_power(power), protocol, effort)
    constraints = checked_constraints(protocol, power, source_limit, relay_limit, rates)
    weights = checked_weights(weights, users)
    return solve_checked(gains, weights, constraints.for_users(users, max_rates), effort)


def solve_within(
    gains: Gains, weights: ArrayLike, constraints: Constraints, tolerance: float | None = None
) -> Solution:
    """`solve` by the method "fast", under constraints that are already checked."""
    effort = _FAST if tolerance is None else checked_effort("fast", None, tolerance)
    return solve_checked(gains, weights_array(weights, gains.users), constraints, effort)


def solve_with_margins(
    gains: Gains,
    weights: ArrayLike,
    power: float | None,
    protocol: ProtocolName = "proposed",
    *,
    margins: Floats | None = None,
    source_limit: float | None = None,
    relay_limit: float | None = None,
    rates: Rates | None = None,
    max_rates: ArrayLike | None = None,
    tolerance: float | None = None,
) -> Solution:
    """`solve`, where a positive margin for each user multiplies the SNR of its codewords."""
    if source_limit is relay_limit is max_rates is margins is rates is None:
        return solve(gains, weights, power, protocol, tolerance=tolerance)
    constraints = checked_constraints(protocol, power, source_limit, relay_limit, rates)
    constraints = constraints.for_users(gains.users, max_rates, margins)
    return solve_within(gains, weights, constraints, tolerance)


def checked_effort(method: Method, node_limit: int | None, tolerance: float | None) -> Effort:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"Unknown method {method!r}. {suggest(method, METHODS)}")
    effort = _DEFAULT_EFFORT[method]
    if node_limit is not None:
        if method == "bisection":
            raise InputError(
                "node_limit is for methods 'fast' and 'exact'. Bisection has no nodes."
            )
        if not isinstance(node_limit, Integral) or node_limit < 1:
            raise InputError(f"node_limit must be an integer of at least 1, not {node_limit!r}.")
        effort = effort._replace(node_limit=node_limit)
    if tolerance is not None:
        if method == "bisection":
            _refuse_for_bisection("tolerance")
        if not isinstance(tolerance, Real) or not 0 <= float(tolerance) < 1:
            raise InputError(f"tolerance must be a gap from 0 to below 1, not {tolerance!r}.")
        gap = max(float(tolerance), _DEFAULT_EFFORT["exact"].gap)
        effort = Effort(method, gap, gap, effort.node_limit)
    return effort


def solve_checked(
    gains: Gains, weights: Floats, constraints: Constraints, effort: Effort
) -> Solution:
    """`solve`, with its arguments checked, but for the range of the weights."""
    protocol = constraints.protocol
    if effort.method == "bisection":
        given = {
            "source_limit": constraints.source_limit < math.inf,
            "relay_limit": constraints.relay_limit < math.inf,
            "rates": constraints.table is not None,
            "max_rates": constraints.max_rates is not None,
        }
        if names := [name for name in given if given[name]]:
            _refuse_for_bisection(" or ".join(names))
    if constraints.is_plain():
        if constraints.margins is not None:
            gains = wrap_gains(links_of(gains) * constraints.margins[0])
        return _solve_plain(gains, weights, constraints.power, protocol, effort)

    from .multiprice.relaxation import SeveralPrices  # the paper's problem starts without it

    check_range("weights", weights)
    links, accuracy = links_of(gains), effort.gap / 4
    if effort.method == "fast" and not effort.tolerance:
        aim = _TABLE_AIM if constraints.table else _LIMITS_AIM
        accuracy, gap, most = aim if constraints.max_rates is None else _CAPS_AIM
        nodes = min(effort.node_limit, most // links.shape[1])
        effort = Effort("fast", 0.0, gap, nodes if effort is _FAST else effort.node_limit)
    relaxation = SeveralPrices(links, weights, traits_of(protocol), constraints, accuracy)
    found = relaxation.solve()
    if _only_budget_binds(found, constraints):
        plain = _solve_plain(gains, weights, constraints.power, protocol, effort)
        if _only_budget_binds(plain, constraints):
            return plain
    if found.gap <= effort.gap or effort.node_limit < 3:  # the root and its two children
        return found
    return branch(relaxation, found, effort.gap, effort.node_limit)


def _only_budget_binds(found: Solution, constraints: Constraints) -> bool:
    """Whether the limits and caps have room to spare, so that the paper's optimum may meet them."""
    protocol, power, source, relay, table, caps, margins = constraints
    if table or power == math.inf or margins is not None:
        return False
    if caps is not None and not (found.rates < caps).all():
        return False
    rows = link_rows(len(found.rates), found.allocation.partner.size)
    tighter = Constraints(protocol, math.inf, source * (1 - 1e-6), relay * (1 - 1e-6))
    return not violation(found.allocation, rows, tighter)


def _refuse_for_bisection(names: str) -> None:
    raise InputError(
        f"Method 'bisection' is the paper's algorithm, which knows no {names}. "
        "Use method 'fast' or 'exact'."
    )


def _solve_plain(
    gains: Gains, weights: Floats, power: float, protocol: ProtocolName, effort: Effort
) -> Solution:
    """Solve the paper's problem. The weights' range is yet to be checked."""
    links, traits = links_of(gains), traits_of(protocol)
    method, tolerance, gap, _ = effort
    if method == "bisection":
        from .bisection import bisect  # SciPy takes long to import

        check_range("weights", weights)
        return bisect(gains, weights, power, protocol)

    shape = (3, links.shape[1])
    indices, powers, rates = np.empty(shape, np.int64), np.empty(shape), np.empty(len(weights))
    wide = wide_flag(shape[1], traits)
    status, wsr, bound, levels, _ = search(
        links,
        weights,
        power,
        traits,
        wide,
        UNRESTRICTED,
        -1.0,
        tolerance,
        NO_ENDS,
        indices,
        powers,
        rates,
    )
    found = Solution(wsr, bound, levels, wrap_allocation(indices, powers), rates)
    if status == SOLVED and bound - wsr <= gap * bound:
        return found
    return refine(gains, weights, power, protocol, effort, status, found)


def refine(
    gains: Gains,
    weights: Floats,
    power: float,
    protocol: ProtocolName,
    effort: Effort,
    status: int,
    found: Solution,
) -> Solution:
    """Finish a system that the search for one price did not settle."""
    check_range("weights", weights)
    if status == FAINT:
        found = with_strongest_channel(gains, weights, power, protocol, found)
    if found.gap <= effort.gap or effort.node_limit < 3:  # the root and its two children
        return found
    relaxation = OnePrice(links_of(gains), weights, power, traits_of(protocol))
    return branch(relaxation, found, effort.gap, effort.node_limit)
