"""Recorded channels: every link's frequency response, block by block."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..support.atomic import check_writable
from ..support.errors import InputError
from .format import check_amplitudes, check_size, index_in, link_rows
from .writer import TraceWriter


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Trace:
    """Complex amplitude gains of T blocks, U users and K subcarriers, as read-only copies.

    `h_sr` [T, K] is source to relay, `h_su` [T, U, K] source to user and `h_ru` [T, U, K] relay
    to user. A single block may be given as [K], [U, K] and [U, K].
    """

    h_sr: NDArray[np.complex128]
    h_su: NDArray[np.complex128]
    h_ru: NDArray[np.complex128]
    _links: NDArray[np.complex128] = field(init=False)  # [T, 1 + 2U, K]; the others are its views

    def __init__(self, h_sr: ArrayLike, h_su: ArrayLike, h_ru: ArrayLike) -> None:
        given = {"h_sr": h_sr, "h_su": h_su, "h_ru": h_ru}
        arrays = {name: _numbers(name, values) for name, values in given.items()}
        blocks, users, subcarriers = _sizes(*(array.shape for array in arrays.values()))
        check_size(blocks, users, subcarriers)
        links = np.empty((blocks, 1 + 2 * users, subcarriers), np.complex128)
        for (name, array), rows in zip(arrays.items(), link_rows(users), strict=True):
            check_amplitudes(array, index_in(name))
            links[:, rows] = array
        links.flags.writeable = False
        object.__setattr__(self, "_links", links)
        for name, rows in zip(arrays, link_rows(users), strict=True):
            object.__setattr__(self, name, links[:, rows])

    @property
    def blocks(self) -> int:
        """T, the number of blocks."""
        return self.h_su.shape[0]

    @property
    def users(self) -> int:
        """U, the number of users."""
        return self.h_su.shape[1]

    @property
    def subcarriers(self) -> int:
        """K, the number of subcarriers."""
        return self.h_su.shape[2]

    def block(self, index: int) -> "Trace":
        """The trace of that block alone. A negative index counts from the end."""
        if not isinstance(index, Integral) or not -self.blocks <= index < self.blocks:
            raise InputError(f"There is no block {index!r}: they run from 0 to {self.blocks - 1}.")
        return Trace(self.h_sr[index], self.h_su[index], self.h_ru[index])

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a .npz, .mat or .csv file, from which `load_trace` reads the same bits."""
        check_writable(path, overwrite)
        with TraceWriter(path, self.users, self.subcarriers, self.blocks) as writer:
            writer.append(self._links)

    def __reduce__(self) -> tuple[Callable[..., "Trace"], tuple[np.ndarray, ...]]:
        # Pickling the attributes would turn the views into separate, writable arrays.
        return Trace, (self.h_sr, self.h_su, self.h_ru)

    def __repr__(self) -> str:
        return f"Trace(blocks={self.blocks}, users={self.users}, subcarriers={self.subcarriers})"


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


def _sizes(sr: tuple[int, ...], su: tuple[int, ...], ru: tuple[int, ...]) -> tuple[int, ...]:
    if len(su) not in (2, 3) or ru != su or sr != su[:-2] + su[-1:]:
        raise InputError(
            f"h_sr {list(sr)}, h_su {list(su)} and h_ru {list(ru)} do not fit. h_sr must be "
            "[block, subcarrier], and h_su and h_ru [block, user, subcarrier]."
        )
    return su if len(su) == 3 else (1, *su)


def channels_of(trace: Trace) -> NDArray[np.complex128]:
    """Its own read-only [T, 1 + 2U, K] array, with the rows sr, su and ru."""
    return trace._links
