"""The true state of each block, worked out many blocks at a time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..channel.propagation import Places, noise_w, watts
from ..link.reception import scale_links
from ..model.checks import LARGEST
from ..model.gains import Gains, wrap_gains
from ..scenario.load import trace_of
from ..scenario.schema import (
    Scenario,
    Settings,
    System,
    block_ticks,
    settings_of,
    ticks,
    unit_hz,
    user_of,
)
from ..support.arrays import Complexes, Floats
from ..support.errors import InputError
from ..traces.trace import channels_of
from .layout import Layout
from .links import Links

_SPAN_GAINS = 2**19  # worked out at once
_SPAN_BLOCKS = 256


class Conditions(NamedTuple):
    """What holds throughout one block."""

    settings: Settings
    power: float
    active: NDArray[np.bool_]
    channel: Complexes
    """[1 + 2U, K] in rows sr, su, ru, over the amplitude of the noise and the coding gap."""
    gains: Gains
    weights: Floats
    places: Places


class World:
    """Hands out `Conditions`. A change to `settings` shows from the next block on."""

    def __init__(self, scenario: Scenario) -> None:
        self.settings = settings_of(scenario)
        self.changed_keys: set[str] = set()
        self.layout = Layout(self.settings, scenario.seed)
        self.export: Callable[[Complexes], None] | None = None
        self._trace = trace_of(scenario)
        if self._trace and self._trace.h_su.shape[1:] != _size(scenario):
            raise InputError(f"{scenario.channel.trace} has changed since the scenario was loaded.")
        self._links = Links(self.settings, scenario.seed)
        self._mobile = False
        self._scenario = scenario

    def blocks(self) -> Iterator[Conditions]:
        """Every block of the run, and the one after it, for a last observation."""
        scenario, first = self._scenario, 0
        # Working ahead must stop wherever something may change, which for a script is anywhere.
        gains = (1 + 2 * scenario.users.count) * max(scenario.system.subcarriers, 32)
        longest = 1 if scenario.scripts else max(1, _SPAN_GAINS // gains)
        length = block_ticks(scenario.system)
        stops = {-(-ticks(event.at_ms) // length) for event in scenario.events}
        for stop in sorted({min(stop, scenario.blocks) for stop in stops} | {scenario.blocks}):
            while first < stop:
                count = min(stop - first, longest, _SPAN_BLOCKS)
                yield from self._span(first, count)
                first += count
        yield from self._span(first, 1)

    def _span(self, first: int, count: int) -> Iterator[Conditions]:
        settings = self.settings
        if self.changed_keys:
            self.layout.update(settings, self.changed_keys)
            self.changed_keys.clear()
        tracks = self.layout.advance(count)
        self._mobile |= self.layout.anybody_moves
        if self._trace:
            channel = channels_of(self._trace)[np.arange(first, first + count) % self._trace.blocks]
        else:
            channel = self._links.advance(tracks, self._mobile)
        if self.export and first < self._scenario.blocks:
            self.export(channel)

        active = np.array([user_of(settings, user).active for user in range(settings.users.count)])
        gains = np.empty(channel.shape)
        scale_links(channel, _scale(settings, active), gains)
        if not gains.max() <= LARGEST:
            raise InputError(f"a gain over noise is {gains.max():.3g}; the limit is {LARGEST:g}.")
        for array in (active, gains, tracks.weights, tracks.places):
            array.flags.writeable = False
        power = budget(settings.system)
        for block in zip(
            channel, map(wrap_gains, gains), tracks.weights, tracks.places, strict=True
        ):
            yield Conditions(settings, power, active, *block)


def budget(system: System) -> float:
    """In watts with `power_dbm`, otherwise in units of the noise power."""
    return (
        10 ** ((system.power_db or 0) / 10) if system.power_dbm is None else watts(system.power_dbm)
    )


def _size(settings: Settings) -> tuple[int, int]:
    return settings.users.count, settings.system.subcarriers


def _scale(settings: Settings, active: NDArray[np.bool_]) -> Floats:
    """Each link's amplitude factor for blockage, absence, noise and the coding gap."""
    system, relay = settings.system, settings.relay
    users = [user_of(settings, user) for user in range(settings.users.count)]
    blockage_db = [
        relay.blockage_db,
        *(user.source_blockage_db for user in users),
        *(user.relay_blockage_db for user in users),
    ]
    present = np.concatenate([[relay.enabled], active, active & relay.enabled])
    noise = 1.0 if system.power_dbm is None else noise_w(unit_hz(system), system.noise_figure_db)
    return present * 10 ** (-(np.array(blockage_db) + settings.link.gap_db) / 20) / np.sqrt(noise)
