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
from ..model.gains import Gains, layout_of, wrap_gains
from ..model.links import LinkRows
from ..scenario.replay import replayed, replayed_rows, start_count
from ..scenario.schema import (
    Scenario,
    Settings,
    System,
    Transmitter,
    block_ticks,
    in_watts,
    relays_of,
    rows_in,
    settings_of,
    ticks,
    unit_hz,
    user_of,
)
from ..solvers.solution import Solution
from ..solvers.solve import bound_within, solve_within
from ..support.arrays import Complexes, Floats, sealed
from ..support.errors import InputError
from ..support.jit import kernel
from .clock import Clock, Phase, Process
from .layout import Layout, Tracks
from .links import Links
from .neighbours import Interference
from .streams import Purpose, link_ends, links_in, stream

_SPAN_GAINS = 2**19  # worked out at once
_SPAN_BLOCKS = 256
_SHAPES_A_SPAN = re.compile(r"position_m|mobility|\.weight$|\.active$")  # keys, when they change


class Conditions(NamedTuple):
    """What holds throughout one block. Its arrays are sealed, and so may be handed to anyone."""

    block: int
    settings: Settings
    constraints: Constraints
    """Powers are in watts with `power_dbm`, and otherwise in units of the noise power."""
    power: float
    """The most that the budget and the limits allow in all."""
    active: NDArray[np.bool_]
    relays_on: NDArray[np.bool_]
    relay_must_decode: bool
    """Whether a pair is lost with its first hop, even if the user could decode it."""
    channel: Complexes
    """Of every link, over the amplitude of noise, interference and the coding gap."""
    gains: Gains
    weights: Floats
    places: Places

    def violation(self, allocation: Allocation) -> str | None:
        return violation(allocation, layout_of(self.gains), self.constraints)

    def solve(self, weights: Floats, tolerance: float | None) -> Solution:
        """On the true channel, with no back-off. On the LDPC link, with no loss but overhead."""
        found = solve_within(self.gains, weights, self.constraints, tolerance)
        if self.settings.link.coding == "ldpc":
            share = 1 - self.settings.link.overhead
            found.wsr, found.bound = share * found.wsr, share * found.bound
            found.rates = share * found.rates
        return found

    def bound(self, tolerance: float | None) -> float:
        """That of `solve`, for the block's weights."""
        if self.settings.link.coding == "ldpc":
            return self.solve(self.weights, tolerance).bound
        return bound_within(self.gains, self.weights, self.constraints, tolerance)


class World:
    """A change of the settings shows from the next block on."""

    true: Conditions
    """Of the block under way."""

    def __init__(self, scenario: Scenario) -> None:
        self.settings = settings_of(scenario)
        self.rows = rows_in(scenario)
        self.export: Callable[[Complexes], None] | None = None
        """If set, it is given each block's channel [1, links, K] before blockage and noise."""
        self._scenario, self._ahead = scenario, _Lookahead(scenario, self.settings, self.rows)
        start = _constraints_of(self.settings)
        slot_power = min(start.source_limit, start.power / 2)
        self._neighbours = Interference(scenario, slot_power) if scenario.neighbours.rings else None
        self._receivers = link_ends(self.rows)[1]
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
                self._follow(settings)
            if self._neighbours:
                interference = self._neighbours.heard(block, places) * self._over_noise
                unscaled = unscaled / np.sqrt(1 + interference)[self._receivers]
            if not _scale_links(unscaled, self._factors, channel, gains):
                raise InputError(
                    f"a gain over noise is {gains.max():.3g}; the limit is {LARGEST:g}."
                )
            links = sealed(channel), wrap_gains(sealed(gains), self.rows)
            self.true = Conditions(block, *self._standing, *links, sealed(weights), sealed(places))

    def change(self, settings: Settings, keys: Collection[str]) -> None:
        self.settings = settings
        self._ahead.changed_keys.update(filter(_SHAPES_A_SPAN.search, keys))

    @property
    def places(self) -> Places:
        """Of the relays and the users, also before the first block."""
        return self.true.places if self._scaled_for else self._ahead.layout.places

    def _follow(self, settings: Settings) -> None:
        """Work out what changes only with the settings."""
        active = [user_of(settings, user).active for user in range(self.rows.users)]
        relays_on = [relay.enabled for relay in relays_of(settings)]
        constraints = _constraints_of(settings)
        power = min(constraints.power, sum(constraints.limits))
        # Otherwise the source's own repeat, or a code across pairs, could pass the bound.
        limited = constraints.table is not None and constraints.source_limit < math.inf
        must_decode = limited or settings.link.coding == "ldpc"
        self._standing = (
            settings,
            constraints,
            power,
            sealed(np.array(active)),
            sealed(np.array(relays_on)),
            must_decode,
        )
        heard = _over_noise(settings)
        self._factors, self._scaled_for = _scale(settings, self.rows, heard), settings
        self._over_noise = heard[:, None]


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
        if replayed_rows(scenario) != rows:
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

    budget, source = linear(settings.system), linear(settings.source)
    # With no budget, the scenario's rules let a relay go without a limit only if it is not in use.
    unset = 0.0 if budget is None else math.inf
    limits = [unset if limit is None else limit for limit in map(linear, relays_of(settings))]
    relay = limits[0] if len(set(limits)) == 1 else limits
    rates = settings.link.rates if settings.link.coding != "ldpc" else "shannon"
    return checked_constraints(settings.system.protocol, budget, source, relay, rates, len(limits))


def _over_noise(settings: Settings) -> Floats:
    """The antenna gain of each relay and then each user, over its noise on one unit."""
    system, users = settings.system, settings.users
    figures_db = [relay.noise_figure_db for relay in relays_of(settings)] + [None] * users.count
    gains_db = [relay.antenna_gain_db for relay in relays_of(settings)]
    gains = 10 ** (np.array(gains_db + [users.antenna_gain_db] * users.count) / 10)
    if not in_watts(settings):
        return gains
    figures = (system.noise_figure_db if own is None else own for own in figures_db)
    return gains / [noise_w(unit_hz(system), figure_db) for figure_db in figures]


def _scale(settings: Settings, rows: LinkRows, over_noise: Floats) -> Floats:
    """Each link's amplitude factor for antennas, blockage, absence, noise and the coding gap."""
    relays, source_db, gains_db = relays_of(settings), settings.source.antenna_gain_db, []
    for kind, relay_index, user_index in links_in(rows):
        relay, user = relays[relay_index], user_of(settings, user_index)
        is_up, gain_db = {
            "sr": (relay.enabled, source_db - relay.blockage_db),
            "su": (user.active, source_db - user.source_blockage_db),
            "ru": (relay.enabled and user.active, relay.antenna_gain_db - user.relay_blockage_db),
        }[kind]
        gains_db.append(gain_db - settings.link.gap_db if is_up else -math.inf)
    return 10 ** (np.array(gains_db) / 20) * np.sqrt(over_noise[link_ends(rows)[1]])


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
