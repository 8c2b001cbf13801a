"""Channel reports: measured each period, with an error, and known after a delay."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import count

import numpy as np

from ..link.reception import power_of
from ..model.gains import wrap_gains
from ..scenario.schema import ticks
from ..support.arrays import Complexes, Floats, sealed
from ..support.jit import kernel
from .cell import Cell, Process
from .clock import Moment, Phase
from .knowledge import Report
from .streams import Purpose, link_streams

_NOISES_AT_ONCE = 2**14


def report_channels(cell: Cell) -> Process:
    csi = cell.scenario.csi
    delay = ticks(csi.delay_ms)
    noises = _white_noises(cell)

    def arrive(report: Report, _: object = None) -> None:
        cell.knowledge.receive(report)

    for tick in count(0, ticks(csi.period_ms) or cell.block_ticks):
        yield Moment(cell.clock, tick, Phase.CSI)
        channel, gains = cell.true.channel, cell.true.gains
        if csi.error_db is not None:
            noisy, noisy_gains = next(noises), np.empty(channel.shape)
            _add_channel(noisy, channel, 10 ** (csi.error_db / 10), noisy_gains)
            channel, gains = sealed(noisy), wrap_gains(sealed(noisy_gains))
        if delay:
            arrival = Moment(cell.clock, tick + delay, Phase.CSI)
            arrival.callbacks.append(partial(arrive, Report(channel, gains, tick)))
        else:
            arrive(Report(channel, gains, tick))


def _white_noises(cell: Cell) -> Iterator[Complexes]:
    """For each report, [1 + 2U, K] of variance 2. Many are drawn at once, which is quicker."""
    rngs = link_streams(cell.seed, Purpose.ESTIMATION, cell.users)
    shape = max(1, _NOISES_AT_ONCE // (len(rngs) * cell.subcarriers)), 2 * cell.subcarriers
    while True:
        yield from np.stack([rng.standard_normal(shape) for rng in rngs], axis=1).view(complex)


@kernel
def _add_channel(noise: Complexes, channel: Complexes, error: float, gains: Floats) -> None:
    """Turn `noise` into the report, whose error follows each link's mean power, and set `gains`."""
    for link in range(len(channel)):
        power = 0.0
        for k in range(channel.shape[1]):
            power += power_of(channel[link, k])
        deviation = math.sqrt(error * power / channel.shape[1] / 2)
        for k in range(channel.shape[1]):
            noise[link, k] = channel[link, k] + deviation * noise[link, k]
            gains[link, k] = power_of(noise[link, k])
