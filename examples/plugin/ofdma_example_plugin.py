"""Once this package is installed, scenarios and commands know these two by name."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np

import ofdma_sim as ofdma


def oldest_first(seen: ofdma.Observation) -> ofdma.Allocation:
    """Weighs each user with data by how long its oldest bit has waited."""
    weights = (seen.queue_bits > 0) * (1 + seen.waited_ms)
    return ofdma.solve(seen.gains, weights, seen.power, seen.protocol).allocation


def video(rng: np.random.Generator, frame_s: float, settings: Any) -> Iterator[float]:
    """A picture every `options.period_frames`, at the mean load `rate_mbps`."""
    period = settings.options.get("period_frames", 20)
    picture_bits = settings.rate_mbps * 1e6 * frame_s * period
    return cycle([picture_bits] + [0.0] * (period - 1))
