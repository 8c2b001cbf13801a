"""What a channel earns at a water level, with a logarithm that vectorises."""

import math

import numpy as np

from ...support.jit import subkernel

_LN2 = math.log(2)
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
    tail = 2 / 11 + z * (2 / 13 + z * (2 / 15 + z * (2 / 17 + z * (2 / 19))))
    series = 2.0 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7 + z * (2 / 9 + z * tail))))
    return float(np.int32(n)) * _LN2 + s * series  # only AVX-512 converts vectors of int64


@subkernel
def log1p(x: float) -> float:
    """ln(1 + x) for x ≥ 0. The second term restores what rounding 1 + x lost."""
    total = 1.0 + x
    return log(total) + (x - (total - 1.0)) / total
