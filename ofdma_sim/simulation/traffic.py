"""Built-in traffic. A model yields the bits that arrive at the start of each frame."""

import math
from collections.abc import Iterator
from itertools import repeat

from numpy.random import Generator

from ..scenario.schema import Traffic


def full_buffer(rng: Generator, frame_s: float, settings: Traffic) -> Iterator[float]:
    return repeat(math.inf)


def constant(rng: Generator, frame_s: float, settings: Traffic) -> Iterator[float]:
    return repeat(settings.rate_mbps * 1e6 * frame_s)


def poisson(rng: Generator, frame_s: float, settings: Traffic) -> Iterator[float]:
    packet_bits = 8 * settings.packet_bytes
    packets = settings.rate_mbps * 1e6 * frame_s / packet_bits
    while True:
        yield packet_bits * rng.poisson(packets)


class OnOff:
    """Exponential bursts and silences, looked at once a frame.

    A burst outlasts a change of `settings`, which is therefore made in place.
    """

    def __init__(self, rng: Generator, frame_s: float, settings: Traffic) -> None:
        self._rng, self._frame_s, self.settings = rng, frame_s, settings

    def __iter__(self) -> Iterator[float]:
        memory, on = 0.0, False
        while True:
            now = self.settings
            share_on = now.on_ms / (now.on_ms + now.off_ms)
            on = self._rng.random() < memory * on + (1 - memory) * share_on
            yield on * now.rate_mbps * 1e6 * self._frame_s / share_on
            memory = math.exp(-1000 * self._frame_s * (1 / now.on_ms + 1 / now.off_ms))


on_off = OnOff
