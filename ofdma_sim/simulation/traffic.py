"""Built-in traffic. A model is an iterator over the bits that arrive at the start of each frame.

These are classes and not generators, so that a run can be copied.
"""

import math
from collections.abc import Iterator

from numpy.random import Generator

from ..scenario.schema import Traffic


class _Model(Iterator[float]):
    def __init__(self, rng: Generator, frame_s: float, settings: Traffic) -> None:
        self._rng, self._frame_s, self.settings = rng, frame_s, settings


class FullBuffer(_Model):
    def __next__(self) -> float:
        return math.inf


class Constant(_Model):
    def __next__(self) -> float:
        return self.settings.rate_mbps * 1e6 * self._frame_s


class Poisson(_Model):
    def __next__(self) -> float:
        packet_bits = 8 * self.settings.packet_bytes
        packets = self.settings.rate_mbps * 1e6 * self._frame_s / packet_bits
        return packet_bits * self._rng.poisson(packets)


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
