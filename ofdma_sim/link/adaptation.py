"""Link adaptation: the rate of each codeword, and the back-off that an outer loop steers."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..model.allocation import PARTNER, SLOT1, SLOT2, USER_SLOT1
from ..model.checks import real_array
from ..model.links import LinkRows
from ..model.score import codeword_snrs
from ..support.arrays import Floats, Ints
from ..support.errors import InputError
from ..support.jit import kernel, subkernel
from .reception import CODEWORDS, FAILED

BACKOFF_RANGE_DB = -10.0, 40.0

_PATIENCE_FRAMES = 50
_RECOVERY_DB = 0.1  # a frame


class Backoff:
    """Each user's back-off, and the outer loop that moves it."""

    def __init__(self, users: int, start_db: float, least_db: float) -> None:
        self.db = np.full(users, start_db)
        self.margins = 10 ** (-self.db / 10)
        """The same as factors on the SNR."""
        self._least_db, self._unserved_frames = least_db, np.zeros(users)

    def set(self, backoff_db: Floats) -> None:
        self.db[:] = backoff_db
        self.margins[:] = 10 ** (-self.db / 10)

    def learn(
        self, counts: Floats, with_slack: Floats, backlog: Floats, step_db: float, target: float
    ) -> None:
        """After a frame. `step_db` is for one codeword.

        Those `with_slack` could not have grown with a lower back-off, so they do not lower it.
        """
        loop = step_db, target, self._least_db
        _learn(counts, with_slack, backlog, *loop, self._unserved_frames, self.db, self.margins)


def checked_backoff(backoff_db: ArrayLike, users: int) -> Floats:
    array, (least, most) = real_array("backoff_db", backoff_db), BACKOFF_RANGE_DB
    fits = array.shape in ((), (users,))
    if not (fits and all(least <= each <= most for each in array.ravel().tolist())):
        raise InputError(
            f"backoff_db must be one number or {users}, each from {least:g} to {most:g}, "
            f"not {backoff_db!r:.80}."
        )
    return array + np.zeros(users)


@kernel
def count_at_top(indices: Ints, rates: Floats, bits: Floats, top: float, at_top: Floats) -> None:
    """By user, the codewords for which a lower back-off could buy nothing.

    They are those at a table's `top` step, provided that no subcarrier is left to be used.
    """
    unused = bits.size
    for user in range(len(at_top)):
        at_top[user] = 0.0
    for slot in range(SLOT2 + 1):
        for k in range(bits.shape[1]):
            if bits[slot, k] > 0:
                unused -= 2 if slot == SLOT1 and indices[PARTNER, k] >= 0 else 1
                at_top[indices[USER_SLOT1 + slot, k]] += rates[slot, k] >= top
    for user in range(len(at_top)):
        at_top[user] *= unused == 0


@kernel
def _learn(
    counts: Floats,
    with_slack: Floats,
    backlog: Floats,
    step_db: float,
    target: float,
    least_db: float,
    unserved_frames: Floats,
    backoff_db: Floats,
    margins: Floats,
) -> None:
    """Move each back-off by its failures over the target, which so tend to zero in the mean.

    That of a user who has long waited in vain sinks too, as no success could then lower it.
    """
    for user in range(len(backoff_db)):
        sent, moved, waiting = counts[CODEWORDS, user], backoff_db[user], backlog[user] > 0
        floor = least_db if least_db < moved else moved  # a controller may have gone below it
        moved += step_db * (counts[FAILED, user] - target * (sent - with_slack[user]))
        unserved_frames[user] = 0.0 if sent else unserved_frames[user] + waiting
        if waiting and unserved_frames[user] > _PATIENCE_FRAMES and moved > 0:
            moved = moved - _RECOVERY_DB if moved > _RECOVERY_DB else 0.0
        moved = moved if moved > floor else floor
        backoff_db[user] = moved if moved < BACKOFF_RANGE_DB[1] else BACKOFF_RANGE_DB[1]
        margins[user] = 10 ** (-backoff_db[user] / 10)


@kernel
def choose_rates(
    known_gains: Floats,
    rows: tuple[int, ...],
    indices: Ints,
    powers: Floats,
    margins: Floats,
    snrs: Floats,
    efficiencies: Floats,
    needed: Floats,
    rates: Floats,
) -> None:
    """Give each codeword the highest efficiency that its SNR meets after its user's back-off.

    `rows` are those of a `LinkRows`, as a plain tuple passes faster.
    """
    expected_snr = codeword_snrs(known_gains, LinkRows(*rows), indices, powers)
    for slot in range(SLOT2 + 1):
        for k in range(expected_snr.shape[1]):
            user = indices[USER_SLOT1 + slot, k]
            snr = expected_snr[slot, k] * margins[user] if user >= 0 else 0.0
            needed[slot, k], rates[slot, k] = _highest_met(snr, snrs, efficiencies)


@subkernel
def _highest_met(snr: float, snrs: Floats, efficiencies: Floats) -> tuple[float, float]:
    """The SNR needed, and the efficiency. Without steps, they are `snr` and Shannon's."""
    if len(snrs) == 0:
        return snr, math.log1p(snr) / math.log(2.0)
    met = 0
    for step in range(len(snrs)):
        met += snrs[step] <= snr
    return (snrs[met - 1], efficiencies[met - 1]) if met else (0.0, 0.0)
