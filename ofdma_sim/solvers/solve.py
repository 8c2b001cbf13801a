"""Maximise the weighted sum rate of one system."""

import math
from numbers import Integral, Real
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..model.allocation import RELAY, Allocation
from ..model.checks import check_range, checked_power, weights_array
from ..model.constraints import Constraints, checked_constraints
from ..model.feasibility import violation
from ..model.gains import Gains, layout_of, links_of, wrap_gains
from ..model.links import LinkRows
from ..model.protocols import ProtocolName
from ..model.rates import Rates
from ..support.arrays import Floats
from ..support.errors import InputError, suggest
from .branch import SMALL, Effort, branch
from .dual.relaxation import solve_plain
from .solution import Solution

Method = Literal["fast", "bisection", "exact"]
METHODS: tuple[Method, ...] = get_args(Method)

# Each branches above half the gap that it promises.
_FAST = Effort("fast", 0.0, 5e-4, 200)
_EXACT = Effort("exact", 0.0, 5e-10, 10_000)
_DEFAULT_EFFORT = {"fast": _FAST, "exact": _EXACT, "bisection": Effort("bisection", 0.0, 1.0, 1)}


class _Aim(NamedTuple):
    """What "fast" does with several prices, where a node costs more and gains less."""

    accuracy: float  # of each search: a tenth of the gap, which leaves the rest to the rounding
    gap: float  # above this one, it branches
    node_subcarriers: int  # the most nodes, times K: branching pays only on few subcarriers


_LIMITS_AIM = _Aim(2e-4, 2e-3, 800)
_TABLE_AIM = _Aim(7e-4, 7e-3, 800)
_CAPS_AIM = _Aim(1e-3, 1e-2, 90)
# Under a table and caps, a few codewords can round badly, and each node rounds them afresh.
_REPAIR_GAP, _REPAIR_NODES = 2e-2, 15  # on a small system
_SEARCH_SHARE = 0.25  # of a tolerance, for the error of each search
_PATIENCE = 0.25  # of the usual nodes: so many may bring a tolerance no nearer
_ROOM = 1e-6  # a limit that is missed by this share of it does not bind


def solve(
    gains: Gains,
    weights: ArrayLike,
    power: float | None = None,
    protocol: ProtocolName = "proposed",
    method: Method = "fast",
    *,
    node_limit: int | None = None,
    source_limit: float | None = None,
    relay_limit: ArrayLike | None = None,
    rates: Rates = "shannon",
    max_rates: ArrayLike | None = None,
    tolerance: float | None = None,
) -> Solution:
    """Choose the pairing, the users, the relays and the powers that maximise the weighted sum rate.

    Args:
        gains: the channel, for U users and R relays on K subcarriers.
        weights: [U], not negative.
        power: the budget for all transmitters in both slots; linear, in the unit that makes
            gain times power an SNR. It may be None where every transmitter has a limit.
        protocol: "proposed", "bp1", "bp2" or "direct".
        method: "fast" aims at a gap under 1e-3, or 1e-2 for each relay with limits, a table or
            caps. "exact" goes on until the gap is under 1e-9. "bisection" is the published
            algorithm, for comparison, and takes none of the keywords below.
        node_limit: the most branch-and-bound nodes to solve: by default 10,000 for "exact" and
            up to 200 for "fast". At the limit, the best allocation is returned with its true gap.
        source_limit: the most power that the source may send in each slot.
        relay_limit: the most power that each relay may send: one number, or [R] with inf for none.
        rates: "shannon", "cqi1", "cqi2", a rising list of efficiencies in bits per symbol, each of
            which needs Shannon's SNR, or a list of `[efficiency, snr_db]` pairs.
        max_rates: [U], the most that is worth sending, in bits per OFDM symbol, or inf.
            The objective becomes Σ weight · min(rate, cap).
        tolerance: stop as soon as the proven gap is this small, in place of the method's own aim.
            With limits, a table or caps, "fast" gives up when branching brings it no nearer.

    Raises:
        InputError: an argument is malformed or out of range, or nothing bounds the power.
    """
    rows, usual = layout_of(gains), method == "fast" and node_limit is tolerance is None
    effort = _FAST if usual else checked_effort(method, node_limit, tolerance)
    weights = weights_array(weights, rows.users)
    shannon = isinstance(rates, str) and rates == "shannon"
    if usual and shannon and power is not None and source_limit is relay_limit is max_rates is None:
        return solve_plain(gains, weights, checked_power(power), protocol, effort)  # saves 2 µs
    constraints = checked_constraints(
        protocol, power, source_limit, relay_limit, rates, rows.relays
    )
    return solve_checked(gains, weights, constraints.for_users(rows.users, max_rates), effort)


def solve_within(
    gains: Gains, weights: ArrayLike, constraints: Constraints, tolerance: float | None = None
) -> Solution:
    """`solve` by the method "fast", under constraints that are already checked."""
    effort = _FAST if tolerance is None else checked_effort("fast", None, tolerance)
    return solve_checked(gains, weights_array(weights, gains.users), constraints, effort)


def bound_within(
    gains: Gains, weights: Floats, constraints: Constraints, tolerance: float | None = None
) -> float:
    """The bound of `solve_within`. A carrier too wide for branching needs no allocation for it."""
    if tolerance is None and constraints.table:
        accuracy, effort = _with_several_prices(_FAST, constraints, layout_of(gains))
        if not effort.can_branch:
            from .multiprice.relaxation import SeveralPrices

            check_range("weights", weights)
            return SeveralPrices(gains, weights, constraints, accuracy).bound()
    return solve_within(gains, weights, constraints, tolerance).bound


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
        effort = effort._replace(node_limit=node_limit, patience=node_limit)
    if tolerance is not None:
        if method == "bisection":
            _refuse_for_bisection("tolerance")
        if not isinstance(tolerance, Real) or not 0 <= float(tolerance) < 1:
            raise InputError(f"tolerance must be a gap from 0 to below 1, not {tolerance!r}.")
        gap = max(float(tolerance), _EXACT.gap)
        effort = effort._replace(tolerance=gap, gap=gap)
    return effort


def solve_checked(
    gains: Gains, weights: Floats, constraints: Constraints, effort: Effort
) -> Solution:
    """`solve`, with its arguments checked, but for the range of the weights."""
    protocol, power = constraints.protocol, constraints.power
    if effort.method == "bisection":
        return _solve_as_published(gains, weights, constraints)
    if constraints.is_plain():
        return solve_plain(plain_gains(gains, constraints), weights, power, protocol, effort)

    from .multiprice.relaxation import SeveralPrices  # the paper's problem starts without it

    check_range("weights", weights)
    rows = layout_of(gains)
    if not np.count_nonzero(weights):  # as often at light load
        return Solution(0.0, 0.0, 0, Allocation.idle(rows.subcarriers), np.zeros(rows.users))
    accuracy, effort = _with_several_prices(effort, constraints, rows)
    relaxation = SeveralPrices(gains, weights, constraints, accuracy)
    found = relaxation.solve()
    if _only_budget_binds(found, rows, constraints):
        plain = solve_plain(gains, weights, power, protocol, effort)
        if _only_budget_binds(plain, rows, constraints):
            return plain
    return found if effort.is_spent_on(found) else branch(relaxation, found, effort)


def plain_gains(gains: Gains, constraints: Constraints) -> Gains:
    """The gains of a plain problem, times the margin that all its users share."""
    if constraints.margins is None:
        return gains
    return wrap_gains(links_of(gains) * constraints.margins[0], layout_of(gains))


def _with_several_prices(
    effort: Effort, constraints: Constraints, rows: LinkRows
) -> tuple[float, Effort]:
    """The accuracy of each search, and how far to branch."""
    if effort.method == "exact":
        return effort.gap * _SEARCH_SHARE, effort
    aim = _TABLE_AIM if constraints.table else _LIMITS_AIM
    aim = aim if constraints.max_rates is None else _CAPS_AIM
    nodes = aim.node_subcarriers // (rows.subcarriers * rows.relays)
    if effort.tolerance:  # which may be out of reach; only a given node_limit is used up in vain
        patience = nodes * _PATIENCE if effort.patience == math.inf else effort.patience
        return effort.gap * _SEARCH_SHARE, effort._replace(patience=patience)
    small = rows.users * rows.subcarriers * rows.relays <= SMALL
    if aim is _CAPS_AIM and constraints.table and small and nodes < _REPAIR_NODES:
        aim, nodes = aim._replace(gap=_REPAIR_GAP), _REPAIR_NODES
    nodes = min(nodes, effort.node_limit) if effort is _FAST else effort.node_limit
    # Each relay adds a part to the gap that a few nodes cannot close.
    return aim.accuracy, Effort("fast", 0.0, aim.gap * rows.relays, nodes)


def _only_budget_binds(found: Solution, rows: LinkRows, constraints: Constraints) -> bool:
    """Whether the limits and caps have room to spare, so that the paper's optimum may meet them."""
    protocol, power, _, _, table, caps, margins, _ = constraints
    if table or power == math.inf or margins is not None:
        return False
    if caps is not None and np.count_nonzero(found.rates >= caps):
        return False
    source, _, *relays = (limit * (1 - _ROOM) for limit in constraints.limits)
    tighter = Constraints(protocol, math.inf, source, tuple(relays))
    return not violation(found.allocation, rows, tighter)


def _solve_as_published(gains: Gains, weights: Floats, constraints: Constraints) -> Solution:
    from .bisection import bisect  # SciPy takes long to import

    given = {
        "source_limit": constraints.source_limit < math.inf,
        "relay_limit": min(constraints.limits[RELAY:]) < math.inf,
        "rates": constraints.table is not None,
        "max_rates": constraints.max_rates is not None,
    }
    if names := [name for name in given if given[name]]:
        _refuse_for_bisection(" or ".join(names))
    check_range("weights", weights)
    return bisect(gains, weights, constraints.power, constraints.protocol)


def _refuse_for_bisection(names: str) -> None:
    raise InputError(
        f"Method 'bisection' is the paper's algorithm, which knows no {names}. "
        "Use method 'fast' or 'exact'."
    )
