"""Block errors of NR's LDPC codes, by the normal approximation and without tables of errors.

A code block of k bits is sent on QAM symbols with SNRs γ. Each symbol brings an amount of
information whose mean I(γ / loss) and variance V(γ / loss) are those of bit-interleaved coded
modulation. With S = Σ I and σ = 1.07·√Σ V over its n symbols, the block fails with probability

    Q((S + ½·log2 n − k) / σ)
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..model.checks import real_array
from ..support.arrays import Floats, Ints
from ..support.errors import InputError
from ..support.jit import inlined, kernel, subkernel

LOSS_DB = 0.87
SPREAD = 1.07  # of a real decoder, over that of the best code
BITS_PER_SYMBOL = 2, 4, 6, 8  # a modulation is an index into these

_GRID_DB = -25.0, 45.0, 0.25  # first, last and step: linear below, and saturated above
_NODES = 40  # of the Gauss-Hermite rule

# Code rates x 1024 of MCS tables 1 and 2 of 3GPP TS 38.214, for each modulation.
_CODE_RATES = {
    1: (
        (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        (340, 378, 434, 490, 553, 616, 658),
        (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    ),
    2: (
        (120, 193, 308, 449, 602),
        (378, 434, 490, 553, 616, 658),
        (466, 517, 567, 616, 666, 719, 772, 822, 873),
        (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    ),
}


class McsTable(NamedTuple):
    """By MCS, the index of a modulation and coding scheme."""

    modulations: Ints
    code_rates: Floats
    efficiencies: Floats
    """Bits per symbol, CRCs included."""


def mcs_table(number: int) -> McsTable:
    rates = _CODE_RATES[number]
    modulations = np.repeat(np.arange(len(rates)), list(map(len, rates)))
    code_rates = np.concatenate(rates) / 1024
    return McsTable(modulations, code_rates, np.take(BITS_PER_SYMBOL, modulations) * code_rates)


def block_error_rate(snr_db: ArrayLike, mcs: ArrayLike, bits: ArrayLike, table: int = 2) -> Floats:
    """The chance that a code block is not decoded, at one SNR on all of its symbols.

    The first three arguments broadcast. The decoder's loss is the default of `link.loss_db`; for
    another, take the difference off `snr_db`.

    Args:
        snr_db: of a symbol.
        mcs: its index in the table, from 0.
        bits: the code block's size, with its CRC.
        table: MCS table 1 (up to 64-QAM) or 2 (up to 256-QAM) of 3GPP TS 38.214.

    Raises:
        InputError: an argument is out of range, or the shapes do not broadcast.
    """
    if isinstance(table, bool) or table not in (1, 2):
        raise InputError(f"table must be 1 or 2, not {table!r:.60}.")
    schemes = mcs_table(table)
    given = {"snr_db": snr_db, "mcs": mcs, "bits": bits}
    arrays = [real_array(name, values) for name, values in given.items()]
    try:
        db, index, size = np.broadcast_arrays(*arrays)
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise InputError(
            f"snr_db, mcs and bits must broadcast, but have shapes {shapes}."
        ) from None
    last = len(schemes.modulations) - 1
    for name, values, right, rule in (
        ("snr_db", db, ~np.isnan(db), "a number"),
        ("mcs", index, np.isin(index, range(last + 1)), f"from 0 to {last} in table {table}"),
        ("bits", size, (size >= 1) & np.isfinite(size), "finite and at least 1"),
    ):
        if not right.all():
            raise InputError(f"{name} has {values[~right][0]:g}, but must be {rule}.")
    chosen, rates = index.astype(int).ravel(), np.empty(db.size)
    snr, symbols = (
        10 ** (db.clip(-300, 300).ravel() / 10),
        size.ravel() / schemes.efficiencies[chosen],
    )
    _error_rates(
        information_curves(), snr, schemes.modulations[chosen], symbols, size.flatten(), rates
    )
    return rates.reshape(db.shape)[()]


@cache
def information_curves() -> Floats:
    """I and V in bits, [modulation, SNR on the grid, 2]. Gray-labelled QAM is two PAMs."""
    first, last, step = _GRID_DB
    amplitudes = 10 ** (np.arange(first, last + step / 2, step) / 20)
    noises, chances = np.polynomial.hermite.hermgauss(_NODES)
    curves = []
    for bits in np.array(BITS_PER_SYMBOL) // 2:
        order = np.arange(2**bits)
        levels = (2 * order + 1 - 2**bits) / np.sqrt(2 * (4**bits - 1) / 3)
        labels = (order ^ (order >> 1))[:, None] >> np.arange(bits) & 1
        # The likelihood of each level, [SNR, level sent, noise, level].
        apart = amplitudes[:, None, None, None] * (levels[:, None, None] - levels)
        likelihoods = np.exp(-((apart + noises[:, None]) ** 2))
        same_bit = labels[:, None, :] == labels  # [level sent, level, bit]
        posteriors = likelihoods @ same_bit / likelihoods.sum(axis=-1, keepdims=True)
        density = np.log2(2 * posteriors).sum(axis=-1)
        mean, square = ((density**n @ chances).mean(axis=1) / np.sqrt(np.pi) for n in (1, 2))
        curves.append(2 * np.column_stack([mean, (square - mean**2).clip(0)]))
    table = np.array(curves)
    table.setflags(write=False)
    return table


@inlined
def grid_place(snr: float) -> tuple[int, float, float]:
    """For `information`: the grid's points around an SNR, as the lower one and the weight of each.

    `snr` is after the decoder's loss.
    """
    first, last, step = _GRID_DB
    if snr <= 10 ** (first / 10):
        return 0, snr / 10 ** (first / 10), 0.0
    place = (min(10 * math.log10(snr), last - 1e-9) - first) / step
    return int(place), 1 - (place - int(place)), place - int(place)


@inlined
def information(
    curves: Floats, modulation: int, place: tuple[int, float, float]
) -> tuple[float, float]:
    """I and V of one symbol."""
    point, lower, upper = place
    return (
        lower * curves[modulation, point, 0] + upper * curves[modulation, point + 1, 0],
        lower * curves[modulation, point, 1] + upper * curves[modulation, point + 1, 1],
    )


@subkernel
def third_order(symbols: float) -> float:
    """The normal approximation's last term, which matters for short blocks alone."""
    return math.log2(symbols) / 2 if symbols > 1 else 0.0


@subkernel
def chance_over(margin: float, variance: float) -> float:
    """That a normal draw with this mean and variance is not negative."""
    return 0.5 * math.erfc(-margin / math.sqrt(2 * variance + 1e-300))


@kernel
def _error_rates(
    curves: Floats, snr: Floats, modulations: Ints, symbols: Floats, bits: Floats, rates: Floats
) -> None:
    for i in range(len(rates)):
        mean, variance = information(
            curves, modulations[i], grid_place(snr[i] / 10 ** (LOSS_DB / 10))
        )
        short = bits[i] - symbols[i] * mean - third_order(symbols[i])
        rates[i] = chance_over(short, SPREAD**2 * symbols[i] * variance)
