"""The links that an allocation uses, so that what follows it need know of only one relay."""

from typing import Any, cast

import numpy as np

from ..support.arrays import Ints
from ..support.jit import kernel
from .allocation import PARTNER, Allocation, indices_of, named_relays
from .links import LinkRows, Table, link_rows


def links_in_use(table: Table, rows: LinkRows, allocation: Allocation) -> Table:
    """A table of ONE relay, which on each pair of a feasible allocation is that pair's relay.

    Outside the pairs it is relay 0. With one relay, it is `table` itself.
    """
    if rows.relays == 1:
        return table
    one = link_rows(rows.users, rows.subcarriers)
    used = np.empty(one.shape, table.dtype)
    partner, relay = indices_of(allocation)[PARTNER], named_relays(allocation)
    _gather_links(table, (*rows,), (*one,), partner, relay, used)
    used.setflags(write=False)
    return cast(Table, used)


@kernel
def _gather_links(
    table: Any,
    layout: tuple[int, ...],
    of_one: tuple[int, ...],
    partner: Ints,
    relay: Ints,
    used: Any,
) -> None:
    rows, one = LinkRows(*layout), LinkRows(*of_one)
    for k in range(rows.subcarriers):
        used[one.sr, k] = table[rows.sr, k]
        for u in range(rows.users):
            used[one.su + u, k], used[one.ru + u, k] = table[rows.su + u, k], table[rows.ru + u, k]
    for k, mate in enumerate(partner):
        if mate >= 0 and len(relay) and relay[mate] > 0:
            used[one.sr, k] = table[rows.sr + relay[mate], k]
            for u in range(rows.users):
                used[one.ru + u, mate] = table[rows.ru + relay[mate] * rows.users + u, mate]
