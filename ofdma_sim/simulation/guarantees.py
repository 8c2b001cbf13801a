"""How far each user has fallen behind its guaranteed rate."""

import numpy as np

from ..support.arrays import Floats, sealed
from .outcome import Outcome

_MEMORY_BLOCKS = 1000  # of a guarantee: more is neither owed nor saved up


class Debts:
    """Bits fall due at the guaranteed rate, but only those that have arrived.

    What a silent user does not claim is kept for its next burst. Bits delivered beyond the debt
    earn no credit.
    """

    def __init__(self, users: int) -> None:
        self._nothing = self._owed = self._unclaimed = sealed(np.zeros(users))
        self._promised: Floats | None = None

    def promise(self, bits: Floats) -> None:
        """For each block from now on."""
        self._promised = bits if bits.any() else None

    def after(self, last: Outcome | None, backlog: Floats) -> Floats:
        """The bits owed after one more block."""
        if last is None or (promised := self._promised) is None:
            self._owed = self._unclaimed = self._nothing
            return self._owed
        most, owed = _MEMORY_BLOCKS * promised, self._owed - last.delivered_bits
        unclaimed = np.minimum(self._unclaimed + promised, most)
        wanted = np.maximum(last.arrived_bits, last.queued_bits - owed)
        due = np.where(np.isinf(backlog), promised, np.minimum(unclaimed, wanted))
        self._owed, self._unclaimed = sealed((owed + due).clip(0, most)), unclaimed - due
        return self._owed
