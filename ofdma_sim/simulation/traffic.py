"""Built-in traffic. A model is an iterator over what arrives at the start of each frame.

These are classes and not generators, so that a run can be copied.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np
from numpy.random import Generator

from ..scenario.schema import Traffic
from ..support.errors import InputError
from .queue import Packets

Arrival = float | Packets | Iterable[float]
"""A number of bits, which count as one packet, or the bits of each packet."""


def as_packets(arrival: Arrival) -> list[Packets]:
    if isinstance(arrival, Packets):
        return [arrival] if arrival.number else []
    if type(arrival) is float or not np.iterable(arrival):
        if not arrival >= 0:  # type: ignore[operator]
            raise InputError(f"it yielded {arrival!r}; a number of bits is 0 or more.")
        return [Packets(1, float(arrival))] if arrival else []  # type: ignore[arg-type]
    sizes = list(arrival)  # type: ignore[arg-type]
    for bits in sizes:
        if not 0 <= bits < math.inf:
            raise InputError(f"it yielded a packet of {bits!r} bits; a size is finite, 0 or more.")
    return [Packets(len(list(alike)), float(bits)) for bits, alike in groupby(sizes) if bits]


class _Model(Iterator[Arrival]):
    def __init__(self, rng: Generator, frame_s: float, settings: Traffic) -> None:
        self._rng, self._frame_s, self.settings = rng, frame_s, settings


class FullBuffer(_Model):
    def __next__(self) -> float:
        return math.inf


class Constant(_Model):
    def __next__(self) -> float:
        return self.settings.rate_mbps * 1e6 * self._frame_s


class Poisson(_Model):
    def __next__(self) -> Packets:
        packet_bits = 8.0 * self.settings.packet_bytes
        packets = self.settings.rate_mbps * 1e6 * self._frame_s / packet_bits
        return Packets(self._rng.poisson(packets), packet_bits)


class OnOff(_Model):
    """Exponential bursts and silences, looked at once a frame.

    A burst outlasts a change of `settings`, which is therefore made in place.
    """

    _on, _memory = False, 0.0

    def __next__(self) -> float:
        now = self.settings
        share_on = now.on_ms / (now.on_ms + now.off_ms)
        self._on = self._rng.random() < self._memory * self._on + (1 - self._memory) * share_on
        self._memory = math.exp(-1000 * self._frame_s * (1 / now.on_ms + 1 / now.off_ms))
        return self._on * now.rate_mbps * 1e6 * self._frame_s / share_on


full_buffer, constant, poisson, on_off = FullBuffer, Constant, Poisson, OnOff
