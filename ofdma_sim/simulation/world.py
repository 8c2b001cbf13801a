"""The true state of each block, worked out many blocks at a time."""

import math
import re
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..channel.propagation import Places, noise_w, watts
from ..control.observation import shared_budget
from ..link.reception import scale_links
from ..model.allocation import Allocation
from ..model.checks import LARGEST
from ..model.feasibility import broken_rule
from ..model.gains import Gains, wrap_gains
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
from ..solvers.solve import solve_with_margins
from ..support.arrays import Complexes, Floats, sealed
from ..support.errors import InputError
from .layout import Layout, Tracks
from .links import Links
from .streams import Purpose, stream

_SPAN_GAINS = 2**19  # worked out at once
_SPAN_BLOCKS = 256
_SHAPES_A_SPAN = re.compile(r"position_m|mobility|\.weight$|\.active$")  # keys, when they change


class Power(NamedTuple):
    """In watts with `power_dbm`, otherwise in units of the noise power."""

    total: float
    """The most that the budget and the limits allow in all."""
    source_limit: float | None
    relay_limit: float | None


class Conditions(NamedTuple):
    """What holds throughout one block. Its arrays are sealed, and so may be handed to anyone."""

    settings: Settings
    power: Power
    active: NDArray[np.bool_]
    channel: Complexes
    """[1 + 2U, K] in rows sr, su, ru, over the amplitude of the noise and the coding gap."""
    gains: Gains
    weights: Floats
    places: Places

    def broken_rule(self, allocation: Allocation) -> str | None:
        rows, subcarriers = self.channel.shape
        power, protocol = self.power, self.settings.system.protocol
        budget = shared_budget(*power)
        return broken_rule(
            allocation,
            subcarriers,
            rows // 2,
            budget,
            protocol,
            power.source_limit,
            power.relay_limit,
        )

    def solve(self, weights: Floats, tolerance: float | None) -> Solution:
        """On the true channel, with no back-off."""
        rates = self.settings.link.rates
        return solve_with_margins(
            self.gains,
            weights,
            shared_budget(*self.power),
            self.settings.system.protocol,
            source_limit=self.power.source_limit,
            relay_limit=self.power.relay_limit,
            rates=None if rates == "shannon" else rates,
            tolerance=tolerance,
        )


class World:
    """Hands out `Conditions`. A change shows from the next block on."""

    def __init__(self, scenario: Scenario) -> None:
        self.settings = settings_of(scenario)
        self.layout = Layout(self.settings, scenario.seed)
        self.export: Callable[[Complexes], None] | None = None
        self._scenario, self._mobile = scenario, False
        self._layout_keys: set[str] = set()
        self._shape = 1 + 2 * scenario.users.count, scenario.system.subcarriers
        if scenario.channel.trace is None:
            self._links: Links | _Replay = Links(self.settings, scenario.seed)
        else:
            self._links = _Replay(scenario, self._shape)

    def change(self, settings: Settings, keys: Collection[str]) -> None:
        self.settings = settings
        self._layout_keys.update(filter(_SHAPES_A_SPAN.search, keys))

    def blocks(self) -> Iterator[Conditions]:
        """Every block of the run, and the one after it, for a last observation."""
        channel, gains = np.empty(self._shape, complex), np.empty(self._shape)
        settings = None
        for block, (unscaled, weights, places) in enumerate(self._unscaled()):
            if self.export and block < self._scenario.blocks:
                self.export(unscaled[None])
            if settings is not self.settings:
                settings = self.settings
                users = range(settings.users.count)
                active = sealed(np.array([user_of(settings, user).active for user in users]))
                factors, power = _scale(settings, active), _power_of(settings)
            if not scale_links(unscaled, factors, channel, gains):
                raise InputError(
                    f"a gain over noise is {gains.max():.3g}; the limit is {LARGEST:g}."
                )
            yield Conditions(
                settings,
                power,
                active,
                sealed(channel),
                wrap_gains(sealed(gains)),
                sealed(weights),
                sealed(places),
            )

    def _unscaled(self) -> Iterator[tuple[Complexes, Floats, Places]]:
        """Each block's channel, weights and places. They are worked out a span of blocks ahead.

        A span ends where an event is due. Where a script changes what it rests on, the rest of it
        is taken back, and spans start short again.
        """
        scenario, layout, links = self._scenario, self.layout, self._links
        longest = min(
            _SPAN_BLOCKS, max(1, _SPAN_GAINS // (self._shape[0] * max(self._shape[1], 32)))
        )
        stops = {
            -(-ticks(event.at_ms) // block_ticks(scenario.system))
            for event in scenario.events
            if any(map(_SHAPES_A_SPAN.search, event.set))
        }
        first, length = 0, longest
        for stop in sorted({*stops, scenario.blocks, scenario.blocks + 1}):
            while first < stop:
                if self._layout_keys:
                    layout.update(self.settings, self._layout_keys)
                    self._layout_keys.clear()
                unsure = scenario.scripts and not (layout.can_rewind and links.can_rewind)
                count = 1 if unsure else min(stop - first, length)
                tracks = layout.advance(count)
                self._mobile |= layout.anybody_moves
                span = zip(
                    links.advance(tracks, self._mobile), tracks.weights, tracks.places, strict=True
                )
                length = min(2 * length, longest)
                for used, block in enumerate(span, 1):
                    yield block
                    if self._layout_keys and used < count:
                        layout.rewind(used, count - used)
                        links.rewind(used)
                        length = 1
                        break
                first += used


class _Replay:
    """A trace in the place of `Links`."""

    can_rewind = True

    def __init__(self, scenario: Scenario, shape: tuple[int, int]) -> None:
        self._channels = replayed(scenario)
        if self._channels.shape[1:] != shape:
            raise InputError(f"{scenario.channel.trace} has changed since the scenario was loaded.")
        rng = stream(scenario.seed, Purpose.TRACE_START)
        self._first = self._next = int(rng.integers(start_count(scenario)))

    def advance(self, tracks: Tracks, mobile: bool) -> Complexes:
        self._first, self._next = self._next, self._next + len(tracks.places)
        return self._channels[np.arange(self._first, self._next) % len(self._channels)]

    def rewind(self, used: int) -> None:
        self._next = self._first + used


def _power_of(settings: Settings) -> Power:
    def linear(table: System | Transmitter) -> float | None:
        if table.power_dbm is not None:
            return watts(table.power_dbm)
        return None if table.power_db is None else 10 ** (table.power_db / 10)

    budget, source, relay = linear(settings.system), linear(settings.source), linear(settings.relay)
    if budget is None and relay is None:
        relay = 0.0  # the scenario's rules let this pass only where the relay is not in use
    by_limits = math.inf if source is None or relay is None else 2 * source + relay
    return Power(by_limits if budget is None else min(budget, by_limits), source, relay)


def _scale(settings: Settings, active: NDArray[np.bool_]) -> Floats:
    """Each link's amplitude factor for antennas, blockage, absence, noise and the coding gap."""
    system, relay = settings.system, settings.relay
    users = [user_of(settings, user) for user in range(settings.users.count)]
    source_db, user_db = settings.source.antenna_gain_db, settings.users.antenna_gain_db
    relay_noise_db = 0.0
    if in_watts(settings) and relay.noise_figure_db is not None:
        relay_noise_db = relay.noise_figure_db - system.noise_figure_db
    loss_db = [
        relay.blockage_db + relay_noise_db - source_db - relay.antenna_gain_db,
        *(user.source_blockage_db - source_db - user_db for user in users),
        *(user.relay_blockage_db - relay.antenna_gain_db - user_db for user in users),
    ]
    present = np.concatenate([[relay.enabled], active, active & relay.enabled])
    noise = noise_w(unit_hz(system), system.noise_figure_db) if in_watts(settings) else 1.0
    return present * 10 ** (-(np.array(loss_db) + settings.link.gap_db) / 20) / np.sqrt(noise)
