"""Channel reports: measured each period, with an error, and known after a delay."""

from collections.abc import Iterator
from functools import partial
from itertools import count

import numpy as np

from ..model.gains import Gains, links_of, wrap_gains
from ..scenario.schema import ticks
from ..support.arrays import Complexes, sealed
from .cell import Cell, Process
from .clock import Phase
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
        yield cell.clock.at(tick, Phase.CSI)
        channel, gains = cell.true.channel, cell.true.gains
        if csi.error_db is not None:
            channel = sealed(channel + _error(next(noises), gains, csi.error_db))
            gains = wrap_gains(sealed(np.abs(channel) ** 2))
        if delay:
            arrival = cell.clock.at(tick + delay, Phase.CSI)
            arrival.callbacks.append(partial(arrive, Report(channel, gains, tick)))
        else:
            arrive(Report(channel, gains, tick))


def _white_noises(cell: Cell) -> Iterator[Complexes]:
    """For each report, [1 + 2U, K] of variance 2. Many are drawn at once, which is quicker."""
    rngs = link_streams(cell.seed, Purpose.ESTIMATION, cell.users)
    shape = max(1, _NOISES_AT_ONCE // (len(rngs) * cell.subcarriers)), 2 * cell.subcarriers
    while True:
        yield from np.stack([rng.standard_normal(shape) for rng in rngs], axis=1).view(complex)


def _error(noise: Complexes, gains: Gains, error_db: float) -> Complexes:
    """In proportion to each link's mean power over its subcarriers."""
    mean_power = links_of(gains).sum(axis=1, keepdims=True) / noise.shape[1]
    return np.sqrt(10 ** (error_db / 10) * mean_power / 2) * noise
