"""Link adaptation: the rate of each codeword, from the SNR that the source expects."""

import math

import numpy as np

from ..support.arrays import Floats, Ints
from ..support.jit import kernel, subkernel

NEEDED, BITS = range(2)

# fmt: off
# CQI 1 to 15 of 3GPP TS 38.214, as (bits per symbol, code rate x 1024).
_CQI = {
    "cqi1": [
        (2, 78), (2, 120), (2, 193), (2, 308), (2, 449), (2, 602), (4, 378), (4, 490), (4, 616),
        (6, 466), (6, 567), (6, 666), (6, 772), (6, 873), (6, 948),
    ],
    "cqi2": [
        (2, 78), (2, 193), (2, 449), (4, 378), (4, 490), (4, 616), (6, 466), (6, 567), (6, 666),
        (6, 772), (6, 873), (8, 711), (8, 797), (8, 885), (8, 948),
    ],
}
# fmt: on
_MAX_BACKOFF_DB = 40.0


class LinkAdaptation:
    """Chooses rates, with a back-off for each user that an outer loop may steer."""

    def __init__(self, rates: str, users: int, backoff_db: float) -> None:
        efficiencies = [bits * code_rate / 1024 for bits, code_rate in _CQI.get(rates, ())]
        self._thresholds = np.exp2(efficiencies) - 1
        self.backoff_db = np.full(users, float(backoff_db))
        self._margins = 10 ** (-self.backoff_db / 10)

    def load(
        self, expected_snr: Floats, indices: Ints, backlog: Floats, symbols: int, loads: Floats
    ) -> None:
        """Fill `loads` [2, 2, K] with the SNR that each codeword needs, and the bits it carries."""
        _load(
            expected_snr, indices, backlog.copy(), symbols, self._margins, self._thresholds, loads
        )

    def learn(self, excess_failures: Floats, step_db: float, least_db: float) -> None:
        """Move each back-off by its failures over the target, which so tend to zero in the mean."""
        moved = self.backoff_db + step_db * excess_failures
        self.backoff_db = np.minimum(np.maximum(moved, least_db), _MAX_BACKOFF_DB)
        self._margins = 10 ** (-self.backoff_db / 10)


@kernel
def _load(
    expected_snr: Floats,
    indices: Ints,
    left: Floats,
    symbols: int,
    margins: Floats,
    thresholds: Floats,
    loads: Floats,
) -> None:
    """Fill codewords in order, each with up to symbols · log2(1 + needed SNR) of the bits left."""
    for slot in range(2):
        for k in range(expected_snr.shape[1]):
            user, needed, bits = indices[1 + slot, k], 0.0, 0.0
            if user >= 0 and expected_snr[slot, k] > 0:
                snr = expected_snr[slot, k] * margins[user]
                needed = _highest_met(thresholds, snr) if len(thresholds) else snr
                room = symbols * math.log1p(needed) / math.log(2.0)
                bits = room if room < left[user] else left[user]
                left[user] -= bits
            loads[NEEDED, slot, k], loads[BITS, slot, k] = needed, bits


@subkernel
def _highest_met(thresholds: Floats, snr: float) -> float:
    met = 0.0
    for i in range(len(thresholds)):
        met = thresholds[i] if thresholds[i] <= snr else met
    return met
