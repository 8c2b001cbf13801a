"""Maximum-weight bipartite matching by shortest augmenting paths, in exact integers.

Values are multiples of `UNIT`. The bits below it carry an index through each minimum, so the inner
loop has no branch and vectorises, and ties can neither stall nor mislead it.
"""

from ...support.arrays import Ints
from ...support.jit import subkernel
from ...support.limits import MAX_SUBCARRIERS

_TAKEN = 1 << (MAX_SUBCARRIERS - 1).bit_length()  # makes a free column win a tie
UNIT = 2 * _TAKEN
MAX_VALUE = 1 << 60
_SETTLED = 1 << 62

MATRIX, _TURNED = range(2)
ROWS, COLUMNS = range(2)  # the two sides of the matching, each of which has these arrays:
MATE, PRICE, _TAG, _DISTANCE, _SCANNED = range(5)
SIDE_ROWS = 5


@subkernel
def match(values: Ints, rows: int, sides: Ints) -> None:
    """Match rows to columns so that the sum of their values is highest. Either may stay single.

    Args:
        values: [2, N, N]. The first `rows` rows of values[MATRIX] hold the matrix, from 0 to
            `MAX_VALUE`. The rest is work space.
        sides: [2, SIDE_ROWS, N]. sides[ROWS, MATE] receives each row's column, or -1.
            sides[COLUMNS, PRICE] holds a guess at the columns' dual values, in the same range, and
            receives the true ones. Any guess will do; a good one saves most of the work.
    """
    columns = values.shape[2]
    row_side, column_side = sides[ROWS], sides[COLUMNS]
    for j in range(columns):
        row_side[MATE, j] = column_side[MATE, j] = -1
        column_side[_TAG, j] = j
    for i in range(rows):
        _insert(values[MATRIX], i, columns, row_side, column_side)

    # A column left single at a positive price was guessed too dear. It now seeks a row instead.
    turned = False
    for j in range(columns):
        if column_side[MATE, j] < 0 and column_side[PRICE, j] > 0:
            if not turned:
                _turn(values, rows, row_side, column_side)
                turned = True
            _insert(values[_TURNED], j, rows, column_side, row_side)
    if turned:
        for j in range(columns):
            i = column_side[MATE, j]
            column_side[PRICE, j] = values[_TURNED, j, i] - row_side[PRICE, i] if i >= 0 else 0


@subkernel
def _turn(values: Ints, rows: int, row_side: Ints, column_side: Ints) -> None:
    """Prepare for rows and columns to swap roles: transpose, and work out the rows' prices."""
    for i in range(rows):
        j = row_side[MATE, i]
        row_side[PRICE, i] = values[MATRIX, i, j] - column_side[PRICE, j] if j >= 0 else 0
        row_side[_TAG, i] = i + _TAKEN if j >= 0 else i
        for j in range(values.shape[2]):
            values[_TURNED, j, i] = values[MATRIX, i, j]


@subkernel
def _insert(value: Ints, newcomer: int, columns: int, row_side: Ints, column_side: Ints) -> None:
    """Add one row to a matching in which every row has its best choice at the columns' prices."""
    mate, scanned = row_side[MATE], row_side[_SCANNED]
    owner, price = column_side[MATE], column_side[PRICE]
    tag, distance = column_side[_TAG], column_side[_DISTANCE]

    # Grow Dijkstra's tree until it reaches a free column, or a row that had better drop out.
    row, steps, reach = newcomer, 0, 0
    dropout, dropout_cost = newcomer, 0
    for j in range(columns):
        distance[j] = _SETTLED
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
        through = reach + price[j] - value[j]
        shortest = through if through < distance[j] else distance[j]
        distance[j] = shortest
        key = (shortest & -UNIT) + tag[j]
        nearest = key if key < nearest else nearest
    return nearest
