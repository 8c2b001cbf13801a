"""The last channel reports, and each link's mean power."""

import numpy as np

from ..support.arrays import Complexes, Floats, Ints
from ..support.jit import kernel
from .reception import power_of

_LEVEL_MEMORY = 30  # reports
_MOST_ABOVE, _MOST_BELOW = 10.0, 4.0  # the level stays so near the last report, to follow blockage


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
        mean = 0.0
        for k in range(report.shape[1]):
            mean += power_of(report[link, k]) / report.shape[1]
        unbroken[link] = unbroken[link] + 1 if mean > 0 else 0
        memory = unbroken[link] if unbroken[link] < _LEVEL_MEMORY else _LEVEL_MEMORY
        moved = level[link] + (mean - level[link]) / memory if mean > 0 else 0.0
        moved = moved if moved < _MOST_ABOVE * mean else _MOST_ABOVE * mean
        level[link] = moved if moved > mean / _MOST_BELOW else mean / _MOST_BELOW
