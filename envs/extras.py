"""Further parts of an observation. Each is called once a block, and gives a row for each part."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from ofdma_sim import Observation
from ofdma_sim.control.schedulers import rates_alone
from ofdma_sim.model.gains import layout_of

_TINY = 1e-300
_LEAST_RATE = 1e-4
_RATE_MEMORY, _GROWTH_MEMORY = 50, 3  # blocks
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
        both = np.array([observation.error_variance, np.square(np.abs(observation.channel))])
        sr, su, ru = layout_of(observation.gains).by_relay(both.sum(axis=2, keepdims=True))
        links = np.broadcast_arrays(sr.sum(axis=1)[:, None], su, ru.sum(axis=1))
        error, known = np.stack(links, axis=1)[..., 0]
        return np.log10(error / (known + error + _TINY) + _TINY)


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
        subcarriers = observation.gains.subcarriers
        rate = rates_alone(observation) / subcarriers + _LEAST_RATE
        bels, capacity = np.log10(rate), rate * observation.block_bits * subcarriers
        queue = np.where(np.isinf(observation.queue_bits), 0, observation.queue_bits)
        if not self._blocks:
            self._bels, self._mean, self._queue, self._growth = bels, bels, queue, 0.0
        self.block, self._blocks = observation.block, self._blocks + 1
        self._mean = self._mean + (bels - self._mean) / min(self._blocks, _RATE_MEMORY)
        self._growth += ((queue - self._queue) / capacity - self._growth) / _GROWTH_MEMORY
        change, drain = bels - self._bels, queue / capacity
        self._bels, self._queue = bels, queue
        self.rows = (
            bels,
            np.tanh(10 * change),
            bels - self._mean,
            np.tanh(self._growth),
            np.log10(1 + drain),
            np.log10(1 + drain.sum() - drain),
        )


class Retransmissions:
    """The bits that are known to have failed, and wait for HARQ to send them again."""

    parts: ClassVar = ("retransmission",)

    def __call__(self, observation: Observation) -> Any:
        return (np.log10(1 + observation.retransmission_bits / observation.block_bits),)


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
}
EXTRAS = USER_EXTRAS | {"channel": Report}
