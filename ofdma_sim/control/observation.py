"""What a controller is told, what it may answer, and the solver under all that is in force."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..link.adaptation import checked_backoff
from ..link.goodput import discount_gains
from ..link.planning import concentrate
from ..link.transport import code_of
from ..model.allocation import RELAY, Allocation, copy_of, powers_of, relay_of, transmitter_powers
from ..model.checks import real_array
from ..model.constraints import Constraints, checked_constraints
from ..model.gains import Gains, layout_of, links_of, wrap_gains
from ..model.protocols import ProtocolName
from ..model.rates import Rates
from ..scenario.schema import Link, Scheduler, planned_error_rate
from ..solvers.solution import Solution
from ..solvers.solve import solve_within
from ..solvers.water_fill import fill_within
from ..support.arrays import Complexes, Floats, Ints

_NOT_GIVEN: Any = None  # in an observation that a program has made for itself


@dataclass(frozen=True, eq=False)
class Observation:
    """All that a controller knows at the start of a block. Arrays have one entry per user."""

    block: int
    """Its number, from 0."""
    time_ms: float
    """When it starts."""
    gains: Gains
    """The expected |`channel`|², over the noise and the coding gap. Zero until a report comes."""
    csi_age_ms: float
    """Since the last report was measured; since the start, until one has arrived."""
    weights: Floats
    """The scenario's weights; 0 for a user who is absent."""
    power: float
    """The most that all transmitters may spend in both slots, by the budget and the limits."""
    protocol: ProtocolName
    """What an allocation may do."""
    active: NDArray[np.bool_]
    """Whether each user is present. Their number never changes."""
    queue_bits: Floats
    """Infinite for a full buffer."""
    waited_ms: Floats
    """By the oldest queued bit; 0 where there is none."""
    average_rate: Floats
    """Delivered, in bits per OFDM symbol, over about `control.average_blocks`."""
    block_bits: int
    """What a block carries at one bit per OFDM symbol."""
    rng: np.random.Generator
    """The controller's own random stream, from the run's seed."""
    source_limit: float | None = None
    """Of the source's power in each slot."""
    relay_limit: float | tuple[float, ...] | None = None
    """Of each relay's power in the second slot: one number, or where they differ one for each."""
    rates: Rates = "shannon"
    """`link.rates`, or on the LDPC link the steps of its MCS table that an allocation plans for."""
    adaptation: str = "backoff"
    """How rates are chosen. With perfect reports it is always "backoff"."""
    backoff_db: Floats = _NOT_GIVEN
    """As it now stands."""
    codewords: Floats = _NOT_GIVEN
    """Sent in the last block. Under HARQ, those whose acknowledgements came in it."""
    failed_codewords: Floats = _NOT_GIVEN
    """Those of them that were not decoded."""
    report: Complexes = _NOT_GIVEN
    """The last channel report, complex [links, K]: R rows for sr, then U for su and R·U for ru."""
    channel: Complexes = _NOT_GIVEN
    """Expected when the decision takes force. Without a predictor or goodput it is `report`."""
    error_variance: Floats = _NOT_GIVEN
    """Of each entry of `channel`, as learned from the reports."""
    deadline_ms: Floats = _NOT_GIVEN
    """Infinite where there is none."""
    frame_ms: float = 1.0
    """The length of a frame."""
    frames_per_block: int = 1
    """The frames that an allocation serves."""
    scheduler: Scheduler = field(default_factory=Scheduler)
    """The scenario's `[scheduler]`."""
    tolerance: float | None = None
    """`control.tolerance`."""
    discounts_error: bool = False
    """Whether `solve` counts a link for less where it is poorly known."""
    link: Link = field(default_factory=Link)
    """The scenario's `[link]`."""
    guaranteed_rate: Floats = _NOT_GIVEN
    """The mean rate promised to each user, in bits per OFDM symbol; 0 where there is none."""
    guarantee_prices: Floats = _NOT_GIVEN
    """What to add to 1 / `average_rate`, as a weight, to keep each user at that rate."""
    retransmission_bits: Floats = _NOT_GIVEN
    """In the transport blocks that are known to have failed, and wait to be sent again."""
    sendable_bits: Floats = _NOT_GIVEN
    """The bits to plan for, so that a frame takes all that can be sent. On the ideal link they are
    `queue_bits`. Under HARQ they leave out what is under way, and allow for retransmissions."""

    @property
    def optimum(self) -> Solution:
        """The optimum for the scenario's weights, as if all buffers were full; computed once.

        It is `solve()`, except that with Shannon's rates and neither a predictor nor goodput, it
        leaves the back-off aside.
        """
        cache = vars(self)
        if (solution := cache.get("_optimum")) is None:
            solution = cache["_optimum"] = solve_observed(self, self.weights)
            if not self.discounts_error and _margins(self, constraints_of(self)) is None:
                cache["_bound"] = solution.bound  # apart, as a controller may change its solution
        return solution

    def solve(
        self,
        weights: ArrayLike | None = None,
        max_rates: ArrayLike | None = None,
        *,
        backoff_db: ArrayLike | None = None,
    ) -> Solution:
        """`ofdma.solve` under all that is in force: limits, protocol, table, back-off and error.

        Where codewords can fail under a table, the powers are then suited to the link. The
        solution's `wsr` and `rates` are those from before that.

        Args:
            weights: by default the scenario's.
            max_rates: the most that is worth sending to each user, in bits per OFDM symbol.
            backoff_db: the back-off that a `Decision` is about to set, if not the present one.
        """
        return solve_observed(
            self,
            self.weights if weights is None else weights,
            max_rates=max_rates,
            backoff_db=self.backoff_db if backoff_db is None else backoff_db,
        )


class Decision(NamedTuple):
    """A controller's answer, where it sets the back-off as well as the allocation."""

    allocation: Allocation
    backoff_db: ArrayLike
    """For each user, or one for all, from -10 to 40 dB. An outer loop goes on from it."""


Controller = Callable[[Observation], Allocation | Decision]


def new_observation(fields: dict[str, Any]) -> Observation:
    """`Observation(**fields)`, whose frozen constructor would take a tenth of a block."""
    observation = object.__new__(Observation)
    object.__setattr__(observation, "__dict__", fields)
    return observation


def constraints_of(observation: Observation) -> Constraints:
    """The protocol, budget, limits and table. A run's own observations come with them."""
    return vars(observation).get("_constraints") or _constraints(observation)


def solve_observed(
    observation: Observation,
    weights: ArrayLike,
    *,
    max_rates: ArrayLike | None = None,
    power_share: float = 1.0,
    backoff_db: ArrayLike | None = None,
    protocol: ProtocolName | None = None,
) -> Solution:
    """`Observation.optimum` for other weights, caps, power or protocol."""
    if protocol or power_share != 1:
        constraints = _constraints(observation, protocol, power_share)
    else:
        constraints = constraints_of(observation)
    margins = _margins(observation, constraints, backoff_db)
    if max_rates is not None or margins is not None:
        constraints = constraints.for_users(len(observation.weights), max_rates, margins)
    gains = _discounted(observation) if observation.discounts_error else observation.gains
    solution = solve_within(gains, weights, constraints, observation.tolerance)
    if constraints.table:
        _suit_the_link(observation, gains, constraints, solution.allocation)
    return solution


def fill_observed(observation: Observation, indices: Ints) -> Allocation:
    """The powers that water-filling gives these pairs and users, for the rates in force."""
    gains, weights, constraints = (
        observation.gains,
        observation.weights,
        constraints_of(observation),
    )
    if not constraints.table:
        return fill_within(gains, weights, constraints, indices)
    gains = _discounted(observation) if observation.discounts_error else gains
    constraints = constraints.for_users(len(weights), None, _margins(observation, constraints))
    allocation = fill_within(gains, weights, constraints, indices)
    _suit_the_link(observation, gains, constraints, allocation)
    return allocation


def within_limits(observation: Observation, allocation: Allocation) -> Allocation:
    """The allocation, with each transmitter's powers in each slot scaled down to its limit."""
    if observation.source_limit is None and observation.relay_limit is None:
        return allocation
    within = copy_of(allocation)
    _scale(within, np.minimum(_room(within, constraints_of(observation)), 1.0))
    return within


def ideal_bound(observation: Observation) -> float | None:
    """The bound for `observation.gains` with no back-off, if `optimum` has found it."""
    return vars(observation).get("_bound")


def _constraints(
    observation: Observation, protocol: ProtocolName | None = None, power_share: float = 1.0
) -> Constraints:
    protocol, power = protocol or observation.protocol, observation.power * power_share
    limits = observation.source_limit, observation.relay_limit
    return checked_constraints(
        protocol, power, *limits, observation.rates, observation.gains.relays
    )


def _margins(
    observation: Observation, constraints: Constraints, backoff_db: ArrayLike | None = None
) -> Floats | None:
    """The factors on the users' SNRs. Unasked, the back-off counts with a table or a predictor."""
    if backoff_db is None and (observation.discounts_error or constraints.table):
        backoff_db = observation.backoff_db
    if backoff_db is None or observation.adaptation != "backoff":
        return None
    if not np.count_nonzero(real_array("backoff_db", backoff_db)):
        return None
    return 10 ** (checked_backoff(backoff_db, len(observation.weights)) / -10)


def _suit_the_link(
    observation: Observation, gains: Gains, constraints: Constraints, allocation: Allocation
) -> None:
    """Where codewords can fail, power that buys no higher step of a table becomes a margin."""
    link = observation.link
    can_fail = link.coding == "ldpc" or np.any(observation.error_variance)
    if can_fail and (total := allocation.total_power):
        room = np.minimum(_room(allocation, constraints), constraints.power / total)
        _scale(allocation, np.where(np.isfinite(room), np.maximum(room, 1), 1.0))
    if link.coding == "ldpc":
        symbols = observation.block_bits / observation.frames_per_block / 2 * (1 - link.overhead)
        code = code_of(link.mcs_table, symbols, link.loss_db)
        margins = np.ones(gains.users) if constraints.margins is None else constraints.margins
        concentrate(allocation, gains, code, margins, planned_error_rate(link))


def _room(allocation: Allocation, constraints: Constraints) -> Floats:
    """Each transmitter's limit over what it spends; infinite if it spends nothing."""
    spent = transmitter_powers(allocation, constraints.relays).sum(axis=1)
    return np.divide(constraints.limits, spent, np.full(spent.size, np.inf), where=spent > 0)


def _scale(allocation: Allocation, factors: Floats) -> None:
    """Multiply each transmitter's powers by its factor."""
    powers = powers_of(allocation)
    powers[:RELAY] *= factors[:RELAY, None]
    powers[RELAY] *= factors[RELAY:][relay_of(allocation) if len(factors) > RELAY + 1 else 0]


def _discounted(observation: Observation) -> Gains:
    discounted = np.empty(observation.error_variance.shape)
    discount_gains(links_of(observation.gains), observation.error_variance, discounted)
    return wrap_gains(discounted, layout_of(observation.gains))
