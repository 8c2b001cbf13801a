"""What happened in one block."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..radio._propagation import Floats, Places
from ..radio._reception import CODEWORDS, DELIVERED, FAILED

# Rows of a block's tally, after those that `users_decode` counts.
ARRIVED, DROPPED, QUEUED, WAITED, BACKOFF = range(3, 8)
TALLY_ROWS = 8


@dataclass(slots=True, eq=False)
class Outcome:
    """One finished block. Arrays have one entry per user; the names are the result columns'."""

    block: int
    weights: Floats
    power: float
    _active: NDArray[np.bool_]
    _places: Places
    _tally: Floats
    wsr: float = 0.0
    """Of the bits delivered, in bits per OFDM symbol."""
    wsr_bound: float | None = None
    """What no allocation could pass on the true channel; None if switched off."""
    relay_pairs: int = 0
    """In the allocation in force at its last frame."""
    source_energy: float = 0.0
    relay_energy: float = 0.0

    @property
    def arrived_bits(self) -> Floats:
        return self._tally[ARRIVED]

    @property
    def delivered_bits(self) -> Floats:
        return self._tally[DELIVERED]

    @property
    def dropped_bits(self) -> Floats:
        return self._tally[DROPPED]

    @property
    def queued_bits(self) -> Floats:
        return self._tally[QUEUED]

    @property
    def codewords(self) -> Floats:
        return self._tally[CODEWORDS]

    @property
    def failed_codewords(self) -> Floats:
        return self._tally[FAILED]
