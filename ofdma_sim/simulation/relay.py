"""The relays: they listen in slot 1, and forward in slot 2 what they have decoded."""

import numpy as np

from ..link.codewords import Frame
from ..link.reception import listen_and_forward
from ..model.allocation import named_relays
from ..model.gains import links_of
from ..model.in_use import links_in_use
from ..scenario.schema import Scenario, ticks
from ..support.arrays import Floats, sealed
from .clock import Clock, Phase, Process
from .outcome import EnergyMeter
from .world import World


class Relays:
    """One relay forwards each pair, so arrays over subcarriers serve them all."""

    def __init__(self, scenario: Scenario) -> None:
        system = scenario.system
        self._frame_ticks = ticks(system.frame_ms)
        self._tally = np.zeros((scenario.relay.count, scenario.users.count + 1))
        self.snr = np.zeros(system.subcarriers)
        """Of each first-slot subcarrier in the latest frame."""
        self.forwarded = np.zeros(system.subcarriers)
        """The power on each second-slot subcarrier."""
        self.power = 0.0
        """Their sum."""
        self.energy = EnergyMeter(system)

    def forward(self, clock: Clock, world: World, frame: Frame) -> Process:
        """The channel is constant in a frame, so what they decode is known as slot 1 starts."""
        for moment in clock.every(self._frame_ticks, Phase.RELAY):
            yield moment
            gains = links_in_use(links_of(world.true.gains), world.rows, frame.allocation)
            sent = frame.indices, named_relays(frame.allocation), frame.powers, frame.needed
            self.power = listen_and_forward(
                gains[world.rows.sr], *sent, self.snr, self.forwarded, self._tally
            )
            self.energy.add(self.power)

    def close_block(self) -> Floats:
        """For each relay, the pairs that it forwarded to each user, and last their power in all."""
        tally = sealed(self._tally)
        self._tally.fill(0.0)
        return tally
