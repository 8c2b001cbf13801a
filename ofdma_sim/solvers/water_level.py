"""Weighted water-filling of a budget of 1."""

import numpy as np

from ..support.arrays import Floats
from ..support.jit import subkernel
from ..support.jit_reductions import greater, lesser, plus


@subkernel
def fill_to_level(weight: Floats, onset: Floats, share: Floats) -> float:
    """Set share = weight·max(level − onset, 0), summing to 1, and return that level.

    A channel of gain G takes power above its onset, 1/(weight·G), which is inf where it is of no
    use. Where all are, the level is inf and no share is given.

    Depths are measured from the highest onset under water, so that a budget far smaller than the
    onsets is not lost to rounding.
    """
    ceiling = np.inf
    for i in range(len(onset)):
        ceiling = lesser(ceiling, onset[i] + 1.0 / weight[i])
        share[i] = 0.0
    if ceiling == np.inf:
        return ceiling
    while True:
        top = width = needed = 0.0
        for i in range(len(onset)):
            top = greater(top, onset[i] if onset[i] <= ceiling else 0.0)
        for i in range(len(onset)):
            w, below = weight[i], top - onset[i]
            width = plus(width, w if below >= 0.0 else 0.0)
            needed = plus(needed, w * below if below >= 0.0 else 0.0)
        depth = (1.0 - needed) / width
        if not depth < 0.0:
            break
        # Newton's step, lengthened to drop the top channel and shortened to allow for rounding.
        ceiling, below_top = top * (1.0 + 1e-11) + depth, top * (1.0 - 2.0**-53)
        ceiling = ceiling if ceiling < below_top else below_top
    for i in range(len(onset)):
        share[i] = weight[i] * (top - onset[i] + depth) if onset[i] <= top else 0.0
    return top + depth
