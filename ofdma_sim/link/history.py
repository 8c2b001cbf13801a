"""The last channel reports, and each link's mean power."""

import numpy as np

from ..support.arrays import Complexes, Floats, Ints
from ..support.jit import kernel, subkernel
from ..support.jit_reductions import plus
from .reception import power_of

LEVEL_MEMORY = 30  # reports
# To follow blockage, the level stays within these factors above and below the last report's power.
_RANGE = 10.0, 4.0
_FLAT_RANGE = 1000.0, 10.0  # a flat link fades deeply, which is no blockage
_FLAT_SPREAD = 0.1  # the gains' variance over their squared mean, which is 1 for many taps


class History:
    """Reports from before the first are zero."""

    def __init__(self) -> None:
        self.ring: Complexes = np.zeros((0, 0, 0), complex)
        """[reports, links, K]. The one of a given age is at (newest - age) % len(ring)."""
        self.newest = 0
        self.level: Floats = np.zeros(0)
        """Each link's mean power; 0 while it is down."""
        self.unbroken: Ints = np.zeros(0, np.int64)
        """For how many reports it has been up."""

    def append(self, report: Complexes) -> None:
        if not self.ring.size:
            self.ring = np.zeros((1, *report.shape), complex)
            self.level, self.unbroken = np.zeros(len(report)), np.zeros(len(report), np.int64)
        self.newest = (self.newest + 1) % len(self.ring)
        self.ring[self.newest] = report
        _follow_level(self.ring[self.newest], self.level, self.unbroken)

    def report(self, age: int) -> Complexes:
        return self.ring[self.newest - age]

    def keep(self, reports: int) -> None:
        """From now on, hold at least so many."""
        if (more := reports + 1 - len(self.ring)) > 0:
            np.minimum(self.unbroken, len(self.ring), out=self.unbroken)
            self.ring = np.insert(self.ring, [self.newest + 1] * more, 0, axis=0)


@kernel
def _follow_level(report: Complexes, level: Floats, unbroken: Ints) -> None:
    for link in range(len(report)):
        mean = mean_power(report[link])
        unbroken[link] = unbroken[link] + 1 if mean > 0 else 0
        moved = level[link] + (mean - level[link]) / min(max(unbroken[link], 1), LEVEL_MEMORY)
        above, below = _FLAT_RANGE if is_flat(report[link]) else _RANGE
        level[link] = max(min(moved, above * mean), mean / below)


@subkernel
def is_flat(response: Complexes) -> bool:
    """Whether a link's subcarriers fade together, as on one tap."""
    scale, spread = 1 / mean_power(response), 0.0
    for k in range(len(response)):
        excess = power_of(response[k]) * scale - 1
        spread = plus(spread, excess * excess)
    return spread < _FLAT_SPREAD * len(response)


@subkernel
def mean_power(response: Complexes) -> float:
    """Of one link, over its subcarriers."""
    total = 0.0
    for k in range(len(response)):
        total += power_of(response[k])
    return total / len(response)
