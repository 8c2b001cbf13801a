"""Rate tables: the efficiencies that a link may send at, and the SNR that each needs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Floats, sealed
from ..support.errors import InputError, suggest
from .checks import real_array

MAX_STEPS = 256
_EFFICIENCY_RANGE = 1e-6, 64.0
_SNR_DB_RANGE = -200.0, 200.0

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
RATE_NAMES = ("shannon", *_CQI)


@dataclass(frozen=True, eq=False)
class RateTable:
    """The steps of a link, as two rising, read-only arrays. `rate_table` makes one."""

    efficiencies: Floats
    """Bits per symbol in a slot."""
    snrs: Floats
    """The linear SNR that each step needs."""

    def efficiency(self, snr: Floats) -> Floats:
        """The efficiency of the highest step that each SNR meets, or 0 below the first."""
        return np.append(0.0, self.efficiencies)[np.searchsorted(self.snrs, snr, side="right")]

    def __setstate__(self, state: dict[str, Floats]) -> None:
        """A pickle may have made them writable, for which the solver would be compiled again."""
        vars(self).update({name: sealed(steps) for name, steps in state.items()})


# Kernels take a table as its two arrays, and these for Shannon's rates.
_NO_STEPS = np.empty(0)
_NO_STEPS.setflags(write=False)


def steps_of(table: RateTable | None) -> tuple[Floats, Floats]:
    """The efficiencies and the SNRs, for a kernel. Shannon's rates have no steps."""
    return (_NO_STEPS, _NO_STEPS) if table is None else (table.efficiencies, table.snrs)


Rates = str | RateTable | ArrayLike


def rate_table(rates: Rates | None) -> RateTable | None:
    """The table that `rates` stands for, or None for Shannon's rates.

    Args:
        rates: "shannon", "cqi1" or "cqi2"; a list of efficiencies, each of which needs Shannon's
            SNR; or a list of `[efficiency, snr_db]` pairs.

    Raises:
        InputError: the name is unknown, or the table is malformed or does not rise.
    """
    if rates is None or isinstance(rates, RateTable):
        return rates
    if not isinstance(rates, str):
        return _own_table(real_array("rates", rates))
    if rates not in _NAMED:
        raise InputError(f"Unknown rates {rates!r:.60}. {suggest(rates, RATE_NAMES)}")
    return _NAMED[rates]


def _own_table(steps: Floats) -> RateTable:
    if steps.ndim == 0 or steps.shape[1:] not in ((), (2,)) or not 1 <= len(steps) <= MAX_STEPS:
        raise InputError(
            f"rates must be one of {', '.join(RATE_NAMES)}, or a list of 1 to {MAX_STEPS} "
            f"efficiencies or [efficiency, snr_db] pairs, not an array of shape {steps.shape}."
        )
    if steps.ndim == 1:
        efficiencies = _rising("efficiency", steps, *_EFFICIENCY_RANGE)
        snrs = np.exp2(efficiencies) - 1
    else:
        efficiencies, snrs_db = steps.T
        efficiencies = _rising("efficiency", efficiencies, *_EFFICIENCY_RANGE)
        snrs = 10 ** (_rising("snr_db", snrs_db, *_SNR_DB_RANGE) / 10)
    for array in (efficiencies, snrs):
        array.setflags(write=False)
    return RateTable(efficiencies, snrs)


def _rising(name: str, values: Floats, least: float, most: float) -> Floats:
    """A copy of `values`, which must rise by more than rounding could undo."""
    for step, value in enumerate(values):
        if not least <= value <= most:
            raise InputError(
                f"rates[{step}] has {name} {value:g}, but it must be from {least:g} to {most:g}."
            )
        if step and value <= values[step - 1] + 1e-9:
            raise InputError(
                f"rates must rise from step to step, but rates[{step}] has {name} {value:g} "
                f"after {values[step - 1]:g}."
            )
    return values.copy()


_NAMED = {"shannon": None} | {
    name: _own_table(np.array([bits * code_rate / 1024 for bits, code_rate in steps]))
    for name, steps in _CQI.items()
}
