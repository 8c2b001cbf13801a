"""Guess the dual values of a large matching from matchings of every second row and column.

Where most subcarriers are relayed, the matrix is close to rank one, and shortest paths from zero
prices pass through most of its rows. From this guess they pass through about ten.
"""

from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from .matching import COLUMNS, MATE, PRICE, ROWS, match
from .sorting import sort_by

_COARSEST = 12  # rows or columns


@subkernel
def guess_duals(
    matrix: Ints, rows: int, columns: int, spare: Ints, sides: Ints, sums: Floats, lists: Ints
) -> None:
    """Set sides[COLUMNS, PRICE] for `match`. Neighbouring columns should be alike.

    `sums` holds the sum of each row. `spare` is 8 rows higher than `matrix`. `lists` has two rows.
    """
    order, guess, price = lists[0, :rows], lists[1, :columns], sides[COLUMNS, PRICE]
    for i in range(rows):
        order[i] = i
    sort_by(sums, order)
    stride = 1
    while rows >= 2 * stride * _COARSEST and columns >= 2 * stride * _COARSEST:
        stride *= 2
    for j in range(columns):
        guess[j] = 0
    while stride > 1:
        height, width, middle = rows // stride, columns // stride, stride // 2
        for j in range(width):
            price[j] = guess[j * stride + middle]
        for i in range(height):
            whole, part = matrix[order[i * stride + middle]], spare[i]
            for j in range(width):
                part[j] = whole[j * stride + middle]
        match(spare, height, width, spare[height:], sides)
        # A column is worth the most that it would add to any of these rows.
        for j in range(columns):
            guess[j] = 0
        for i in range(height):
            mate, whole = sides[ROWS, MATE, i], matrix[order[i * stride + middle]]
            own = spare[i, mate] - price[mate] if mate >= 0 else 0
            for j in range(columns):
                guess[j] = whole[j] - own if whole[j] - own > guess[j] else guess[j]
        stride = middle
    for j in range(columns):
        price[j] = guess[j]
