"""The rules that every trace obeys, in memory and in a file of any format."""

from collections.abc import Callable

import numpy as np

from ..model.links import link_rows
from ..support.errors import InputError
from ..support.limits import MAX_RELAYS, MAX_SUBCARRIERS, MAX_TRACE_BYTES, MAX_USERS

AXES = ("block", "relay", "user", "subcarrier")
LACKS = {"sr": "user", "su": "relay", "ru": None}  # the axis that each link does not have
AXES_NAME = "axes"
VERSION = 2  # which added the relay's axis; a file with one relay is still written as version 1
VERSION_NAME = "ofdma_format_version"  # not "version", which a user's file may have for itself
SHAPES = (
    "h_sr must be [block, subcarrier], and h_su and h_ru [block, user, subcarrier]. With several "
    "relays, h_sr is [block, relay, subcarrier] and h_ru [block, relay, user, subcarrier]."
)

Place = Callable[[tuple[int, ...]], str]
"""Words for where the entry at an index came from, such as "h_su[3, 0, 7]" or "line 9: h_su"."""


def axes_for(several_relays: bool) -> tuple[str, ...]:
    """Those of h_ru: a single relay has no axis."""
    return tuple(axis for axis in AXES if several_relays or axis != "relay")


def complex_of(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Bit for bit: `real + 1j * imaginary` would lose the sign of a zero."""
    values = real.astype(np.complex128)
    values.imag = imaginary
    return values


def index_in(name: str) -> Place:
    """Names an entry as NumPy does."""
    return lambda index: f"{name}{list(index)}"


def refuse_where(bad: np.ndarray, values: np.ndarray, place: Place, rule: str) -> None:
    """Raise for the first of `values` that is `bad`, if any is."""
    if bad.any():
        index = tuple(int(i) for i in np.unravel_index(np.argmax(bad), bad.shape))
        raise InputError(f"{place(index)} is {values[index]}. {rule}")


def check_amplitudes(h: np.ndarray, place: Place) -> None:
    """Refuse values whose power gain |h|² is not a float64."""
    refuse_where(~np.isfinite(h), h, place, "Every value must be finite.")
    with np.errstate(over="ignore", under="ignore"):
        power = np.square(h.real, dtype=np.float64)
        power += np.square(h.imag, dtype=np.float64)
    refuse_where(
        np.isinf(power) | ((power == 0) & (h != 0)),
        h,
        place,
        "Its square does not fit a 64-bit float: a magnitude is 0, or from 1e-161 to 1e154.",
    )


def in_words(*sizes: int) -> str:
    """T, R, U and K, as in "5 blocks, 1 user and 64 subcarriers". One relay goes without saying."""
    *counts, last = (
        f"{n:,} {axis}{'s' * (n != 1)}"
        for n, axis in zip(sizes, AXES, strict=True)
        if (n, axis) != (1, "relay")
    )
    return f"{', '.join(counts)} and {last}"


def check_size(blocks: int, relays: int, users: int, subcarriers: int) -> None:
    """Refuse a trace that is empty or past the limits."""
    sizes = in_words(blocks, relays, users, subcarriers)
    if min(blocks, relays, users, subcarriers) < 1:
        raise InputError(f"The channels have {sizes}. At least one of each is needed.")
    if relays > MAX_RELAYS or users > MAX_USERS or subcarriers > MAX_SUBCARRIERS:
        raise InputError(
            f"The channels have {sizes}. The limits are {MAX_RELAYS} relays, "
            f"{MAX_USERS:,} users and {MAX_SUBCARRIERS:,} subcarriers."
        )
    most = MAX_TRACE_BYTES // (16 * link_rows(users, subcarriers, relays).size)
    if blocks > most:
        raise InputError(
            f"The channels have {sizes}. The limit is {MAX_TRACE_BYTES / 2**30:g} GiB once "
            f"unpacked, which is {most:,} such blocks."
        )


def check_version(stated: object) -> None:
    """Refuse a file that a later release wrote."""
    try:
        version = float(str(stated).replace(",", "."))
    except ValueError:
        version = 0
    if version > VERSION:
        raise InputError(
            f"It has channel format version {version:g}, newer than version {VERSION}, which "
            "this release reads. Upgrade ofdma-sim."
        )
    if version not in (1, VERSION):
        raise InputError(f"{VERSION_NAME} is '{stated}'. It must be 1 or {VERSION}, or left out.")
