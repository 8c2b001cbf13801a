"""Maximum-weight bipartite matching by shortest augmenting paths, in exact integers.

Values are multiples of `UNIT`. The bits below it carry an index through each minimum, so the inner
loop has no branch and vectorises, and ties can neither stall nor mislead it.
"""

from .._jit import subkernel
from .._limits import MAX_SUBCARRIERS
from ._checks import Ints

_TAKEN = 1 << (MAX_SUBCARRIERS - 1).bit_length()  # makes a free column win a tie
UNIT = 2 * _TAKEN
MAX_VALUE = 1 << 60
_SETTLED = 1 << 62
WORK_ROWS = 5


@subkernel
def match(value: Ints, rows: int, mate: Ints, work: Ints) -> None:
    """Set mate[i] to the column of each of the first `rows` rows, or -1, maximising their sum.

    `value` lies in 0 to `MAX_VALUE`, and a row is never matched at 0. `work` is
    [WORK_ROWS, columns], with no more rows than columns.
    """
    price, owner, tag, distance, scanned = work[0], work[1], work[2], work[3], work[4]
    for j in range(len(price)):
        price[j], owner[j], tag[j] = 0, -1, j
    for newcomer in range(rows):
        mate[newcomer] = -1
        for j in range(len(price)):
            distance[j] = _SETTLED

        # Grow Dijkstra's tree until it reaches a free column, or a row that had better drop out.
        row, steps, reach = newcomer, 0, 0
        dropout, dropout_cost = newcomer, 0
        while True:
            scanned[steps] = row
            nearest = _relax(value[row], reach + steps, price, tag, distance)
            column, cost = nearest & (_TAKEN - 1), nearest & -UNIT
            steps += 1
            if cost >= dropout_cost or owner[column] < 0:
                break
            row, tag[column] = owner[column], _SETTLED
            reach = cost + value[row, column] - price[column]
            if reach < dropout_cost:
                dropout, dropout_cost = row, reach
        if cost >= dropout_cost:
            column, cost = mate[dropout], dropout_cost
        else:
            dropout, tag[column] = -1, column + _TAKEN

        for step in range(1, steps):
            j = mate[scanned[step]]
            price[j] += cost - (distance[j] & -UNIT)
            tag[j] = j + _TAKEN
        if dropout >= 0:
            mate[dropout] = -1
        while column >= 0:
            row = scanned[distance[column] & (UNIT - 1)]
            owner[column] = row
            mate[row], column = column, mate[row]


@subkernel
def _relax(value: Ints, reach: int, price: Ints, tag: Ints, distance: Ints) -> int:
    """Shorten the distances through one row, and return the least one plus its column's tag."""
    nearest = _SETTLED
    for j in range(len(value)):
        through = reach + price[j] - value[j]
        shortest = through if through < distance[j] else distance[j]
        distance[j] = shortest
        key = (shortest & -UNIT) + tag[j]
        nearest = key if key < nearest else nearest
    return nearest
