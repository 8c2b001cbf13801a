"""Small helpers for the arrays of kernels. They take far less time to compile than NumPy's."""

from typing import Any

import numpy as np

from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from ...support.jit_reductions import lesser

LANES = 8  # numbers in the widest vector register, and in a cache line
_SHELL_GAPS = 701, 301, 132, 57, 23, 10, 4, 1  # Ciura's


@subkernel
def padded(count: int) -> int:
    """Whole vectors are faster than a few entries less."""
    return (count + LANES - 1) & -LANES


@subkernel
def set_all(array: Any, value: float) -> None:
    for i in range(array.size):
        array.flat[i] = value


@subkernel
def copy_into(target: Any, source: Any) -> None:
    for i in range(target.size):
        target.flat[i] = source.flat[i]


@subkernel
def count_up(array: Ints) -> None:
    """Write 0, 1, 2 and so on."""
    for i in range(len(array)):
        array[i] = i


@subkernel
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@subkernel
def sum_rounding(terms: int) -> float:
    """A bound on the relative error of a sum whose terms each took some tens of operations."""
    return (terms + 32) * 2.0**-51


@subkernel
def least_of(values: Floats) -> float:
    least = np.inf
    for i in range(len(values)):
        least = lesser(least, values[i])
    return least


@subkernel
def rank_by(keys: Floats, order: Ints) -> None:
    """Write the first indices of `keys` in the order of their keys, by Shell's sort."""
    count_up(order)
    for gap in _SHELL_GAPS:
        for i in range(gap, len(order)):
            index, place = order[i], i
            while place >= gap and keys[order[place - gap]] > keys[index]:
                order[place] = order[place - gap]
                place -= gap
            order[place] = index
