"""The table with a row for each packet, taken from the queues as a run goes."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..scenario.changes import played
from ..scenario.schema import Scenario, Settings, packets_per_ms, settings_of, traffic_of, user_of
from ..simulation.queue import Queue
from ..simulation.records import Columns
from ..support.errors import InputError, SimulationError

MAX_PACKETS = 50_000_000  # 2 GB once loaded

_ROWS_AT_ONCE = 100_000
_ADVICE = "Lower blocks, or leave out --packets: the figures of packets do not need it."


def check_packets(scenario: Scenario) -> None:
    """Refuse a run that is expected to bring more packets than can be stored."""
    end_ms = scenario.blocks * scenario.system.block_ms
    since_ms, per_ms, expected = 0.0, _packets_per_ms(scenario), 0.0
    events = [event for event in scenario.events if event.at_ms < end_ms]
    for event, settings, _ in played(settings_of(scenario), events):
        expected += per_ms * (event.at_ms - since_ms)
        since_ms, per_ms = event.at_ms, _packets_per_ms(settings)
    if (expected := expected + per_ms * (end_ms - since_ms)) > MAX_PACKETS:
        raise InputError(
            f"The run would store about {expected:,.0f} packets, over the limit of "
            f"{MAX_PACKETS:,}. {_ADVICE}"
        )


def _packets_per_ms(settings: Settings) -> float:
    """Of the models for which that is known in advance."""
    packets, frame_ms = 0.0, settings.system.frame_ms
    for user in (u for u in range(settings.users.count) if user_of(settings, u).active):
        traffic = traffic_of(settings, user)
        if traffic.model == "poisson":
            packets += 1000 * traffic.rate_mbps / (8 * traffic.packet_bytes)
        elif traffic.model == "periodic":
            packets += packets_per_ms(traffic)
        elif traffic.model == "constant" and traffic.rate_mbps:
            packets += 1 / frame_ms
        elif traffic.model == "on-off" and traffic.rate_mbps:
            packets += traffic.on_ms / (traffic.on_ms + traffic.off_ms) / frame_ms
    return packets


class PacketLog:
    def __init__(self, queues: Sequence[Queue], frame_ms: float) -> None:
        self._queues, self._frame_ms, self._rows = queues, frame_ms, 0
        for queue in queues:
            queue.fates = []

    def drain(self, last: bool) -> Iterator[Columns]:
        """The packets delivered or lost since the last call, and if `last` those still queued."""
        entries = []
        for user, queue in enumerate(self._queues):
            fates, queue.fates = [*(queue.fates or ()), *(queue.undecided() if last else ())], []
            entries += [(user, *f.packets, f.arrival, f.end, f.delivered) for f in fates]
        user, number, bits, arrival, end, delivered = np.array(entries, float).reshape(-1, 6).T
        alike: Columns = {
            "user": user.astype(np.int64),
            "bits": bits,
            "arrival_ms": arrival * self._frame_ms,
            "delivery_ms": np.where(delivered, end * self._frame_ms, np.nan),
            "loss_ms": np.where(delivered, np.nan, end * self._frame_ms),
            "warmup": arrival < self._queues[0].first_counted,
        }
        ends, rows = number.cumsum(), int(number.sum())
        if not self._rows:  # so that even a table without rows has its columns
            yield {name: values[:0] for name, values in alike.items()}
        self._rows += rows
        if self._rows > MAX_PACKETS:
            raise SimulationError(
                f"The packets have passed the limit of {MAX_PACKETS:,}, so their table lacks the "
                f"last blocks. {_ADVICE}"
            )
        for first in range(0, rows, _ROWS_AT_ONCE):
            fate = ends.searchsorted(np.arange(first, min(first + _ROWS_AT_ONCE, rows)), "right")
            yield {name: values[fate] for name, values in alike.items()}
