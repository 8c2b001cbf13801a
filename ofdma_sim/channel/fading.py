"""Small-scale fading of one link, with unit mean power."""

from functools import cached_property

import numpy as np

from ..support.arrays import Complexes, Floats
from ..support.jit import kernel
from .profiles import Taps

_SCATTERERS = 32  # the autocorrelation follows J0(x) to within 1e-3 up to x = 22
_LINE_OF_SIGHT_DOPPLER = 0.7  # of the maximum, as in TR 38.901


def steering(taps: Taps, frequencies_hz: Floats) -> Floats:
    """The response to each Rayleigh tap and, last, to the line of sight.

    It is evaluated directly, as an FFT of length K would drop the taps past K. It maps real and
    imaginary parts in turn, [2 (taps + 1), 2K], as sums of real numbers vectorise.
    """
    delays_s, powers = np.append(taps.delays_s, 0), np.append(taps.powers, taps.line_of_sight)
    response = np.sqrt(powers)[:, None] * np.exp(-2j * np.pi * np.outer(delays_s, frequencies_hz))
    return np.stack([response, 1j * response], axis=1).view(float).reshape(2 * len(powers), -1)


class TappedDelayLine:
    """Successive frequency responses. They do not depend on how many are asked for at a time."""

    def __init__(self, rng: np.random.Generator, steering: Floats) -> None:
        self._rng, self._steering = rng, steering

    def independent(self, blocks: int) -> Complexes:
        """Responses [blocks, K], each drawn anew."""
        taps = self._rng.standard_normal((blocks, len(self._steering))).view(np.complex128)
        taps *= np.sqrt(0.5)
        taps[:, -1] /= np.abs(taps[:, -1])
        return self._responses(taps)

    def correlated(self, cycles: Floats) -> Complexes:
        """Responses with the Jakes spectrum; `cycles` is each block's Doppler times its length."""
        return self._responses(_sum_and_turn(*self._scatterers, cycles))

    @cached_property
    def _scatterers(self) -> tuple[Complexes, Floats]:
        """Each ray's phasor, and the cosine of its angle to the direction of travel."""
        shape = len(self._steering) // 2, _SCATTERERS
        phasors = np.exp(2j * np.pi * self._rng.random(shape)) / np.sqrt(_SCATTERERS)
        # An even ring, turned so that no two rays share a Doppler shift, has the Jakes spectrum
        # in every single run and not only on average.
        turn = self._rng.uniform(0.1, 0.4, (shape[0], 1))
        cosines = np.cos(2 * np.pi * (np.arange(_SCATTERERS) + turn) / _SCATTERERS)
        phasors[-1], cosines[-1] = phasors[-1, 0] / np.sqrt(_SCATTERERS), _LINE_OF_SIGHT_DOPPLER
        return phasors, cosines

    def _responses(self, taps: Complexes) -> Complexes:
        responses = np.zeros((len(taps), self._steering.shape[1]))
        _add_product(responses, taps.view(float), self._steering)
        return responses.view(complex)


@kernel
def _add_product(product: Floats, left: Floats, right: Floats) -> None:
    """Add left @ right. BLAS rounds by the number of rows, and its threads stall on busy cores."""
    for row in range(left.shape[0]):
        for inner in range(left.shape[1]):
            factor = left[row, inner]
            for column in range(right.shape[1]):
                product[row, column] += factor * right[inner, column]


@kernel
def _sum_and_turn(phasors: Complexes, cosines: Floats, cycles: Floats) -> Complexes:
    """Each tap is the sum of its phasors, which then turn by exp(2πj · cycles · cosine)."""
    taps = np.zeros((cycles.size, len(phasors)), np.complex128)
    turns = np.zeros(phasors.shape, np.complex128)
    for block in range(cycles.size):
        new_speed = block == 0 or cycles[block] != cycles[block - 1]
        for tap in range(phasors.shape[0]):
            total = 0j
            for ray in range(phasors.shape[1]):
                if new_speed:
                    turns[tap, ray] = np.exp(2j * np.pi * cycles[block] * cosines[tap, ray])
                total += phasors[tap, ray]
                phasors[tap, ray] *= turns[tap, ray]
            taps[block, tap] = total
    return taps
