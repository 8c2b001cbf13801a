"""Predictors: from the reports so far to the channel expected in a block, and its error variance.

Both built-in ones learn each link for itself. They count time in reports, learn one estimate for
each whole number of reports ahead, and interpolate between two. Where the reports are too far apart
for that, they shrink the latest one by what the receivers' pilots say of its age.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from ..support.arrays import Complexes, Floats
from ..support.jit import kernel
from .ageing import Pilots, learn_decorrelation, shrink
from .denoising import Denoiser
from .history import History
from .reception import power_of
from .wiener import TAPS, WienerFilter

# Up to this period, in blocks, reports are close enough for any Doppler that a block allows.
_DENSE_PERIOD = 2
# A channel that can be interpolated has a quarter of a period's decorrelation after half a period.
# Under the Jakes spectrum, this share is reached at 0.43 cycles a period.
_ALIASED = 0.65
# Interpolating linearly misses by f(1 - f)/2 times the second difference, whose RMS under the
# Jakes spectrum is √1.5 times the first difference's power over the link's amplitude.
_CURVATURE = math.sqrt(1.5) / 2


def wiener(rng: Generator, block_s: float, settings: Any) -> "Predictor":
    """A linear filter over the last denoised reports, fitted by least squares as they come."""
    return Predictor(block_s, settings, TAPS)


def shrunk_report(rng: Generator, block_s: float, settings: Any) -> "Predictor":
    """The latest report, shrunk by as much as reports of its age have turned out to be wrong."""
    return Predictor(block_s, settings, taps=0)


class Predictor:
    """Called as a user's predictor is. Without `taps` it has no filter and no denoiser."""

    def __init__(self, block_s: float, settings: Any, taps: int) -> None:
        self._period = max(1.0, round(settings.period_ms / (1000 * block_s), 9))  # in blocks
        error = 0.0 if settings.error_db is None else 10 ** (settings.error_db / 10)
        self._noise, self._taps = error / (1 + error), taps  # the noise as a share of a report
        self._history, self._latest = History(), -1
        self._horizons: dict[int, _Horizon] = {}
        self._filter_in_use: WienerFilter | None = None
        self._denoiser: Denoiser | None = None
        self._pilots: Pilots | None = None

    @property
    def is_blind(self) -> bool:
        """Whether its filter finds that the past tells next to nothing of the block last asked."""
        return self._filter_in_use is not None and not self._filter_in_use.foresees()

    def hear_pilots(self, gains: Floats) -> None:
        """Each block's true gains. Only how fast they change gets through, with the reports."""
        if self._period > _DENSE_PERIOD:
            self._pilots = self._pilots or Pilots(gains.shape, self._period)
            self._pilots.hear(gains)

    def __call__(
        self, reports: Sequence[tuple[int, Complexes]], block: int
    ) -> tuple[Complexes, Floats]:
        for measured, report in reports:
            if measured > self._latest:  # a second report of one block adds next to nothing
                self._learn(measured, report)
        age = block - self._latest
        if self._pilots is None:
            channel, variance = self._from_reports(age)
        else:
            channel, variance = self._with_pilots(self._pilots, age)
        if self._denoiser:
            variance = variance + self._denoiser.echoes_lost * self._history.level
        return channel, variance[:, None]

    def _learn(self, measured: int, report: Complexes) -> None:
        if self._latest < 0:
            self._noise_left = np.full(len(report), self._noise)
            if self._taps and self._noise:
                self._denoiser = Denoiser(report.shape, self._noise)
                self._noise_left = self._denoiser.noise_left
        self._history.append(self._denoiser(report) if self._denoiser else report)
        self._latest = measured
        for horizon in self._horizons.values():
            horizon.learn()
        if self._pilots:
            self._pilots.arrive(measured)

    def _from_reports(self, age: int) -> tuple[Complexes, Floats]:
        ahead, part = divmod(round(age / self._period, 9), 1)
        horizon = self._horizon(int(ahead))
        self._filter_in_use = horizon.filter
        channel, variance = horizon.prediction()
        if part:
            later = self._horizon(int(ahead) + 1).prediction()
            channel, variance = channel.copy(), variance.copy()
            _interpolate(channel, variance, *later, self._history.level, part)
        return channel, variance

    def _with_pilots(self, pilots: Pilots, age: int) -> tuple[Complexes, Floats]:
        """The latest report shrunk for its age, but for links on which the filter does better."""
        history, noise = self._history, self._noise_left
        decorrelation = 1 - (1 - pilots.decorrelation(age)) * (1 - noise) ** 2
        channel, variance = shrink(history.report(0), history.level, decorrelation, noise)
        if self._taps:
            filtered, error = self._from_reports(age)
            half, whole = pilots.decorrelation(self._period / 2), pilots.decorrelation(self._period)
            better = (error < variance) & (half <= _ALIASED * whole)
            channel[better], variance[better] = filtered[better], error[better]
        return channel, variance

    def _horizon(self, ahead: int) -> "_Horizon":
        if ahead not in self._horizons:
            self._history.keep(ahead + max(self._taps, 1))
            self._horizons[ahead] = _Horizon(self._history, ahead, self._taps, self._noise_left)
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
            learn_decorrelation(now, then, history.level, self._decorrelation, self._samples)
        if self.filter:
            self.filter.learn()

    def prediction(self) -> tuple[Complexes, Floats]:
        if self._prediction is None:
            latest, level = self._history.report(0), self._history.level
            self._prediction = shrink(latest, level, self._decorrelation, self._noise)
            if self.filter:
                self.filter.improve(*self._prediction)
        return self._prediction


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
