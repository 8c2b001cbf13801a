"""Link adaptation: the rate of each codeword, and the back-off that an outer loop steers."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..model.allocation import SLOT2, USER_SLOT1
from ..model.checks import real_array
from ..model.rates import RateTable
from ..model.score import codeword_snr
from ..support.arrays import Floats, Ints
from ..support.errors import InputError
from ..support.jit import kernel, subkernel
from .reception import CODEWORDS, FAILED

BACKOFF_RANGE_DB = -10.0, 40.0

_PATIENCE_FRAMES = 50
_RECOVERY_DB = 0.1  # a frame
_NO_STEPS = np.empty(0)
_NO_STEPS.setflags(write=False)  # as a table's are, so that kernels meet one type


class LinkAdaptation:
    """Chooses rates, with a back-off for each user."""

    def __init__(self, table: RateTable | None, users: int, backoff_db: float) -> None:
        self.steps = (table.snrs, table.efficiencies) if table else (_NO_STEPS, _NO_STEPS)
        self.backoff_db, self.margins = np.empty(users), np.empty(users)
        self._unserved_frames = np.zeros(users)
        self.set_backoff(backoff_db)

    def set_backoff(self, backoff_db: Floats | float) -> None:
        self.backoff_db[:] = backoff_db
        self.margins[:] = 10 ** (-self.backoff_db / 10)

    def learn(
        self,
        counts: Floats,
        waiting: NDArray[np.bool_],
        step_db: float,
        target: float,
        least_db: float,
    ) -> None:
        """The outer loop, after a frame. `step_db` is for one codeword."""
        _learn(
            counts,
            waiting,
            step_db,
            target,
            least_db,
            self._unserved_frames,
            self.backoff_db,
            self.margins,
        )


def checked_backoff(backoff_db: ArrayLike, users: int) -> Floats:
    array, (least, most) = real_array("backoff_db", backoff_db), BACKOFF_RANGE_DB
    if array.shape not in ((), (users,)) or not (least <= array.min() and array.max() <= most):
        raise InputError(
            f"backoff_db must be one number or {users}, each from {least:g} to {most:g}, "
            f"not {backoff_db!r:.80}."
        )
    return array + np.zeros(users)


@kernel
def _learn(
    counts: Floats,
    waiting: NDArray[np.bool_],
    step_db: float,
    target: float,
    least_db: float,
    unserved_frames: Floats,
    backoff_db: Floats,
    margins: Floats,
) -> None:
    """Move each back-off by its failures over the target, which so tend to zero in the mean.

    One that has long kept its user from sending sinks too, as no success could then lower it.
    """
    for user in range(len(backoff_db)):
        sent, moved = counts[CODEWORDS, user], backoff_db[user]
        floor = least_db if least_db < moved else moved  # a controller may have gone below it
        moved += step_db * (counts[FAILED, user] - target * sent)
        unserved_frames[user] = 0.0 if sent else unserved_frames[user] + waiting[user]
        if waiting[user] and unserved_frames[user] > _PATIENCE_FRAMES and moved > 0:
            moved = moved - _RECOVERY_DB if moved > _RECOVERY_DB else 0.0
        moved = moved if moved > floor else floor
        backoff_db[user] = moved if moved < BACKOFF_RANGE_DB[1] else BACKOFF_RANGE_DB[1]
        margins[user] = 10 ** (-backoff_db[user] / 10)


@kernel
def choose_rates(
    known_gains: Floats,
    indices: Ints,
    powers: Floats,
    margins: Floats,
    snrs: Floats,
    efficiencies: Floats,
    needed: Floats,
    rates: Floats,
) -> None:
    """Give each codeword the highest efficiency that its SNR meets after its user's back-off."""
    expected_snr = codeword_snr(known_gains, indices, powers)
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
