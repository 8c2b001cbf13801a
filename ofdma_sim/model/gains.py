"""The channel as the allocator sees it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Floats
from ..support.errors import InputError
from ..support.limits import MAX_SUBCARRIERS, MAX_USERS
from .checks import check_range, real_array
from .links import rows_of, stack_links


class Gains:
    """Power gains over noise, |h|² / σ², of every link on K subcarriers. Immutable.

    Args:
        sr: source to relay, [K].
        su: source to each of U users, [U, K].
        ru: relay to each user, [U, K].

    Raises:
        InputError: the shapes disagree, or a gain is complex, negative or not finite.
    """

    __slots__ = ("_links",)
    _links: Floats  # read-only and C-contiguous, laid out as `LinkRows` says

    def __init__(self, sr: ArrayLike, su: ArrayLike, ru: ArrayLike) -> None:
        self._links = stack_links(*checked_links(sr, su, ru, stacked=False))

    @property
    def users(self) -> int:
        """U."""
        return rows_of(self._links).users

    @property
    def subcarriers(self) -> int:
        """K."""
        return rows_of(self._links).subcarriers

    @property
    def sr(self) -> Floats:
        """Source to relay, [K]."""
        return self._links[rows_of(self._links).where("sr")]

    @property
    def su(self) -> Floats:
        """Source to users, [U, K]."""
        return self._links[rows_of(self._links).where("su")]

    @property
    def ru(self) -> Floats:
        """Relay to users, [U, K]."""
        return self._links[rows_of(self._links).where("ru")]

    def __reduce__(self) -> tuple[Any, ...]:
        return Gains, (self.sr, self.su, self.ru)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Gains):
            return NotImplemented
        return np.array_equal(self._links, other._links)

    def __hash__(self) -> int:
        return hash((self._links + 0.0).tobytes())  # the sum turns -0.0 into 0.0

    def __repr__(self) -> str:
        return f"<Gains: {self.subcarriers} subcarriers, {self.users} users>"


def wrap_gains(links: Floats) -> Gains:
    """Around a C-contiguous float64 table of links, made read-only: no check, no copy."""
    links.setflags(write=False)
    gains = object.__new__(Gains)
    gains._links = links
    return gains


def links_of(gains: Gains) -> Floats:
    """Its own table, laid out as `LinkRows` says."""
    if not isinstance(gains, Gains):
        raise InputError(f"gains must be a Gains(sr, su, ru), not {type(gains).__name__}.")
    return gains._links


def checked_links(
    sr: ArrayLike, su: ArrayLike, ru: ArrayLike, *, stacked: bool
) -> tuple[Floats, Floats, Floats]:
    """The three arrays as float64. Where `stacked`, each has a leading axis of N systems."""
    if_complex = " A gain is abs(h) ** 2 / noise."
    sr = real_array("sr", sr, if_complex)
    su = real_array("su", su, if_complex)
    ru = real_array("ru", ru, if_complex)
    _check_shapes(sr, su, ru, "N, " if stacked else "")
    for name, array in (("sr", sr), ("su", su), ("ru", ru)):
        check_range(name, array, " Gains are linear: convert decibels with 10 ** (dB / 10).")
    return sr, su, ru


def _check_shapes(sr: Floats, su: Floats, ru: Floats, stack: str) -> None:
    if sr.ndim != (2 if stack else 1):
        raise InputError(f"sr must have shape [{stack}K], a gain per subcarrier, not {sr.shape}.")
    subcarriers = sr.shape[-1]
    if su.ndim != sr.ndim + 1 or (*su.shape[:-2], su.shape[-1]) != sr.shape:
        raise InputError(
            f"su must have shape [{stack}U, K], a row per user, to go with sr of shape "
            f"{sr.shape}, not {su.shape}."
        )
    if ru.shape != su.shape:
        raise InputError(f"ru must have the shape of su, {su.shape}, not {ru.shape}.")
    if not 1 <= subcarriers <= MAX_SUBCARRIERS:
        raise InputError(f"sr must have 1 to {MAX_SUBCARRIERS} subcarriers, not {subcarriers}.")
    if not 1 <= su.shape[-2] <= MAX_USERS:
        raise InputError(f"su must have 1 to {MAX_USERS} users (rows), not {su.shape[-2]}.")
