"""The true state of each block, worked out many blocks at a time."""

import math
import re
from bisect import bisect_right
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..channel.propagation import Places, noise_w, watts
from ..link.reception import power_of
from ..model.allocation import Allocation
from ..model.checks import LARGEST
from ..model.constraints import Constraints, checked_constraints
from ..model.feasibility import violation
from ..model.gains import Gains, wrap_gains
from ..model.links import LinkRows, link_rows, rows_of
from ..scenario.replay import replayed, start_count
from ..scenario.schema import (
    Scenario,
    Settings,
    System,
    Transmitter,
    block_ticks,
    in_watts,
    settings_of,
    ticks,
    unit_hz,
    user_of,
)
from ..solvers.solution import Solution
from ..solvers.solve import solve_within
from ..support.arrays import Complexes, Floats, sealed
from ..support.errors import InputError
from ..support.jit import kernel
from .clock import Clock, Phase, Process
from .layout import Layout, Tracks
from .links import Links
from .streams import Purpose, stream

_SPAN_GAINS = 2**19  # worked out at once
_SPAN_BLOCKS = 256
_SHAPES_A_SPAN = re.compile(r"position_m|mobility|\.weight$|\.active$")  # keys, when they change


class Conditions(NamedTuple):
    """What holds throughout one block. Its arrays are sealed, and so may be handed to anyone."""

    block: int
    settings: Settings
    constraints: Constraints
    """Powers are in watts with `power_dbm`, and otherwise in units of the noise power."""
    active: NDArray[np.bool_]
    channel: Complexes
    """Of every link, over the amplitude of the noise and the coding gap."""
    gains: Gains
    weights: Floats
    places: Places

    @property
    def power(self) -> float:
        """The most that the budget and the limits allow in all."""
        return min(self.constraints.power, sum(self.constraints.limits))

    @property
    def relay_must_decode(self) -> bool:
        """Whether a pair is lost with its first hop, even if the user could decode it.

        Otherwise the source's own repeat, or a code across pairs, could pass the bound.
        """
        limited = self.constraints.table is not None and self.constraints.source_limit < math.inf
        return limited or self.settings.link.coding == "ldpc"

    def violation(self, allocation: Allocation) -> str | None:
        return violation(allocation, rows_of(self.channel), self.constraints)

    def solve(self, weights: Floats, tolerance: float | None) -> Solution:
        """On the true channel, with no back-off. On the LDPC link, with no loss but overhead."""
        found = solve_within(self.gains, weights, self.constraints, tolerance)
        if self.settings.link.coding == "ldpc":
            share = 1 - self.settings.link.overhead
            found.wsr, found.bound = share * found.wsr, share * found.bound
            found.rates = share * found.rates
        return found


class World:
    """A change of the settings shows from the next block on."""

    true: Conditions
    """Of the block under way."""

    def __init__(self, scenario: Scenario) -> None:
        self.settings = settings_of(scenario)
        self.rows = link_rows(scenario.users.count, scenario.system.subcarriers)
        self.export: Callable[[Complexes], None] | None = None
        """If set, it is given each block's channel [1, links, K] before blockage and noise."""
        self._scenario, self._ahead = scenario, _Lookahead(scenario, self.settings, self.rows)
        self._scaled_for: Settings | None = None

    def turn_blocks(self, clock: Clock) -> Process:
        """Movement and the new channel, at the start of each block."""
        channel, gains = np.empty(self.rows.shape, complex), np.empty(self.rows.shape)
        for moment in clock.every(block_ticks(self._scenario.system), Phase.CHANNEL):
            block, settings = (yield moment), self.settings
            unscaled, weights, places = self._ahead.take(block, settings)
            if self.export and block < self._scenario.blocks:
                self.export(unscaled[None])
            if settings is not self._scaled_for:
                users = [user_of(settings, user) for user in range(self.rows.users)]
                self._active = sealed(np.array([user.active for user in users]))
                self._factors = _scale(settings, self.rows)
                self._constraints = _constraints_of(settings)
                self._scaled_for = settings
            if not _scale_links(unscaled, self._factors, channel, gains):
                raise InputError(
                    f"a gain over noise is {gains.max():.3g}; the limit is {LARGEST:g}."
                )
            self.true = Conditions(
                block,
                settings,
                self._constraints,
                self._active,
                sealed(channel),
                wrap_gains(sealed(gains)),
                sealed(weights),
                sealed(places),
            )

    def change(self, settings: Settings, keys: Collection[str]) -> None:
        self.settings = settings
        self._ahead.changed_keys.update(filter(_SHAPES_A_SPAN.search, keys))

    @property
    def places(self) -> Places:
        """Of the relay and the users, also before the first block."""
        return self.true.places if self._scaled_for else self._ahead.layout.places


class _Lookahead:
    """Each block's channel, weights and places. They are worked out a span of blocks ahead.

    A span ends where an event is due. Where a script changes what it rests on, the rest of it is
    taken back, and spans start short again.
    """

    def __init__(self, scenario: Scenario, settings: Settings, rows: LinkRows) -> None:
        self.layout = Layout(settings, scenario.seed)
        self.changed_keys: set[str] = set()
        self._links: Links | _Replay = (
            Links(settings, scenario.seed, rows)
            if scenario.channel.trace is None
            else _Replay(scenario, rows)
        )
        self._scripted, self._mobile = bool(scenario.scripts), False
        gains = rows.shape[0] * max(rows.subcarriers, 32)
        self._length = self._longest = min(_SPAN_BLOCKS, max(1, _SPAN_GAINS // gains))
        due = {
            -(-ticks(event.at_ms) // block_ticks(scenario.system))
            for event in scenario.events
            if any(map(_SHAPES_A_SPAN.search, event.set))
        }
        # One block past the end is for a last observation.
        self._stops = sorted({*due, scenario.blocks, scenario.blocks + 1})
        self._first = self._end = 0  # the span's blocks

    def take(self, block: int, settings: Settings) -> tuple[Complexes, Floats, Places]:
        if self.changed_keys:
            if block < self._end:
                self.layout.rewind(block - self._first, self._end - block)
                self._links.rewind(block - self._first)
                self._length, self._end = 1, block
            self.layout.update(settings, self.changed_keys)
            self.changed_keys.clear()
        if block == self._end:
            self._start_span(block)
        row = block - self._first
        return self._channels[row], self._tracks.weights[row], self._tracks.places[row]

    def _start_span(self, block: int) -> None:
        unsure = self._scripted and not (self.layout.can_rewind and self._links.can_rewind)
        stop = self._stops[bisect_right(self._stops, block)]
        count = 1 if unsure else min(stop - block, self._length)
        self._first, self._end = block, block + count
        self._length = min(2 * self._length, self._longest)
        self._tracks = self.layout.advance(count)
        self._mobile |= self.layout.anybody_moves
        self._channels = self._links.advance(self._tracks, self._mobile)
        self._channels.setflags(write=False)  # so that copies of the run share it


class _Replay:
    """A trace in the place of `Links`."""

    can_rewind = True

    def __init__(self, scenario: Scenario, rows: LinkRows) -> None:
        self._channels = replayed(scenario)
        if self._channels.shape[1:] != rows.shape:
            raise InputError(f"{scenario.channel.trace} has changed since the scenario was loaded.")
        rng = stream(scenario.seed, Purpose.TRACE_START)
        self._first = self._next = int(rng.integers(start_count(scenario)))

    def advance(self, tracks: Tracks, mobile: bool) -> Complexes:
        self._first, self._next = self._next, self._next + len(tracks.places)
        return self._channels[np.arange(self._first, self._next) % len(self._channels)]

    def rewind(self, used: int) -> None:
        self._next = self._first + used


def _constraints_of(settings: Settings) -> Constraints:
    def linear(table: System | Transmitter) -> float | None:
        if table.power_dbm is not None:
            return watts(table.power_dbm)
        return None if table.power_db is None else 10 ** (table.power_db / 10)

    budget, source, relay = linear(settings.system), linear(settings.source), linear(settings.relay)
    if budget is None and relay is None:
        relay = 0.0  # the scenario's rules let this pass only where the relay is not in use
    rates = settings.link.rates if settings.link.coding == "ideal" else "shannon"
    return checked_constraints(settings.system.protocol, budget, source, relay, rates)


def _scale(settings: Settings, rows: LinkRows) -> Floats:
    """Each link's amplitude factor for antennas, blockage, absence, noise and the coding gap."""
    system, relay = settings.system, settings.relay
    source_db, user_db = settings.source.antenna_gain_db, settings.users.antenna_gain_db
    relay_noise_db = 0.0
    if in_watts(settings) and relay.noise_figure_db is not None:
        relay_noise_db = relay.noise_figure_db - system.noise_figure_db
    loss_db, present = np.zeros((2, rows.shape[0]))
    loss_db[rows.sr] = relay.blockage_db + relay_noise_db - source_db - relay.antenna_gain_db
    present[rows.sr] = relay.enabled
    for index in range(rows.users):
        user, su, ru = user_of(settings, index), rows.su + index, rows.ru + index
        loss_db[su] = user.source_blockage_db - source_db - user_db
        loss_db[ru] = user.relay_blockage_db - relay.antenna_gain_db - user_db
        present[su], present[ru] = user.active, user.active and relay.enabled
    noise = noise_w(unit_hz(system), system.noise_figure_db) if in_watts(settings) else 1.0
    return present * 10 ** (-(loss_db + settings.link.gap_db) / 20) / np.sqrt(noise)


@kernel
def _scale_links(unscaled: Complexes, factors: Floats, channel: Complexes, gains: Floats) -> bool:
    """Set channel = unscaled · its link's factor, and gains = |channel|². Are all in range?"""
    in_range = True
    for link in range(channel.shape[0]):
        factor = factors[link]
        for k in range(channel.shape[1]):
            scaled = complex(unscaled[link, k].real * factor, unscaled[link, k].imag * factor)
            gain = power_of(scaled)
            channel[link, k], gains[link, k] = scaled, gain
            in_range &= gain <= LARGEST
    return in_range
