"""Channel reports: measured each period, with an error, and known after a delay."""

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


def report_channels(cell: Cell) -> Process:
    csi = cell.scenario.csi
    delay = ticks(csi.delay_ms)
    rngs = [] if csi.error_db is None else link_streams(cell.seed, Purpose.ESTIMATION, cell.users)

    def arrive(report: Report, _: object = None) -> None:
        cell.knowledge.receive(report)

    for tick in count(0, ticks(csi.period_ms) or cell.block_ticks):
        yield cell.clock.at(tick, Phase.CSI)
        channel, gains = cell.true.channel, cell.true.gains
        if csi.error_db is not None:
            channel = sealed(channel + _error(rngs, gains, csi.error_db))
            gains = wrap_gains(sealed(np.abs(channel) ** 2))
        if delay:
            arrival = cell.clock.at(tick + delay, Phase.CSI)
            arrival.callbacks.append(partial(arrive, Report(channel, gains, tick)))
        else:
            arrive(Report(channel, gains, tick))


def _error(rngs: list[np.random.Generator], gains: Gains, error_db: float) -> Complexes:
    """White, in proportion to each link's mean power over its subcarriers."""
    variance = 10 ** (error_db / 10) * links_of(gains).mean(axis=1, keepdims=True)
    normals = np.array([rng.standard_normal(2 * gains.sr.size) for rng in rngs])
    return (np.sqrt(variance / 2) * normals).view(complex)
