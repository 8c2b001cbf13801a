"""Transport blocks: their CRCs and code blocks, the choice of their MCS, and their decoding.

A unit is a direct subcarrier in one slot, or a relayed pair. Every code block is spread evenly over
all the units of a transmission. SNRs are arrays over those units, the strongest first.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats, Ints
from ..support.jit import kernel, subkernel
from .block_errors import (
    SPREAD,
    chance_over,
    grid_place,
    information,
    information_curves,
    mcs_table,
    third_order,
)

# Of 3GPP TS 38.212, in bits.
_SHORT_BLOCK, _SHORT_CRC, _CRC = 3824, 16, 24
_CODE_BLOCK, _LOW_RATE_CODE_BLOCK, _LOW_RATE = 8448, 3840, 0.25

_HOPELESS = 2.0  # deviations by which a block passes its mean information
_ERROR_CORRELATION = 0.25  # between two units' errors of prediction; about one over the taps

# Of the information on some units: its mean, its variance by the noise and by the channel's
# error, and the sum of the units' deviations by that error.
SUMS = 4
_MEAN, _VARIANCE, _UNCERTAINTY, _DEVIATIONS = range(SUMS)


class Code(NamedTuple):
    """The link's codes, as kernels take them."""

    curves: Floats
    modulations: Ints
    code_rates: Floats
    efficiencies: Floats
    symbols: float
    """That carry data, on one unit."""
    loss: float
    """The decoder's, as a ratio."""


class Size(NamedTuple):
    """Of a transport block, in the order that `choose_block` returns."""

    units: int
    """0 for no block."""
    mcs: int
    payload: float
    code_blocks: int
    coded_bits: float
    """The payload with every CRC."""
    has_slack: bool
    """Whether a lower back-off could not have made it larger."""
    is_last_resort: bool = False
    """Whether it is expected to fail at first, which is then no news to the outer loop."""


@cache
def code_of(table: int, symbols: float, loss_db: float) -> Code:
    return Code(information_curves(), *mcs_table(table), symbols, 10 ** (loss_db / 10))


def units_by_user(users: Ints, snr: Floats, count: int) -> tuple[Ints, Ints]:
    """The units with any SNR, by user and then the strongest first, and where each user's begin.

    Units are indices into a flattened [slot, K], as are `users` and `snr`.
    """
    units = (snr > 0).nonzero()[0]
    units = units[np.lexsort((-snr[units], users[units]))]
    return units, users[units].searchsorted(np.arange(count + 1))


@subkernel
def _largest_code_block(code_rate: float) -> int:
    return _LOW_RATE_CODE_BLOCK if code_rate <= _LOW_RATE else _CODE_BLOCK


@subkernel
def _segmented(payload: float, code_rate: float) -> tuple[int, float]:
    """The number of code blocks, and their bits in all, with every CRC."""
    bits = payload + (_SHORT_CRC if payload <= _SHORT_BLOCK else _CRC)
    if bits <= _largest_code_block(code_rate):
        return 1, bits
    blocks = math.ceil(bits / (_largest_code_block(code_rate) - _CRC))
    return blocks, bits + blocks * _CRC


@subkernel
def _room(code: Code, mcs: int, units: int) -> float:
    """The largest payload, in whole bits."""
    bits = math.floor(units * code.symbols * code.efficiencies[mcs])
    blocks = math.ceil(bits / _largest_code_block(code.code_rates[mcs]))
    bits -= blocks * _CRC if blocks > 1 else 0
    return float(max(bits - _CRC, min(bits - _SHORT_CRC, _SHORT_BLOCK)))


@subkernel
def sum_information(code: Code, low: Floats, high: Floats, margin: float, sums: Floats) -> None:
    """Set sums[modulation, n] for the first n units, whose SNRs deviate from `low` to `high`."""
    for modulation in range(len(sums)):
        for column in range(SUMS):
            sums[modulation, 0, column] = 0.0
    for n in range(len(low)):
        below = above = grid_place(low[n] * margin / code.loss)
        if high[n] > low[n]:
            above = grid_place(high[n] * margin / code.loss)
        for modulation in range(len(sums)):
            least = information(code.curves, modulation, below)
            most = information(code.curves, modulation, above)
            error, half = code.symbols * (most[0] - least[0]) / 2, code.symbols / 2
            so_far = sums[modulation, n]
            sums[modulation, n + 1, _MEAN] = so_far[_MEAN] + half * (most[0] + least[0])
            sums[modulation, n + 1, _VARIANCE] = (
                so_far[_VARIANCE] + half * (most[1] + least[1]) * SPREAD**2
            )
            sums[modulation, n + 1, _DEVIATIONS] = so_far[_DEVIATIONS] + error
            shared = 2 * _ERROR_CORRELATION * so_far[_DEVIATIONS]
            sums[modulation, n + 1, _UNCERTAINTY] = so_far[_UNCERTAINTY] + error * (error + shared)


@subkernel
def _chance(code: Code, sums: Floats, mcs: int, units: int, payload: float) -> float:
    """That all code blocks are decoded. They share the uncertainty, and not the decoder's luck."""
    mean, variance, uncertainty, _ = sums[code.modulations[mcs], units]
    blocks, bits = _segmented(payload, code.code_rates[mcs])
    spare = mean + blocks * third_order(units * code.symbols / blocks) - bits
    luck = blocks * variance + 1e-300
    independent = 1 + (blocks - 1) * luck / (luck + uncertainty)
    return chance_over(spare, luck + uncertainty) ** independent


@subkernel
def largest_block(
    code: Code, sums: Floats, offered: int, least_chance: float
) -> tuple[int, int, float]:
    """The units, MCS and payload of the largest block that has that chance of being decoded.

    For a chance of 0, they are those of the highest goodput. It takes as many of the `offered`
    units as serves it.
    """
    best, choice = 0.0, (0, 0, 0.0)
    for units in range(offered, 0, -1):
        for mcs in range(len(code.modulations) - 1, -1, -1):
            bits = units * code.symbols * code.efficiencies[mcs]
            if bits <= best:
                break
            total = sums[code.modulations[mcs], units]
            short = max(bits - total[_MEAN], 0.0)
            if short * short <= _HOPELESS**2 * (total[_VARIANCE] + total[_UNCERTAINTY]):
                room = _room(code, mcs, units)
                chance = _chance(code, sums, mcs, units, room)
                worth = room * (chance >= least_chance) if least_chance else room * chance
                if worth > best:
                    best, choice = worth, (units, mcs, room)
    return choice


@kernel
def choose_block(
    code: Code, low: Floats, high: Floats, margin: float, wanted: float, least_chance: float
) -> tuple[int, int, float, int, float, bool]:
    """`largest_block`, cut short at the `wanted` bits, and then at the lowest MCS that holds them.

    Returns the fields of a `Size`.
    """
    sums = np.empty((code.modulations[-1] + 1, len(low) + 1, SUMS))
    sum_information(code, low, high, margin, sums)
    units, mcs, payload = largest_block(code, sums, len(low), least_chance)
    has_slack = mcs == len(code.modulations) - 1 and units == len(low)
    if wanted < payload:
        needed, payload = least_chance or _chance(code, sums, mcs, units, payload), wanted
        for scheme in range(mcs + 1):
            n = 1
            while n < units and _room(code, scheme, n) < wanted:
                n += 1
            if (
                _room(code, scheme, n) >= wanted
                and _chance(code, sums, scheme, n, wanted) >= needed
            ):
                has_slack, units, mcs = has_slack or scheme < mcs or n < units, n, scheme
                break
    blocks, bits = _segmented(payload, code.code_rates[mcs])
    return units, mcs, payload, blocks, bits, has_slack


@kernel
def choose_last_resort(
    code: Code, snr: Floats, margin: float, wanted: float, transmissions: int
) -> tuple[int, int, float, int, float, bool]:
    """Where no MCS is safe: the largest block at the lowest, if HARQ would get it decoded.

    Returns the fields of a `Size`.
    """
    sums = np.empty((code.modulations[-1] + 1, len(snr) + 1, SUMS))
    sum_information(code, snr, snr, margin, sums)
    for units in range(len(snr), 0, -1):
        payload = min(_room(code, 0, units), wanted)
        blocks, bits = _segmented(payload, code.code_rates[0])
        # All but one of its transmissions should be enough.
        if payload > 0 and bits <= (transmissions - 1) * sums[0, units, _MEAN]:
            return units, 0, payload, blocks, bits, False
    return 0, 0, 0.0, 0, 0.0, False


@kernel
def choose_retransmission(code: Code, snr: Floats, margin: float, wanted: float) -> tuple[int, int]:
    """The fewest units that are expected to bring the `wanted` information, or else all of them,
    and the modulation that brings the most on those.
    """
    sums = np.empty((code.modulations[-1] + 1, len(snr) + 1, SUMS))
    sum_information(code, snr, snr, margin, sums)
    units = best = 0
    while units < len(snr) and (units == 0 or sums[best, units, _MEAN] < wanted):
        units += 1
        for modulation in range(len(sums)):
            if sums[modulation, units, _MEAN] > sums[best, units, _MEAN]:
                best = modulation
    return units, best


@kernel
def add_information(
    code: Code, snr: Floats, modulation: int, first: bool, luck: Floats, missing: Floats
) -> bool:
    """Take what a transmission brings on the true `snr` off what each code block is `missing`.

    `luck` is a standard normal draw for each. Returns whether all are now decoded.
    """
    mean = variance = shannon = 0.0
    symbols = code.symbols / len(missing)
    for unit in range(len(snr)):
        brought = information(code.curves, modulation, grid_place(snr[unit] / code.loss))
        mean, variance = mean + symbols * brought[0], variance + symbols * brought[1]
        shannon += symbols * math.log1p(snr[unit]) / math.log(2.0)
    decoded, once = True, first * third_order(symbols * len(snr))
    for block in range(len(missing)):
        drawn = mean + once + SPREAD * math.sqrt(variance) * luck[block]
        # Cut off at what no code could pass, which proves the bound.
        missing[block] -= min(max(drawn, 0.0), shannon)
        decoded &= missing[block] <= 0
    return decoded
