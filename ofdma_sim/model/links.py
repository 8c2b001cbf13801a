"""Which row of a table is which link. Gains, channels and their errors all share this layout."""

from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

Table = TypeVar("Table", bound=np.ndarray)

KINDS = ("sr", "su", "ru")  # source to relay, source to user, relay to user


class LinkRows(NamedTuple):
    """A table [..., R + U + R·U, K] has the rows of sr [R], then su [U], then ru [R, U].

    Kernels take it as an argument, and read a user's link as `table[rows.su + user, k]`, or as
    `table[rows.ru + relay * rows.users + user, k]`.
    """

    users: int
    subcarriers: int
    relays: int
    sr: int
    """The first row of its kind, and likewise `su` and `ru`."""
    su: int
    ru: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.ru + self.relays * self.users, self.subcarriers

    @property
    def size(self) -> int:
        """The entries of one table."""
        return self.shape[0] * self.subcarriers

    def where(self, kind: str) -> int | slice:
        """The rows of one of `KINDS`. A single relay's sr is one index."""
        if kind == "sr":
            return self.sr if self.relays == 1 else slice(self.sr, self.su)
        return slice(self.su, self.ru) if kind == "su" else slice(self.ru, self.shape[0])

    def by_relay(self, table: Table) -> tuple[Table, ...]:
        """Views of sr [..., R, K], su [..., U, K] and ru [..., R, U, K]."""
        ru = table[..., self.ru :, :]
        ru = ru.reshape(*table.shape[:-2], self.relays, self.users, table.shape[-1])
        return table[..., self.sr : self.su, :], table[..., self.su : self.ru, :], ru  # type: ignore[return-value]

    def split(self, table: Table) -> tuple[Table, ...]:
        """The same views as users see them: a single relay has no axis."""
        if self.relays > 1:
            return self.by_relay(table)
        return tuple(table[..., self.where(kind), :] for kind in KINDS)  # type: ignore[misc]


@cache
def link_rows(users: int, subcarriers: int, relays: int = 1) -> LinkRows:
    return LinkRows(users, subcarriers, relays, sr=0, su=relays, ru=relays + users)


def rows_of(table: np.ndarray) -> LinkRows:
    """Those of a table that is known to have ONE relay: a shape does not tell how many."""
    shape = table.shape
    return link_rows(shape[-2] // 2, shape[-1])


def rows_for(su: np.ndarray, ru: np.ndarray) -> LinkRows:
    """Those of the table that `stack_links` makes."""
    return link_rows(su.shape[-2], su.shape[-1], ru.shape[-3] if ru.ndim > su.ndim else 1)


def stack_links(sr: np.ndarray, su: np.ndarray, ru: np.ndarray) -> np.ndarray:
    """The reverse of `LinkRows.split` and of `by_relay`, as a new read-only C-contiguous table."""
    rows, stack = rows_for(su, ru), su.shape[:-2]
    sr = sr.reshape(*stack, rows.relays, rows.subcarriers)
    ru = ru.reshape(*stack, rows.relays * rows.users, rows.subcarriers)
    links = np.ascontiguousarray(np.concatenate([sr, su, ru], axis=-2))
    links.setflags(write=False)
    return links
