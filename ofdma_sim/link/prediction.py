"""Predictors: from the reports so far to the channel expected in a block, and its error variance.

Both built-in ones learn from the reports alone, each link for itself. They count time in reports,
learn one estimate for each whole number of reports ahead, and interpolate between two.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from ..support.arrays import Complexes, Floats
from ..support.jit import kernel
from .denoising import Denoiser
from .history import History
from .reception import power_of
from .wiener import TAPS, WienerFilter

Reports = Sequence[tuple[int, Complexes]]
Predict = Callable[[Reports, int], tuple[Complexes, Any]]

_CORRELATION_MEMORY = 50  # reports
_LEAST_CORRELATION = 1e-3  # so that a report's phases outlast it
# Interpolating linearly misses by f(1 - f)/2 times the second difference, whose RMS under the
# Jakes spectrum is √1.5 times the first difference's power over the link's amplitude.
_CURVATURE = math.sqrt(1.5) / 2


def wiener(rng: Generator, block_s: float, settings: Any) -> Predict:
    """A linear filter over the last denoised reports, fitted by least squares as they come."""
    return _Predictor(block_s, settings, TAPS)


def shrunk_report(rng: Generator, block_s: float, settings: Any) -> Predict:
    """The latest report, shrunk by as much as reports of its age have turned out to be wrong."""
    return _Predictor(block_s, settings, taps=0)


def is_blind(predict: Predict) -> bool:
    """Whether it is `wiener`, and finds that the past tells next to nothing of the channel."""
    in_use = predict.in_use.filter if isinstance(predict, _Predictor) else None
    return in_use is not None and not in_use.foresees()


class _Predictor:
    in_use: "_Horizon"

    def __init__(self, block_s: float, settings: Any, taps: int) -> None:
        self._period = max(1.0, settings.period_ms / (1000 * block_s))  # in blocks
        error = 0.0 if settings.error_db is None else 10 ** (settings.error_db / 10)
        self._noise, self._taps = error / (1 + error), taps  # the noise as a share of a report
        self._history, self._latest = History(), -1
        self._horizons: dict[int, _Horizon] = {}
        self._denoiser: Denoiser | None = None

    def __call__(self, reports: Reports, block: int) -> tuple[Complexes, Floats]:
        for measured, report in reports:
            if measured > self._latest:  # a second report of one block adds next to nothing
                if self._latest < 0 and self._taps and self._noise:
                    self._denoiser = Denoiser(report.shape, self._noise)
                self._history.append(self._denoiser(report) if self._denoiser else report)
                self._latest = measured
                for horizon in self._horizons.values():
                    horizon.learn()
        ahead, part = divmod(round((block - self._latest) / self._period, 9), 1)
        self.in_use = self._horizon(int(ahead))
        channel, variance = self.in_use.prediction()
        if part:
            later = self._horizon(int(ahead) + 1).prediction()
            channel, variance = channel.copy(), variance.copy()
            _interpolate(channel, variance, *later, self._history.level, part)
        if self._denoiser:
            variance = variance + self._denoiser.echoes_lost * self._history.level
        return channel, variance[:, None]

    def _horizon(self, ahead: int) -> "_Horizon":
        if ahead not in self._horizons:
            self._history.keep(ahead + max(self._taps, 1))
            noise = np.full_like(self._history.level, self._noise)
            noise = self._denoiser.noise_left if self._denoiser else noise
            self._horizons[ahead] = _Horizon(self._history, ahead, self._taps, noise)
        return self._horizons[ahead]


class _Horizon:
    """The prediction for a whole number of reports ahead."""

    def __init__(self, history: History, ahead: int, taps: int, noise: Floats) -> None:
        self._history, self._ahead, self._noise = history, ahead, noise
        links = len(history.level)
        self._decorrelation, self._samples = np.full(links, float(ahead > 0)), np.zeros(links)
        self.filter = WienerFilter(history, ahead, taps, noise) if taps else None
        self._prediction: tuple[Complexes, Floats] | None = None

    def learn(self) -> None:
        self._prediction, history = None, self._history
        if self._ahead:
            now, then = history.report(0), history.report(self._ahead)
            _learn_decorrelation(now, then, history.level, self._decorrelation, self._samples)
        if self.filter:
            self.filter.learn()

    def prediction(self) -> tuple[Complexes, Floats]:
        if self._prediction is None:
            history = self._history
            channel, variance = np.empty_like(history.report(0)), np.empty_like(history.level)
            _shrink(
                history.report(0),
                history.level,
                self._decorrelation,
                self._noise,
                channel,
                variance,
            )
            if self.filter:
                self.filter.improve(channel, variance)
            self._prediction = channel, variance
        return self._prediction


@kernel
def _learn_decorrelation(
    now: Complexes, then: Complexes, level: Floats, decorrelation: Floats, samples: Floats
) -> None:
    """Average 1 - ρ² = E(|now|² - |then|²)² / (2 level²).

    It needs no phases, so it holds for a capture whose phases were never corrected.
    """
    for link in range(len(now)):
        change = power_now = power_then = 0.0
        for k in range(now.shape[1]):
            gain_now, gain_then = (
                power_of(now[link, k]) / level[link],
                power_of(then[link, k]) / level[link],
            )
            change += (gain_now - gain_then) ** 2
            power_now, power_then = power_now + gain_now, power_then + gain_then
        if power_now > 0 and power_then > 0:
            scale = power_then / now.shape[1]  # above 1 after a sudden loss
            sample = change / (2 * now.shape[1] * (scale * scale if scale > 16 else 1.0))
            samples[link] += samples[link] < _CORRELATION_MEMORY
            decorrelation[link] += (sample - decorrelation[link]) / samples[link]


@kernel
def _shrink(
    report: Complexes,
    level: Floats,
    decorrelation: Floats,
    noise: Floats,
    channel: Complexes,
    variance: Floats,
) -> None:
    """The mean and the variance of a Rayleigh channel, given one report of correlation ρ."""
    for link in range(len(report)):
        rho = math.sqrt(1 - decorrelation[link]) if decorrelation[link] < 1 else 0.0
        rho = rho if rho > _LEAST_CORRELATION else _LEAST_CORRELATION
        rho = rho if rho < 1 - noise[link] else 1 - noise[link]
        variance[link] = level[link] * (1 - noise[link] - rho * rho)
        for k in range(report.shape[1]):
            channel[link, k] = rho * report[link, k]


@kernel
def _interpolate(
    channel: Complexes,
    variance: Floats,
    later: Complexes,
    later_variance: Floats,
    level: Floats,
    part: float,
) -> None:
    """Move a prediction that part of the way to the one for a report later."""
    for link in range(len(channel)):
        change = 0.0
        for k in range(channel.shape[1]):
            step = later[link, k] - channel[link, k]
            change += power_of(step)
            channel[link, k] += part * step
        spread = (1 - part) * math.sqrt(variance[link]) + part * math.sqrt(later_variance[link])
        bend = _CURVATURE * part * (1 - part) * change / channel.shape[1]
        variance[link] = spread**2 + (bend**2 / level[link] if level[link] > 0 else 0.0)
