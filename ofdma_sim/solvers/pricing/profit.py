"""What a channel earns at given prices, under Shannon's rates or a table, and caps and margins.

Rates are in nats per slot, and an SNR includes the user's margin. No single codeword counts for
more than its user's cap, which tightens the bound where caps are small.
"""

import math
from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats, Ints
from ...support.jit import inlined, subkernel
from ...support.jit_reductions import greater
from .problem import LEAST, MOST, STEP

_LN2 = math.log(2)
# (2·artanh s − 2s)/s³ as a polynomial in s², interpolated at Chebyshev's nodes for |s| < 0.172.
_SERIES = (
    0.666666666666667,
    0.39999999999899444,
    0.2857142862600327,
    0.22222211130259878,
    0.18182889455674947,
    0.15331710618210773,
    0.1461658542488862,
)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


class RateCurve(NamedTuple):
    step_rate: Floats  # [steps + 1], from step 0, which is idling. Shannon's rates have only that.
    step_snr: Floats  # [steps + 1]
    margin: Floats  # [U]
    cap: Floats  # [U]; inf for none
    cap_snr: Floats  # [U]: the SNR at which one of Shannon's codewords meets the cap; finite
    reach: Floats  # [R, U, K]: no pair that starts on k has a higher SNR within the limits


class Bidder(NamedTuple):
    """A user at the current prices, and what limits its choice of a step."""

    user: int
    weight: float
    level: float  # 1 where the floors include the prices
    least_snr: float
    most_snr: float


@subkernel
def has_table(curve: RateCurve) -> bool:
    return len(curve.step_snr) > 1


@subkernel
def snr_range(
    curve: RateCurve, ranges: Ints, slot: int, k: int, reach: float
) -> tuple[float, float]:
    """The SNRs of the steps at which a codeword that starts on k may be sent."""
    if len(ranges) == 0:
        return 0.0, reach
    most = curve.step_snr[ranges[slot, STEP, MOST, k]]
    return curve.step_snr[ranges[slot, STEP, LEAST, k]], most if most < reach else reach


@subkernel
def raise_profits(
    curve: RateCurve | None,
    bidder: Bidder,
    floors: Floats,
    lowest: float,
    enough: float,
    best: Floats,
) -> None:
    """Raise `best` to the user's profit on channels with these floors.

    `curve` is None for Shannon's rates without caps or margins. Under a table, steps that earn less
    than `enough` even at the floor `lowest` are passed over.
    """
    user, weight, level, _, _ = bidder
    if curve is None:
        scale = 1.0 / (weight * level)
        for i in range(len(floors)):
            y = floors[i] * scale
            best[i] = greater(best[i], weight * profit(y) if y < 1.0 else 0.0)
    elif not has_table(curve):
        scale, top_snr = 1.0 / (weight * curve.margin[user]), curve.cap_snr[user]
        for i in range(len(floors)):
            best[i] = greater(best[i], weight * capped_profit(floors[i] * scale, top_snr))
    else:
        first, last = _useful_steps(curve, bidder, lowest, enough)
        for step in range(first, last + 1, 4):  # in one pass, which takes hardly longer than one
            a, b = _line(curve, bidder, step), _line(curve, bidder, min(step + 1, last))
            c = _line(curve, bidder, min(step + 2, last))
            d = _line(curve, bidder, min(step + 3, last))
            for i in range(len(floors)):
                lower = greater(_earned(a, floors[i]), _earned(b, floors[i]))
                upper = greater(_earned(c, floors[i]), _earned(d, floors[i]))
                best[i] = greater(best[i], greater(lower, upper))


@inlined
def _useful_steps(
    curve: RateCurve, bidder: Bidder, lowest: float, enough: float
) -> tuple[int, int]:
    """The first and the last. Above the best step at the floor `lowest`, none is ever the best."""
    first, last, most = len(curve.step_snr), 0, -np.inf
    for step in range(1, len(curve.step_snr)):
        snr = curve.step_snr[step]
        allowed = (bidder.least_snr <= snr) & (snr <= bidder.most_snr)
        earned = _earned(_line(curve, bidder, step), lowest) if allowed else -np.inf
        first = min(first, step if allowed & (earned >= enough) else first)
        last, most = step if earned > most else last, greater(most, earned)
    return first, last


@inlined
def _line(curve: RateCurve, bidder: Bidder, step: int) -> tuple[float, float]:
    """What a step is worth to the user, and the SNR that it needs before the margin."""
    value = bidder.weight * min(curve.step_rate[step], curve.cap[bidder.user])
    return value, curve.step_snr[step] * (1.0 / curve.margin[bidder.user])


@inlined
def _earned(line: tuple[float, float], floor: float) -> float:
    return line[0] - line[1] * floor


@subkernel
def profit(y: float) -> float:
    """y − 1 − ln y, for y = onset / level in (0, 1]. Elsewhere the result means nothing.

    It is the most that ln(1 + G·p) − p / (w·level) can be: the channel's rate less the price of
    its power, per unit of its weight w.
    """
    return y - 1.0 - log(y)


@subkernel
def capped_profit(y: float, top_snr: float) -> float:
    """`profit` for any y > 0, where an SNR above `top_snr`, which is finite, earns no more."""
    lowest, used = 1.0 / (1.0 + top_snr), y * (1.0 + top_snr)
    earned = y - (used if used < 1.0 else 1.0) - log(y if y > lowest else lowest)
    return earned if y < 1.0 else 0.0


@subkernel
def log(x: float) -> float:
    """ln x for a normal positive x, to a few units in the last place. Unlike libm's, it vectorises.

    With x = 2ⁿ·m and m in [√½, √2), ln m = 2·artanh s for s = (m − 1)/(m + 1), and |s| < 0.172.
    """
    bits = np.float64(x).view(np.int64)
    n = (bits - _SQRT_HALF_BITS) >> 52
    m = np.int64(bits - (n << 52)).view(np.float64)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    a, b, c, d, e, f, g = _SERIES
    zz = z * z  # Estrin's scheme: its products do not wait for each other, as Horner's do
    series = (a + b * z) + zz * (c + d * z) + (zz * zz) * ((e + f * z) + zz * g)
    octaves = float(np.int32(n)) * _LN2  # only AVX-512 converts vectors of int64
    return (octaves + 2.0 * s) + (s * z) * series


@subkernel
def log1p(x: float) -> float:
    """ln(1 + x) for x ≥ 0. The second term restores what rounding 1 + x lost."""
    total = 1.0 + x
    return log(total) + (x - (total - 1.0)) / total
