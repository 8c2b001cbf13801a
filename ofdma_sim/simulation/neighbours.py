"""Interference from the neighbouring sites. They never react to our cell."""

import numpy as np

from ..channel.propagation import Places, hexagonal_sites
from ..scenario.schema import Scenario, block_ticks, ticks
from ..support.arrays import Floats
from .links import PathLoss
from .streams import Purpose, stream


class Interference:
    def __init__(self, scenario: Scenario, slot_power: float) -> None:
        """Each sends `slot_power`, our source's at the start, whatever ours does later."""
        antenna_gain = 10 ** (scenario.source.antenna_gain_db / 10)
        self._unit_power = slot_power * antenna_gain / scenario.system.subcarriers
        self._keys = keys = scenario.neighbours
        self._sites = hexagonal_sites(keys.rings, keys.distance_m)[:, None]
        self._rng = stream(scenario.seed, Purpose.NEIGHBOURS)
        # One for each receiver, so that further relays or users change no other's.
        self._fading_rngs = [
            stream(scenario.seed, Purpose.NEIGHBOURS, kind, index)
            for kind, count in enumerate((scenario.relay.count, scenario.users.count))
            for index in range(count * keys.fading)
        ]
        self._path_loss, self._subcarriers = (
            PathLoss(scenario, scenario.seed),
            scenario.system.subcarriers,
        )
        self._hold_blocks = -(-ticks(keys.hold_ms) // block_ticks(scenario.system))
        self._places = np.zeros(0, complex)

    def heard(self, block: int, places: Places) -> Floats:
        """The power that arrives on each unit, [relays and users, K]."""
        if moved := not np.array_equal(places, self._places):
            # A relay stands where it sees its own source, so other sites reach it as they do users.
            loss_db = self._path_loss("su", self._sites, places, (-1, np.arange(len(places))))
            self._places, self._path_gains = places, 10 ** (-loss_db / 10)
        if drawn := block % self._hold_blocks == 0:
            shape = len(self._sites), 1, self._subcarriers
            fading = [rng.standard_exponential(shape) for rng in self._fading_rngs]
            in_use = self._rng.random(shape) < self._keys.load
            self._use = in_use * (np.hstack(fading) if fading else 1.0)
        if moved or drawn:
            self._heard = self._unit_power * (self._path_gains[..., None] * self._use).sum(axis=0)
        return self._heard
