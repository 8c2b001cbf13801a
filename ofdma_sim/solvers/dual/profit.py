"""What a channel earns at a water level, with a logarithm that vectorises."""

import math

import numpy as np

from ...support.jit import subkernel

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
    """ln x for a normal positive x, to a few units in the last place.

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
