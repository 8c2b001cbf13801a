"""Further parts of an observation. Each is called once a block, and gives a row for each part."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from ofdma_sim import Observation
from ofdma_sim.control.schedulers import rates_alone
from ofdma_sim.link.reception import power_of
from ofdma_sim.model.gains import layout_of
from ofdma_sim.model.links import LinkRows
from ofdma_sim.support.arrays import Complexes, Floats
from ofdma_sim.support.jit import kernel

_TINY = 1e-300
_LEAST_RATE = 1e-4
_RATE_MEMORY, _GROWTH_MEMORY = 50, 3  # blocks
_MOST_LOAD = 3  # blocks; so that one user in a deep fade does not hide the others' load
_RUNS = 256  # remembered at a time


class Acks:
    """What the last block's acknowledgements said, and the back-off in force."""

    parts: ClassVar = ("codewords", "failed", "backoff")

    def __call__(self, observation: Observation) -> Any:
        codewords = observation.codewords
        return (
            np.log10(1 + codewords),
            observation.failed_codewords / np.maximum(codewords, 1),
            observation.backoff_db / 10,
        )


class Uncertainty:
    """The share of error in the expected power of a user's links, in bels. Relays are pooled."""

    parts: ClassVar = ("sr_error", "su_error", "ru_error")

    def __call__(self, observation: Observation) -> Any:
        rows = layout_of(observation.gains)
        shares = np.empty((len(self.parts), rows.users))
        _error_shares(observation.channel, observation.error_variance, (*rows,), shares)
        return shares


@kernel
def _error_shares(
    channel: Complexes, variance: Floats, layout: tuple[int, ...], shares: Floats
) -> None:
    rows = LinkRows(*layout)
    for u in range(rows.users):
        sr, su = range(rows.sr, rows.su), range(rows.su + u, rows.su + u + 1)
        for kind, links in enumerate((sr, su, range(rows.ru + u, len(channel), rows.users))):
            error = known = 0.0
            for link in links:
                for k in range(rows.subcarriers):
                    error, known = error + variance[link, k], known + power_of(channel[link, k])
            shares[kind, u] = math.log10(error / (known + error + _TINY) + _TINY)


class Trends:
    """Where each user's channel and queue are heading. It remembers each run's earlier blocks."""

    parts: ClassVar = (
        "rate",
        "rate_change",
        "rate_excess",
        "queue_growth",
        "drain",
        "others_drain",
    )

    def __init__(self) -> None:
        # By a run's own random stream, so that one policy can serve several runs in turn.
        self._runs: dict[np.random.Generator | None, _Trend] = {}

    def __call__(self, observation: Observation) -> Any:
        trend = self._runs.pop(observation.rng, None)
        if trend is None and observation.block:
            trend = self._runs.pop(None, None)
        if trend is None or not 0 <= observation.block - trend.block <= 1:
            trend = _Trend()
        self._runs[observation.rng] = trend
        if len(self._runs) > _RUNS:
            del self._runs[next(iter(self._runs))]
        if observation.block != trend.block:
            trend.advance(observation)
        return trend.rows

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of a run has a new stream, so the latest run's memory waits for it under None."""
        latest = list(self._runs.values())[-1:]
        return Trends, (), {"_runs": {None: latest[0]} if latest else {}}


class _Trend:
    def __init__(self) -> None:
        self.block, self._blocks = -1, 0

    def advance(self, observation: Observation) -> None:
        subcarriers, queues = observation.gains.subcarriers, observation.queue_bits
        if not self._blocks:
            self._memory = np.zeros((len(queues), 4))
        self.block, self._blocks = observation.block, self._blocks + 1
        self.rows = np.empty((len(Trends.parts), len(queues)))
        now = rates_alone(observation), queues, subcarriers, observation.block_bits
        _follow_trends(*now, self._blocks, self._memory, self.rows)


@kernel
def _follow_trends(
    rates: Floats,
    queues: Floats,
    subcarriers: int,
    block_bits: int,
    blocks: int,
    memory: Floats,
    rows: Floats,
) -> None:
    """`memory` holds each user's last rate in bels, its mean, its last queue, and its growth."""
    drains = 0.0
    for u in range(len(rates)):
        rate = rates[u] / subcarriers + _LEAST_RATE
        bels, capacity = math.log10(rate), rate * block_bits * subcarriers
        queue = queues[u] if queues[u] < math.inf else 0.0
        last_bels, mean, last_queue, growth = memory[u]
        if blocks == 1:
            last_bels, mean, last_queue = bels, bels, queue
        mean += (bels - mean) / min(blocks, _RATE_MEMORY)
        growth += ((queue - last_queue) / capacity - growth) / _GROWTH_MEMORY
        memory[u, 0], memory[u, 1], memory[u, 2], memory[u, 3] = bels, mean, queue, growth
        rows[0, u], rows[1, u], rows[2, u] = bels, math.tanh(10 * (bels - last_bels)), bels - mean
        rows[3, u], rows[4, u] = math.tanh(growth), queue / capacity
        drains += rows[4, u]
    for u in range(len(rates)):
        rows[4, u], rows[5, u] = math.log10(1 + rows[4, u]), math.log10(1 + drains - rows[4, u])


class Retransmissions:
    """The bits that are known to have failed, and wait for HARQ to send them again."""

    parts: ClassVar = ("retransmission",)

    def __call__(self, observation: Observation) -> Any:
        return (np.log10(1 + observation.retransmission_bits / observation.block_bits),)


class Deadlines:
    """How near each user's deadline is, and how much of a block its bits would take."""

    parts: ClassVar = (
        "urgency",
        "last_chance",
        "sendable",
        "under_way",
        "load",
        "others_load",
        "others_urgent",
    )

    def __call__(self, observation: Observation) -> Any:
        block_ms = observation.frame_ms * observation.frames_per_block
        queue, sendable = (
            np.where(np.isinf(observation.queue_bits), 0, bits)
            for bits in (observation.queue_bits, observation.sendable_bits)
        )
        delay_ms = (observation.waited_ms + block_ms) * (queue > 0)
        urgency = np.minimum(delay_ms / observation.deadline_ms, 1)
        rate = rates_alone(observation) + _LEAST_RATE * observation.gains.subcarriers
        load = np.minimum(sendable / (rate * observation.block_bits), _MOST_LOAD)
        urgent = load * urgency**2
        return (
            urgency,
            (queue > 0) & (delay_ms + observation.frame_ms > observation.deadline_ms * (1 + 1e-9)),
            np.log2(1 + sendable / (observation.block_bits * observation.gains.subcarriers)),
            (queue - sendable - observation.retransmission_bits).clip(0) / (queue + _TINY),
            load,
            np.log2(1 + load.sum() - load),
            np.log2(1 + urgent.sum() - urgent),
        )


class Report:
    """The complex report or prediction with its error variance, at the SNR of equal power."""

    parts: ClassVar = ("channel_real", "channel_imag", "error_variance")

    def __call__(self, observation: Observation) -> Any:
        power = observation.power / observation.gains.subcarriers
        amplitude = np.abs(observation.channel) * np.sqrt(power)
        compressed = np.log10(1 + amplitude).clip(max=4) * np.exp(
            1j * np.angle(observation.channel)
        )
        return (
            compressed.real,
            compressed.imag,
            np.log10(observation.error_variance * power + _TINY),
        )


USER_EXTRAS: dict[str, Callable[[], Any]] = {
    "acks": Acks,
    "uncertainty": Uncertainty,
    "trends": Trends,
    "harq": Retransmissions,
    "deadlines": Deadlines,
}
EXTRAS = USER_EXTRAS | {"channel": Report}
