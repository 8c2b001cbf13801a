"""Channel reports: measured each period, with an error, and known after a delay."""

import math
from collections import deque

import numpy as np

from ..link.history import mean_power
from ..link.reception import power_of
from ..model.gains import wrap_gains
from ..model.links import LinkRows
from ..scenario.schema import Scenario, block_ticks, has_perfect_csi, ticks
from ..support.arrays import Complexes, Floats, sealed
from ..support.jit import kernel
from .clock import Clock, Phase, Process
from .knowledge import Knowledge, Report
from .streams import Purpose, link_streams
from .world import World

_NOISES_AT_ONCE = 2**14  # many are quicker to draw


class Reports:
    """The only writer of `knowledge`."""

    def __init__(self, scenario: Scenario, rows: LinkRows, knowledge: Knowledge) -> None:
        csi, self._rows, self._knowledge = scenario.csi, rows, knowledge
        self._block_ticks, self._delay = block_ticks(scenario.system), ticks(csi.delay_ms)
        every_block = has_perfect_csi(scenario) or not ticks(csi.period_ms)
        self._period = self._block_ticks if every_block else ticks(csi.period_ms)
        self._error = 0.0 if csi.error_db is None else 10 ** (csi.error_db / 10)
        self._rngs = link_streams(scenario.seed, Purpose.ESTIMATION, rows) if self._error else []
        self._noises: deque[Complexes] = deque()
        self._under_way: deque[Report] = deque()

    def hear_pilots(self, clock: Clock, world: World) -> Process:
        """Between sparse reports, they still show how fast the channel moves."""
        if self._period > self._block_ticks:
            for moment in clock.every(self._block_ticks, Phase.PILOTS):
                yield moment
                self._knowledge.hear_pilots(world.true.gains)

    def measure(self, clock: Clock, world: World) -> Process:
        send = self._under_way.append if self._delay else self._knowledge.receive
        for moment in clock.every(self._period, Phase.MEASUREMENT):
            tick = (yield moment) * self._period
            channel, gains = world.true.channel, world.true.gains
            if self._error:
                noisy, noisy_gains = self._white_noise(), np.empty(channel.shape)
                _add_channel(noisy, channel, self._error, noisy_gains)
                channel, gains = sealed(noisy), wrap_gains(sealed(noisy_gains), self._rows)
            send(Report(channel, gains, tick))

    def deliver(self, clock: Clock) -> Process:
        if self._delay:
            for moment in clock.every(self._period, Phase.REPORT, self._delay):
                yield moment
                self._knowledge.receive(self._under_way.popleft())

    def _white_noise(self) -> Complexes:
        """For every link, of variance 2."""
        if not self._noises:
            shape = max(1, _NOISES_AT_ONCE // self._rows.size), 2 * self._rows.subcarriers
            draws = [rng.standard_normal(shape) for rng in self._rngs]
            self._noises.extend(np.stack(draws, axis=1).view(complex))
        return self._noises.popleft()


@kernel
def _add_channel(noise: Complexes, channel: Complexes, error: float, gains: Floats) -> None:
    """Turn `noise` into the report, whose error follows each link's mean power, and set `gains`."""
    for link in range(len(channel)):
        deviation = math.sqrt(error * mean_power(channel[link]) / 2)
        for k in range(channel.shape[1]):
            noise[link, k] = channel[link, k] + deviation * noise[link, k]
            gains[link, k] = power_of(noise[link, k])
