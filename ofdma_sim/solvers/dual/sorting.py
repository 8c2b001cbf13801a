"""A sort that takes no memory, and little time to compile."""

from ...support.arrays import Floats, Ints
from ...support.jit import subkernel


@subkernel
def sort_by(keys: Floats, order: Ints) -> None:
    """Put the indices in `order` into the order of their keys, by Shell's method."""
    for gap in (701, 301, 132, 57, 23, 10, 4, 1):
        for i in range(gap, len(order)):
            index, place = order[i], i
            while place >= gap and keys[order[place - gap]] > keys[index]:
                order[place] = order[place - gap]
                place -= gap
            order[place] = index
