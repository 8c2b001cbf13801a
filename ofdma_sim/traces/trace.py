"""Recorded channels: every link's frequency response, block by block."""

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping
from numbers import Integral
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..model.links import LinkRows, link_rows
from ..support.atomic import check_writable
from ..support.errors import InputError, warn
from .format import SHAPES, check_amplitudes, check_size, in_words, index_in
from .writer import TraceWriter


class Trace:
    """Complex amplitude gains of T blocks, U users and K subcarriers, as read-only copies.

    `h_sr` is [T, K], and `h_su` and `h_ru` are [T, U, K]. One user may be given as three arrays
    [T, K], and one block as [K], [U, K] and [U, K]. With `h_su` alone there is no relay: the other
    links are zero, and two axes are taken as [T, K].

    With R relays, `h_sr` is [T, R, K] and `h_ru` is [T, R, U, K], and no axis may be left out.

    `trace[a:b]` is the trace of blocks a to b - 1. Traces with the same bits are equal.
    """

    def __init__(
        self,
        h_sr: ArrayLike | None = None,
        h_su: ArrayLike | None = None,
        h_ru: ArrayLike | None = None,
    ) -> None:
        if h_su is None or (h_sr is None) != (h_ru is None):
            raise InputError("Give h_sr, h_su and h_ru, or for no relay only Trace(h_su=...).")
        given = {"h_sr": h_sr, "h_su": h_su, "h_ru": h_ru}
        arrays = {name: _numbers(name, h) for name, h in given.items() if h is not None}
        sizes = _sizes({name: h.shape for name, h in arrays.items()})
        check_size(*sizes)
        blocks, relays, users, subcarriers = sizes
        self._rows = link_rows(users, subcarriers, relays)
        self._links = np.zeros((blocks, *self._rows.shape), np.complex128)
        for name, array in arrays.items():
            check_amplitudes(array, index_in(name))
            link = getattr(self, name)
            link[...] = array.reshape(link.shape)
        self._links.flags.writeable = False
        self._digest = ""
        if h_sr is None:
            warn(_no_relay(*sizes))

    @property
    def h_sr(self) -> NDArray[np.complex128]:
        """Source to relay, [T, K], or [T, R, K] where there are several."""
        return self._links[:, self._rows.where("sr")]

    @property
    def h_su(self) -> NDArray[np.complex128]:
        """Source to user, [T, U, K]."""
        return self._links[:, self._rows.where("su")]

    @property
    def h_ru(self) -> NDArray[np.complex128]:
        """Relay to user, [T, U, K], or [T, R, U, K] where there are several."""
        return self._rows.split(self._links)[-1]

    @property
    def blocks(self) -> int:
        """T, the number of blocks."""
        return self._links.shape[0]

    @property
    def relays(self) -> int:
        """R, the number of relays."""
        return self._rows.relays

    @property
    def users(self) -> int:
        """U, the number of users."""
        return self._rows.users

    @property
    def subcarriers(self) -> int:
        """K, the number of subcarriers."""
        return self._rows.subcarriers

    def block(self, index: int) -> "Trace":
        """The trace of that block alone. A negative index counts from the end."""
        if not isinstance(index, Integral) or not -self.blocks <= index < self.blocks:
            raise InputError(f"There is no block {index!r}: they run from 0 to {self.blocks - 1}.")
        return self[index : int(index) + 1 or None]

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a .npz, .mat or .csv file, from which `load_trace` reads the same bits."""
        check_writable(path, overwrite)
        with TraceWriter(path, self.users, self.subcarriers, self.blocks, self.relays) as writer:
            writer.append(self._links)

    def __getitem__(self, blocks: int | slice) -> "Trace":
        if not isinstance(blocks, slice):
            return self.block(blocks)
        try:
            chosen = range(self.blocks)[blocks]
        except (TypeError, ValueError):
            raise InputError(f"{blocks} needs whole numbers, and a step other than 0.") from None
        if not chosen:
            raise InputError(f"{blocks} holds no block: they run from 0 to {self.blocks - 1}.")
        return Trace(self.h_sr[blocks], self.h_su[blocks], self.h_ru[blocks])

    def __len__(self) -> int:
        return self.blocks  # never 0, so a trace is always true

    def __iter__(self) -> Iterator["Trace"]:
        return map(self.block, range(self.blocks))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Trace):
            return NotImplemented
        return self is other or digest_of(self) == digest_of(other)

    def __hash__(self) -> int:
        return hash(digest_of(self))

    def __deepcopy__(self, memo: object) -> Self:
        return self  # it cannot change, and may be large

    def __reduce__(self) -> tuple[Callable[..., "Trace"], tuple[np.ndarray, ...]]:
        # Pickling the attributes would make the array writable.
        return Trace, (self.h_sr, self.h_su, self.h_ru)

    def __repr__(self) -> str:
        relays = f"relays={self.relays}, " if self.relays > 1 else ""
        sizes = f"blocks={self.blocks}, {relays}users={self.users}, subcarriers={self.subcarriers}"
        return f"Trace({sizes})"


def _numbers(name: str, values: ArrayLike) -> np.ndarray:
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries. Every entry needs a value.")
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths.") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must hold numbers, not {array.dtype}.")
    return array


def _sizes(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    """T, R, U and K."""
    su = shapes["h_su"]
    sr, ru = shapes.get("h_sr", su[::2] if len(su) == 3 else su), shapes.get("h_ru", su)
    if len(ru) == 4 and (sr, su) == (ru[:2] + ru[3:], ru[:1] + ru[2:]):
        return ru
    if ru == su:
        if len(su) == 3 and sr == su[::2]:
            return su[0], 1, *su[1:]
        if len(su) == 2 and sr == su:
            return su[0], 1, 1, su[1]
        if len(su) in (1, 2) and sr == su[-1:]:
            return (1, 1, 1, *su)[-4:]
    listed = ", ".join(f"{name} {list(shape)}" for name, shape in shapes.items())
    raise InputError(f"The shapes do not fit: {listed}. {SHAPES}")


def trace_of_links(h: Mapping[str, np.ndarray], warnings: list[str]) -> Trace:
    """From a file's amplitudes by link, each with four axes. Those of the relay may be absent."""
    su = h["su"]
    if "sr" not in h:
        warnings.append(_no_relay(*su.shape))
    zeros = np.broadcast_to(0.0, su.shape)
    return Trace(h.get("sr", zeros)[:, :, 0], su[:, 0], h.get("ru", zeros))


def _no_relay(*sizes: int) -> str:
    return (
        "There is only h_su, so there is no relay: h_sr and h_ru are zero. "
        f"It is read as {in_words(*sizes)}."
    )


def channels_of(trace: Trace) -> NDArray[np.complex128]:
    """Its own read-only [T, links, K] array, laid out as `LinkRows` says."""
    return trace._links


def rows_of_trace(trace: Trace) -> LinkRows:
    """The rows of that array."""
    return trace._rows


def digest_of(trace: Trace) -> str:
    """A SHA-256 of its sizes and values, computed once."""
    if not trace._digest:
        digest = hashlib.sha256(repr(trace).encode())
        digest.update(trace._links.data)
        trace._digest = digest.hexdigest()
    return trace._digest
