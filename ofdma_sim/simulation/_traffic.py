"""Built-in traffic. A model yields the bits that arrive at the start of each frame."""

import math
from collections.abc import Iterator
from itertools import repeat

from numpy.random import Generator

from ..scenario._schema import Traffic


def full_buffer(rng: Generator, frame_s: float, settings: Traffic) -> Iterator[float]:
    return repeat(math.inf)


def constant(rng: Generator, frame_s: float, settings: Traffic) -> Iterator[float]:
    return repeat(settings.rate_mbps * 1e6 * frame_s)


def poisson(rng: Generator, frame_s: float, settings: Traffic) -> Iterator[float]:
    packet_bits = 8 * settings.packet_bytes
    packets = settings.rate_mbps * 1e6 * frame_s / packet_bits
    while True:
        yield packet_bits * rng.poisson(packets)


def on_off(rng: Generator, frame_s: float, settings: Traffic) -> Iterator[float]:
    """Exponential bursts and silences, looked at once a frame."""
    share_on = settings.on_ms / (settings.on_ms + settings.off_ms)
    memory = math.exp(-1000 * frame_s * (1 / settings.on_ms + 1 / settings.off_ms))
    burst_bits = settings.rate_mbps * 1e6 * frame_s / share_on
    chance_on = share_on
    while True:
        on = rng.random() < chance_on
        yield burst_bits * on
        chance_on = memory * on + (1 - memory) * share_on
