"""A Wiener filter for each link, fitted to its past reports by least squares.

With y the newest report and x the `taps` reports that were the newest `ahead` reports earlier, it
keeps the covariance of (x, y) over all subcarriers and a fading memory, and solves the normal
equations for the w that makes x·w nearest to the channel under y. Its error is measured on each
report before that report is learned from, so a filter that only fits the past is not believed.
"""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Complexes, Floats, Ints
from ..support.jit import kernel, subkernel
from .history import History, mean_power
from .reception import power_of

TAPS = 12

_MEMORY = 200  # reports, of the covariance
_ERROR_MEMORY = 20
_SURPRISE = 10.0  # an error so many times the usual one shows that the channel's law has changed
_USELESS = 0.7  # an error over this share of the channel's power
_LOADING = 1e-9  # of the diagonal, which keeps a noiseless fit solvable
_LEAST_NOISE_LEFT = 0.05
_MOST_GROWTH = 16.0  # a prediction so far above the link's level comes of a step in the reports


class _State(NamedTuple):
    """By link. Powers are relative to the link's level."""

    gram: Complexes  # [links, taps + 1, taps + 1]: the last report's products; y comes last
    covariance: Complexes  # likewise, their mean; only the lower triangles are kept
    weights: Complexes  # [links, taps]
    error: Floats  # the variance of a prediction's error
    signal: Floats  # the channel's own, averaged alike: the error of predicting zero
    samples: Floats  # how many reports the covariance holds
    factor: Complexes  # [taps, taps], work space


class WienerFilter:
    def __init__(self, history: History, ahead: int, taps: int, noise: Floats) -> None:
        self._history, self._ahead, self._noise = history, ahead, noise
        links = len(history.level)
        square = links, taps + 1, taps + 1
        self._state = _State(
            np.zeros(square, complex),
            np.zeros(square, complex),
            np.zeros((links, taps), complex),
            np.ones(links),
            np.ones(links),
            np.zeros(links),
            np.zeros((taps, taps), complex),
        )
        self._reports = 0

    def foresees(self) -> bool:
        """Whether it removes a fair part of the error, on most of the links that are up."""
        up, state = self._history.level > 0, self._state
        helped = up & (state.error < _USELESS * state.signal)
        return bool(2 * np.count_nonzero(helped) >= np.count_nonzero(up))

    def learn(self) -> None:
        history, self._reports = self._history, self._reports + 1
        unbroken = np.minimum(history.unbroken, self._reports)
        _learn(
            history.ring,
            history.newest,
            history.level,
            unbroken,
            self._ahead,
            self._noise,
            *self._state,
        )

    def improve(self, channel: Complexes, variance: Floats) -> None:
        """Put the filter's prediction in the place of the given one, where it is better."""
        history, state = self._history, self._state
        _predict(
            history.ring,
            history.newest,
            history.level,
            history.unbroken,
            state.weights,
            state.error,
            channel,
            variance,
        )


@kernel
def _learn(
    ring: Complexes,
    newest: int,
    level: Floats,
    unbroken: Ints,
    ahead: int,
    noises: Floats,
    gram: Complexes,
    covariance: Complexes,
    weights: Complexes,
    error: Floats,
    signal: Floats,
    samples: Floats,
    factor: Complexes,
) -> None:
    taps = weights.shape[1]
    for link in range(len(level)):
        products, mean, noise = gram[link], covariance[link], noises[link]
        _shift_in(ring, newest, link, ahead, products)
        if unbroken[link] < ahead + taps:
            continue
        power = 0.0
        for i in range(taps + 1):
            power += products[i, i].real / (taps + 1)
        power = power if power > level[link] * ring.shape[2] else level[link] * ring.shape[2]
        in_target = noise * products[taps, taps].real / power

        missed = _squared_error(products, weights[link]) / power
        usual = error[link] + noise
        if missed > _SURPRISE * usual and samples[link] > 2:
            samples[link], error[link] = 2.0, missed
        # Of what was missed, the report's own noise is no error, unless the filter took it in.
        missed -= in_target * (1 - 2 * weights[link, 0].real if ahead == 0 else 1.0)
        samples[link] += samples[link] < _MEMORY
        memory = 1 + samples[link] / 4 if samples[link] < 4 * _ERROR_MEMORY else _ERROR_MEMORY
        error[link] += (missed - error[link]) / memory
        signal[link] += (products[taps, taps].real / power - in_target - signal[link]) / memory
        error[link] = max(error[link], _LEAST_NOISE_LEFT * noise, _LOADING**2)

        for i in range(taps + 1):
            for j in range(i + 1):
                mean[i, j] += (products[i, j] * (1 / power) - mean[i, j]) * (1 / samples[link])
        _fit(mean, noise * mean[taps, taps].real if ahead == 0 else 0.0, factor, weights[link])


@subkernel
def _shift_in(ring: Complexes, newest: int, link: int, ahead: int, products: Complexes) -> None:
    """Set products[i, j] = Σ conj(z_i)·z_j, for z = (x, y). Most are known from the last."""
    taps = len(products) - 1
    for i in range(taps - 1, 0, -1):
        for j in range(i, 0, -1):
            products[i, j] = products[i - 1, j - 1]
    target, first = ring[newest, link], ring[newest - ahead, link]
    for i in range(taps):
        older = ring[newest - ahead - i, link]
        with_first = with_target = 0j
        for k in range(len(older)):
            with_first += older[k].conjugate() * first[k]
            with_target += target[k].conjugate() * older[k]
        products[i, 0], products[taps, i] = with_first, with_target
    products[taps, taps] = mean_power(target) * len(target)


@subkernel
def _squared_error(products: Complexes, weights: Complexes) -> float:
    """Σ |y - x·w|²."""
    taps = len(weights)
    total = products[taps, taps].real
    for i in range(taps):
        total += (
            products[i, i].real * power_of(weights[i]) - 2 * (products[taps, i] * weights[i]).real
        )
        for j in range(i):
            total += 2 * (weights[i].conjugate() * products[i, j] * weights[j]).real
    return total


@subkernel
def _fit(covariance: Complexes, shared_noise: float, factor: Complexes, weights: Complexes) -> None:
    """Solve the normal equations by Cholesky. `shared_noise` is in both y and the first of x."""
    taps = len(weights)
    loading = _LOADING * covariance[taps, taps].real + 1e-300
    for i in range(taps):
        for j in range(i + 1):
            entry = covariance[i, j]
            for m in range(j):
                entry -= factor[i, m] * factor[j, m].conjugate()
            if j < i:
                factor[i, j] = entry * factor[j, j].real
            else:  # the diagonal holds its inverse
                factor[i, i] = ((entry.real if entry.real > 0 else 0.0) + loading) ** -0.5
        entry = covariance[taps, i].conjugate() - (shared_noise if i == 0 else 0.0)
        for m in range(i):
            entry -= factor[i, m] * weights[m]
        weights[i] = entry * factor[i, i].real
    for i in range(taps - 1, -1, -1):
        for m in range(i + 1, taps):
            weights[i] -= factor[m, i].conjugate() * weights[m]
        weights[i] *= factor[i, i].real


@kernel
def _predict(
    ring: Complexes,
    newest: int,
    level: Floats,
    unbroken: Ints,
    weights: Complexes,
    error: Floats,
    channel: Complexes,
    variance: Floats,
) -> None:
    filtered = np.empty(ring.shape[2], np.complex128)
    for link in range(len(level)):
        if unbroken[link] < weights.shape[1] or not error[link] * level[link] < variance[link]:
            continue
        for k in range(len(filtered)):
            filtered[k] = 0j
        for tap in range(weights.shape[1]):
            weight, report = weights[link, tap], ring[newest - tap, link]
            for k in range(len(filtered)):
                filtered[k] += weight * report[k]
        if mean_power(filtered) < _MOST_GROWTH * level[link]:
            variance[link] = error[link] * level[link]
            for k in range(len(filtered)):
                channel[link, k] = filtered[k]
