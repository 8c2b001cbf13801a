"""Which row of a table is which link. Gains, channels and their errors all share this layout."""

from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

Table = TypeVar("Table", bound=np.ndarray)

KINDS = ("sr", "su", "ru")  # source to relay, source to user, relay to user


class LinkRows(NamedTuple):
    """A table [..., 1 + 2U, K] has a row for sr, then U rows for su and U for ru.

    Kernels take it as an argument, and read a user's link as `table[rows.su + user, k]`.
    """

    users: int
    subcarriers: int
    sr: int
    su: int
    """The row of user 0, and likewise `ru`."""
    ru: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.ru + self.users, self.subcarriers

    @property
    def size(self) -> int:
        """The entries of one table."""
        return (self.ru + self.users) * self.subcarriers

    def where(self, kind: str) -> int | slice:
        """The rows of one of `KINDS`."""
        first: int = getattr(self, kind)
        return first if kind == "sr" else slice(first, first + self.users)

    def split(self, table: Table) -> tuple[Table, ...]:
        """Views of sr [..., K], su [..., U, K] and ru [..., U, K]."""
        return tuple(table[..., self.where(kind), :] for kind in KINDS)  # type: ignore[misc]


@cache
def link_rows(users: int, subcarriers: int) -> LinkRows:
    return LinkRows(users, subcarriers, sr=0, su=1, ru=1 + users)


def rows_of(table: np.ndarray) -> LinkRows:
    return link_rows(table.shape[-2] // 2, table.shape[-1])


def stack_links(sr: np.ndarray, su: np.ndarray, ru: np.ndarray) -> np.ndarray:
    """The reverse of `LinkRows.split`, as a new read-only C-contiguous table."""
    links = np.ascontiguousarray(np.concatenate([sr[..., None, :], su, ru], axis=-2))
    links.setflags(write=False)
    return links
