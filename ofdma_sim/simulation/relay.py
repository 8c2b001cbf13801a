"""The relay: it listens in slot 1, and forwards in slot 2 what it has decoded."""

import numpy as np

from ..link.codewords import Frame
from ..link.reception import listen_and_forward
from ..scenario.schema import System, ticks
from .clock import Clock, Phase, Process
from .outcome import EnergyMeter
from .world import World


class Relay:
    def __init__(self, system: System) -> None:
        self._frame_ticks = ticks(system.frame_ms)
        self.snr = np.zeros(system.subcarriers)
        """Of each first-slot subcarrier in the latest frame."""
        self.forwarded = np.zeros(system.subcarriers)
        """Its power on each second-slot subcarrier."""
        self.power = 0.0
        """Their sum."""
        self.energy = EnergyMeter(system)

    def forward(self, clock: Clock, world: World, frame: Frame) -> Process:
        """The channel is constant in a frame, so what it will decode is known as slot 1 starts."""
        for moment in clock.every(self._frame_ticks, Phase.RELAY):
            yield moment
            heard = world.true.gains.sr, frame.indices, frame.powers, frame.needed
            self.power = listen_and_forward(*heard, self.snr, self.forwarded)
            self.energy.add(self.power)
