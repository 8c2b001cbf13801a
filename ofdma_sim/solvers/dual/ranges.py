"""The choices that a branch-and-bound node leaves open to each subcarrier.

Ranges are int64 [slot, axis, end, K]. On each axis, a subcarrier's choice must lie from the LEAST
to the MOST. Idling is allowed unless the least STEP is above 0.
"""

import numpy as np

from ...support.arrays import Ints
from ...support.jit import subkernel

AXES = 4
MODE, USER, PAIRING, STEP = range(AXES)  # PAIRING is the subcarrier in the other slot
DIRECT, RELAYED = range(2)  # the modes
LEAST, MOST = range(2)

UNRESTRICTED = np.empty((0, AXES, 2, 0), np.int64)


def widest_ranges(subcarriers: int, users: int, steps: int) -> Ints:
    """Ranges that allow everything. Step 0 is idling, and the only step of Shannon's rates."""
    ranges = np.zeros((2, AXES, 2, subcarriers), np.int64)
    for axis, most in (MODE, RELAYED), (USER, users - 1), (PAIRING, subcarriers - 1), (STEP, steps):
        ranges[:, axis, MOST] = most
    return ranges


@subkernel
def allows(ranges: Ints, slot: int, axis: int, k: int, choice: int) -> bool:
    return len(ranges) == 0 or ranges[slot, axis, LEAST, k] <= choice <= ranges[slot, axis, MOST, k]
