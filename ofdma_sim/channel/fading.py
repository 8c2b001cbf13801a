"""Small-scale fading of one link, with unit mean power."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..support.arrays import Complexes, Floats
from ..support.jit import kernel
from .profiles import Taps

_SCATTERERS = 32  # the autocorrelation follows J0(x) to within 1e-3 up to x = 22
_SECOND_SCATTERERS = 16  # around the slower end, where both move
_LINE_OF_SIGHT_DOPPLER = 0.7  # of the maximum, as in TR 38.901


def steering(taps: Taps, frequencies_hz: Floats) -> Floats:
    """The response to each Rayleigh tap and, last, to the line of sight.

    It is evaluated directly, as an FFT of length K would drop the taps past K. It maps real and
    imaginary parts in turn, [2 (taps + 1), 2K], as sums of real numbers vectorise.
    """
    delays_s, powers = np.append(taps.delays_s, 0), np.append(taps.powers, taps.line_of_sight)
    response = np.sqrt(powers)[:, None] * np.exp(-2j * np.pi * np.outer(delays_s, frequencies_hz))
    return np.stack([response, 1j * response], axis=1).view(float).reshape(2 * len(powers), -1)


class _Rays(NamedTuple):
    """Each is [taps, rays]. A cosine is of the ray's angle to that end's direction of travel."""

    phasors: Complexes
    faster_cosines: Floats
    slower_cosines: Floats


class TappedDelayLine:
    """Successive taps, which do not depend on how many are asked for at a time."""

    def __init__(self, rng: np.random.Generator, steering: Floats) -> None:
        self._rng, self._steering = rng, steering
        self._rays: _Rays | None = None

    def independent(self, blocks: int) -> Complexes:
        """Taps [blocks, taps + 1], each drawn anew."""
        taps = self._rng.standard_normal((blocks, len(self._steering))).view(np.complex128)
        taps *= np.sqrt(0.5)
        taps[:, -1] /= np.abs(taps[:, -1])
        return taps

    def correlated(self, faster: Floats, slower: Floats) -> Complexes:
        """Taps whose autocorrelation is the product of the two ends' J0 (Akki and Haber).

        The arguments are each block's Doppler times its length, for either end of the link.
        """
        rays = self._rays or self._one_ring()
        if rays.phasors.shape[1] == _SCATTERERS and slower.any():
            rays = self._second_ring(rays)
        self._rays = rays._replace(phasors=rays.phasors.copy())  # so that `state` need not copy
        return _sum_and_turn(*self._rays, faster, slower)

    @property
    def state(self) -> Any:
        """Set an earlier state to go on from there again."""
        return self._rng.bit_generator.state, self._rays

    @state.setter
    def state(self, state: Any) -> None:
        self._rng.bit_generator.state, self._rays = state

    def _one_ring(self) -> _Rays:
        shape = len(self._steering) // 2, _SCATTERERS
        phasors = np.exp(2j * np.pi * self._rng.random(shape)) / np.sqrt(_SCATTERERS)
        phasors[-1] = phasors[-1, 0] / np.sqrt(_SCATTERERS)
        return _Rays(phasors, self._ring(*shape), np.zeros(shape))

    def _second_ring(self, rays: _Rays) -> _Rays:
        """Split each ray among the other end's scatterers, in equally strong parts."""
        taps, count = len(rays.phasors), _SECOND_SCATTERERS
        chirp = np.exp(1j * np.pi * np.arange(count) ** 2 / count)  # Zadoff-Chu: |sum|² = count
        parts = self._rng.permuted(np.tile(chirp / chirp.sum(), (taps, _SCATTERERS, 1)), axis=2)
        return _Rays(
            (rays.phasors[..., None] * parts).reshape(taps, -1),
            np.repeat(rays.faster_cosines, count, axis=1),
            np.tile(self._ring(taps, count), _SCATTERERS),
        )

    def _ring(self, taps: int, count: int) -> Floats:
        # An even ring, turned so that no two rays share a Doppler shift, has the Jakes spectrum
        # in every single run and not only on average.
        turn = self._rng.uniform(0.1, 0.4, (taps, 1))
        cosines = np.cos(2 * np.pi * (np.arange(count) + turn) / count)
        cosines[-1] = _LINE_OF_SIGHT_DOPPLER
        return cosines

    def respond(self, taps: Complexes, amplitudes: Floats, channel: Complexes, link: int) -> None:
        """Set channel[:, link] to the taps' responses times amplitudes[:, link]."""
        _respond(taps.view(float), self._steering, amplitudes, channel.view(float), link)


@kernel
def _respond(
    taps: Floats, steering: Floats, amplitudes: Floats, channel: Floats, link: int
) -> None:
    """Not by BLAS, which rounds by the number of rows, and whose threads stall on busy cores."""
    for block in range(len(taps)):
        response = channel[block, link]
        for k in range(len(response)):
            response[k] = 0.0
        for tap in range(0, len(steering), 2):
            real, imaginary = taps[block, tap], taps[block, tap + 1]
            for k in range(len(response)):
                response[k] = (
                    response[k] + real * steering[tap, k] + imaginary * steering[tap + 1, k]
                )
        amplitude = amplitudes[block, link]
        for k in range(len(response)):
            response[k] *= amplitude


@kernel
def _sum_and_turn(
    phasors: Complexes,
    faster_cosines: Floats,
    slower_cosines: Floats,
    faster: Floats,
    slower: Floats,
) -> Complexes:
    """Each tap is the sum of its phasors, which then turn by both ends' cycles times cosine."""
    taps = np.zeros((faster.size, len(phasors)), np.complex128)
    turns = np.zeros(phasors.shape, np.complex128)
    for block in range(faster.size):
        steady = block and faster[block] == faster[block - 1] and slower[block] == slower[block - 1]
        for tap in range(phasors.shape[0]):
            total = 0j
            for ray in range(phasors.shape[1]):
                if not steady:
                    angle = 2 * np.pi * faster[block] * faster_cosines[tap, ray]
                    angle += 2 * np.pi * slower[block] * slower_cosines[tap, ray]
                    turns[tap, ray] = complex(math.cos(angle), math.sin(angle))
                total += phasors[tap, ray]
                phasors[tap, ray] *= turns[tap, ray]
            taps[block, tap] = total
    return taps
