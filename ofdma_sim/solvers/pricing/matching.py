"""Maximum-weight bipartite matching by shortest augmenting paths, in exact integers.

Values are multiples of `UNIT`. The bits below it carry an index through each minimum, so the inner
loop has no branch and vectorises, and ties can neither stall nor mislead it.
"""

from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from ...support.jit_reductions import lesser_int
from ...support.limits import MAX_SUBCARRIERS
from .vectors import LANES, copy_into, count_up, rank_by, set_all

_TAKEN = 1 << (MAX_SUBCARRIERS - 1).bit_length()  # makes a free column win a tie
UNIT = 2 * _TAKEN
MAX_VALUE = 1 << 60
_ORIGIN = MAX_VALUE + (1 << 53)  # of distances, which so stay in the range of `lesser_int`
_SETTLED = 1 << 62  # above any distance, and safe to add one to

ROWS, COLUMNS = range(2)  # the two sides of the matching, each of which has these arrays:
MATE, PRICE, _TAG, _DISTANCE, _SCANNED = range(5)
SIDE_ROWS = 5
_COARSEST = 12  # rows or columns of a matching that is still worth solving for a guess
_SHUFFLE = 2_654_435_761  # a prime. Rows in a scattered order have shorter paths than sorted ones.


@subkernel
def match(matrix: Ints, rows: int, columns: int, turned: Ints, sides: Ints) -> None:
    """Match rows to columns so that the sum of their values is highest. Either may stay single.

    Args:
        matrix: its first `rows` by `columns` entries hold the values, from 0 to `MAX_VALUE`.
        turned: room for their transpose. Both have room for the next multiple of LANES.
        sides: [2, SIDE_ROWS, N]. sides[:, MATE] receives each row's column and each column's row,
            or -1. sides[COLUMNS, PRICE] holds a guess at the columns' dual values, in the same
            range, and receives the true ones. Any guess will do; a good one saves most of the work.
    """
    row_side, column_side = sides[ROWS], sides[COLUMNS]
    set_all(row_side[MATE], -1)
    set_all(column_side[MATE], -1)
    count_up(column_side[_TAG])
    row, stride = 0, _SHUFFLE % rows if rows else 0
    for _ in range(rows):
        _insert(matrix, row, columns, row_side, column_side)
        row = row + stride if row + stride < rows else row + stride - rows

    # A column left single at a positive price was guessed too dear. It now seeks a row instead.
    is_turned = False
    for j in range(columns):
        if column_side[MATE, j] < 0 and column_side[PRICE, j] > 0:
            if not is_turned:
                _turn(matrix, rows, columns, turned, row_side, column_side)
                is_turned = True
            _insert(turned, j, rows, column_side, row_side)
    if is_turned:
        for j in range(columns):
            i = column_side[MATE, j]
            column_side[PRICE, j] = turned[j, i] - row_side[PRICE, i] if i >= 0 else 0


@subkernel
def _turn(
    matrix: Ints, rows: int, columns: int, turned: Ints, row_side: Ints, column_side: Ints
) -> None:
    """Prepare for rows and columns to swap roles: transpose, and work out the rows' prices."""
    for i in range(rows):
        j = row_side[MATE, i]
        row_side[PRICE, i] = matrix[i, j] - column_side[PRICE, j] if j >= 0 else 0
        row_side[_TAG, i] = i + _TAKEN if j >= 0 else i
    for start in range(0, columns, LANES):  # a cache line of each row at a time
        target = turned[start:]
        for i in range(rows):
            line = matrix[i, start:]
            for j in range(LANES):
                target[j, i] = line[j]


@subkernel
def _insert(value: Ints, newcomer: int, columns: int, row_side: Ints, column_side: Ints) -> None:
    """Add one row to a matching in which every row has its best choice at the columns' prices."""
    mate, scanned = row_side[MATE], row_side[_SCANNED]
    owner, price = column_side[MATE], column_side[PRICE]
    tag, distance = column_side[_TAG], column_side[_DISTANCE]

    # Grow Dijkstra's tree until it reaches a free column, or a row that had better drop out.
    row, steps, reach = newcomer, 0, _ORIGIN
    dropout, dropout_cost = newcomer, _ORIGIN
    set_all(distance[:columns], _SETTLED)
    while True:
        nearest = _relax(value[row], columns, reach + steps, price, tag, distance)
        column, cost = nearest & (_TAKEN - 1), nearest & -UNIT
        if cost >= dropout_cost or owner[column] < 0:
            break
        row, tag[column] = owner[column], _SETTLED
        scanned[steps] = column
        steps += 1
        reach = cost + value[row, column] - price[column]
        if reach < dropout_cost:
            dropout, dropout_cost = row, reach
    if cost >= dropout_cost:
        column, cost, mate[dropout] = mate[dropout], dropout_cost, -1
    else:
        tag[column] = column + _TAKEN

    for step in range(steps):
        j = scanned[step]
        price[j] += cost - (distance[j] & -UNIT)
        tag[j] = j + _TAKEN
    while column >= 0:
        step = distance[column] & (UNIT - 1)
        row = owner[scanned[step - 1]] if step else newcomer
        owner[column] = row
        mate[row], column = column, mate[row]


@subkernel
def _relax(value: Ints, columns: int, reach: int, price: Ints, tag: Ints, distance: Ints) -> int:
    """Shorten the distances through one row, and return the least one plus its column's tag.

    The low bits of `reach`, and so of each distance, count the steps to that row.
    """
    nearest = _SETTLED
    for j in range(columns):
        distance[j] = shortest = lesser_int(distance[j], reach + price[j] - value[j])
        nearest = lesser_int(nearest, (shortest & -UNIT) + tag[j])
    return nearest


@subkernel
def guess_duals(
    matrix: Ints, rows: int, columns: int, spare: Ints, sides: Ints, sums: Floats, lists: Ints
) -> None:
    """Guess sides[COLUMNS, PRICE] from matchings of every second row and column, and so on.

    Where most subcarriers are relayed, the matrix is close to rank one, and shortest paths from
    zero prices pass through most of its rows. From this guess they pass through about ten.

    Neighbouring columns should be alike. `sums` holds the sum of each row, `spare` is LANES rows
    higher than `matrix`, and `lists` has two rows.
    """
    order, guess, price = lists[0, :rows], lists[1, :columns], sides[COLUMNS, PRICE]
    rank_by(sums, order)
    stride = 1
    while rows >= 2 * stride * _COARSEST and columns >= 2 * stride * _COARSEST:
        stride *= 2
    set_all(guess, 0)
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
        set_all(guess, 0)
        for i in range(height):
            mate, whole = sides[ROWS, MATE, i], matrix[order[i * stride + middle]]
            own = spare[i, mate] - price[mate] if mate >= 0 else 0
            for j in range(columns):
                guess[j] = _ORIGIN - lesser_int(_ORIGIN - guess[j], _ORIGIN + own - whole[j])
        stride = middle
    copy_into(price[:columns], guess)
