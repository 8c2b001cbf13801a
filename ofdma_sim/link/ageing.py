"""How much a report is worth at each age, from how the gains change: its correlation ρ.

For Rayleigh fading E(|now|² - |then|²)² = 2 (1 - ρ²) level². That needs no phases, so it holds for
a capture whose phases were never corrected. 1 - ρ² is called the decorrelation.
"""

import math
from collections import deque

import numpy as np

from ..support.arrays import Complexes, Floats
from ..support.jit import kernel
from .history import LEVEL_MEMORY, is_flat
from .reception import power_of

_MEMORY = 50  # samples
_FLAT_MEMORY = 300  # a flat link gives one fade a report, and others one for each tap
_LEAST_CORRELATION = 1e-3  # so that a report's phases outlast it
# At twice the lag of this decorrelation, J0 is past its first zero, and gains cannot show ρ's sign.
_NEARLY_LOST = 0.6
_LAGS = 16  # of 1, 2, 4, ... blocks


class Pilots:
    """The decorrelation that receivers measure on each block's pilots, and send with a report.

    Reports that are far apart cannot show how fast the channel moves between two of them.
    """

    def __init__(self, shape: tuple[int, ...], period: float) -> None:
        self._period, self._block = period, 0
        self._then, self._level = np.zeros((_LAGS, *shape)), np.zeros(shape[0])
        self._change, self._size = np.zeros((_LAGS, shape[0])), np.zeros((_LAGS, shape[0]))
        self._under_way: deque[tuple[int, Floats]] = deque()
        self._by_lag = np.ones((_LAGS, shape[0]))

    def hear(self, gains: Floats) -> None:
        """Each block's, from block 0 on."""
        _compare(gains, self._block, self._then, self._level, self._change, self._size)
        if -self._block % self._period < 1:  # a report is measured in this block
            self._under_way.append((self._block, _by_lag(self._change, self._size)))
        self._block += 1

    def arrive(self, measured: int) -> None:
        """The source learns what was sent with the report of that block."""
        while self._under_way and self._under_way[0][0] <= measured:
            _, self._by_lag = self._under_way.popleft()

    def decorrelation(self, age: float) -> Floats:
        """By link, for an age in blocks. Between two lags it follows a power of the age."""
        if age < 1:
            return np.zeros_like(self._level)
        lag, part = divmod(min(math.log2(age), _LAGS - 2), 1)
        return self._by_lag[int(lag)] ** (1 - part) * self._by_lag[int(lag) + 1] ** part


@kernel
def _compare(
    gains: Floats, block: int, then: Floats, level: Floats, change: Floats, size: Floats
) -> None:
    """For each lag that divides the block, average (now - then)² and (now² + then²) / 2."""
    for link in range(len(gains)):
        now = gains[link]
        level[link] += (now.mean() - level[link]) / min(block + 1, LEVEL_MEMORY)
        for lag in range(_LAGS):
            if block % 2**lag:
                break
            before = then[lag, link]
            if now.mean() > 0 and before.mean() > 0:
                # No sample may drown the rest, as one would when a blockage ends.
                scale = max(level[link], now.mean() / 4, before.mean() / 4)
                change[lag, link] *= 1 - 1 / _MEMORY
                size[lag, link] *= 1 - 1 / _MEMORY
                for k in range(len(now)):
                    change[lag, link] += ((now[k] - before[k]) / scale) ** 2
                    size[lag, link] += ((now[k] / scale) ** 2 + (before[k] / scale) ** 2) / 2
            for k in range(len(now)):
                before[k] = now[k]


@kernel
def _by_lag(change: Floats, size: Floats) -> Floats:
    """Twice the lag has 1 to 4 times the decorrelation, and 4 times until it has been measured."""
    found = np.ones(change.shape)
    for link in range(change.shape[1]):
        least, most = 0.0, 1.0
        for lag in range(_LAGS):
            measured = change[lag, link] / size[lag, link] if size[lag, link] > 0 else most
            found[lag, link] = least = min(max(measured, least), 1.0)
            least, most = 1.0 if least > _NEARLY_LOST else least, 4 * least
    return found


@kernel
def learn_decorrelation(
    now: Complexes, then: Complexes, level: Floats, decorrelation: Floats, samples: Floats
) -> None:
    """Average it over pairs of reports."""
    for link in range(len(now)):
        change = power_now = power_then = 0.0
        for k in range(now.shape[1]):
            gain_now = power_of(now[link, k]) / level[link]
            gain_then = power_of(then[link, k]) / level[link]
            change += (gain_now - gain_then) ** 2
            power_now, power_then = power_now + gain_now, power_then + gain_then
        if power_now > 0 and power_then > 0:
            scale = power_then / now.shape[1]  # above 1 after a sudden loss
            sample = change / (2 * now.shape[1] * (scale * scale if scale > 16 else 1.0))
            samples[link] += samples[link] < (_FLAT_MEMORY if is_flat(now[link]) else _MEMORY)
            decorrelation[link] += (sample - decorrelation[link]) / samples[link]


@kernel
def shrink(
    report: Complexes, level: Floats, decorrelation: Floats, noise: Floats
) -> tuple[Complexes, Floats]:
    """The mean and the variance of a Rayleigh channel, given one report of correlation ρ."""
    channel, variance = np.empty(report.shape, np.complex128), np.empty(len(report))
    for link in range(len(report)):
        rho = math.sqrt(1 - decorrelation[link]) if decorrelation[link] < 1 else 0.0
        rho = min(max(rho, _LEAST_CORRELATION), 1 - noise[link])
        variance[link] = level[link] * (1 - noise[link] - rho * rho)
        for k in range(report.shape[1]):
            channel[link, k] = rho * report[link, k]
    return channel, variance
