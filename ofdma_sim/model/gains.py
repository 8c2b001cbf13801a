"""The channel as the allocator sees it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Floats
from ..support.errors import InputError
from ..support.limits import MAX_RELAYS, MAX_SUBCARRIERS, MAX_USERS
from .checks import check_range, real_array
from .links import LinkRows, rows_for, rows_of, stack_links


class Gains:
    """Power gains over noise, |h|² / σ², of every link on K subcarriers. Immutable.

    Args:
        sr: source to relay, [K], or to each of R relays, [R, K].
        su: source to each of U users, [U, K].
        ru: relay to each user, [U, K], or each relay to each user, [R, U, K].

    Raises:
        InputError: the shapes disagree, or a gain is complex, negative or not finite.
    """

    __slots__ = ("_links", "_rows")
    _links: Floats  # read-only and C-contiguous
    _rows: LinkRows

    def __init__(self, sr: ArrayLike, su: ArrayLike, ru: ArrayLike) -> None:
        sr, su, ru = checked_links(sr, su, ru, stacked=False)
        self._links, self._rows = stack_links(sr, su, ru), rows_for(su, ru)

    @property
    def users(self) -> int:
        """U."""
        return self._rows.users

    @property
    def subcarriers(self) -> int:
        """K."""
        return self._rows.subcarriers

    @property
    def relays(self) -> int:
        """R."""
        return self._rows.relays

    @property
    def sr(self) -> Floats:
        """Source to relay, [K], or [R, K] where there are several."""
        return self._links[self._rows.where("sr")]

    @property
    def su(self) -> Floats:
        """Source to users, [U, K]."""
        return self._links[self._rows.su : self._rows.ru]

    @property
    def ru(self) -> Floats:
        """Relay to users, [U, K], or [R, U, K] where there are several."""
        rows, ru = self._rows, self._links[self._rows.ru :]
        return ru if rows.relays == 1 else ru.reshape(rows.relays, rows.users, rows.subcarriers)

    def __reduce__(self) -> tuple[Any, ...]:
        return Gains, (self.sr, self.su, self.ru)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Gains):
            return NotImplemented
        return self._rows == other._rows and np.array_equal(self._links, other._links)

    def __hash__(self) -> int:
        return hash((self._links + 0.0).tobytes())  # the sum turns -0.0 into 0.0

    def __repr__(self) -> str:
        relays = f", {self.relays} relays" if self.relays > 1 else ""
        return f"<Gains: {self.subcarriers} subcarriers, {self.users} users{relays}>"


def wrap_gains(links: Floats, rows: LinkRows | None = None) -> Gains:
    """Around a C-contiguous float64 table of links, made read-only: no check, no copy.

    Without `rows` it has one relay.
    """
    links.setflags(write=False)
    gains = object.__new__(Gains)
    gains._links, gains._rows = links, rows or rows_of(links)
    return gains


def links_of(gains: Gains) -> Floats:
    """Its own table, laid out as `layout_of` says."""
    if not isinstance(gains, Gains):
        raise _not_gains(gains)
    return gains._links


def layout_of(gains: Gains) -> LinkRows:
    """The rows of its table."""
    if not isinstance(gains, Gains):
        raise _not_gains(gains)
    return gains._rows


def _not_gains(given: object) -> InputError:
    return InputError(f"gains must be a Gains(sr, su, ru), not {type(given).__name__}.")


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
    systems = 1 if stack else 0  # axes
    if sr.ndim - systems not in (1, 2):
        raise InputError(
            f"sr must have shape [{stack}K], a gain per subcarrier, or [{stack}R, K] for "
            f"R relays, not {sr.shape}."
        )
    relays, subcarriers = sr.shape[systems:-1], sr.shape[-1]
    if su.ndim != systems + 2 or (*su.shape[:-2], *relays, su.shape[-1]) != sr.shape:
        raise InputError(
            f"su must have shape [{stack}U, K], a row per user, to go with sr of shape "
            f"{sr.shape}, not {su.shape}."
        )
    if ru.shape != (shape := (*sr.shape[:-1], *su.shape[-2:])):
        each = f" for each relay in sr of shape {sr.shape}" if relays else ""
        raise InputError(f"ru must have the shape of su{each}, {shape}, not {ru.shape}.")
    if relays and not 1 <= relays[0] <= MAX_RELAYS:
        raise InputError(f"sr must have 1 to {MAX_RELAYS} relays (rows), not {relays[0]}.")
    if not 1 <= subcarriers <= MAX_SUBCARRIERS:
        raise InputError(f"sr must have 1 to {MAX_SUBCARRIERS} subcarriers, not {subcarriers}.")
    if not 1 <= su.shape[-2] <= MAX_USERS:
        raise InputError(f"su must have 1 to {MAX_USERS} users (rows), not {su.shape[-2]}.")
