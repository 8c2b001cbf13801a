"""Turn what a caller passes into arrays and numbers, or say what is wrong with it."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..support.arrays import Floats, Ints
from ..support.errors import InputError

# Inside these limits no product of a gain, a power and a weight overflows float64.
LARGEST = 1e100
SMALLEST_POWER = 1e-100

_PLAIN_NUMBERS = (float, int)
_FEW = 32  # numbers, which Python checks faster than NumPy
_FLOAT64 = np.dtype(np.float64)


def real_array(name: str, values: ArrayLike, if_complex: str = "") -> Floats:
    """`values` as float64, which may share their memory."""
    if type(values) is np.ndarray and values.dtype is _FLOAT64:
        return values
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries. Fill them first, with zero if unused.")
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O" and all(isinstance(value, Real) for value in array.flat):
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a rectangular array of real numbers.") from None
    if array.dtype.kind == "c":
        raise InputError(f"{name} must be real, not complex.{if_complex}")
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name} must hold real numbers, not {values!r:.60}.")
    return array.astype(np.float64, copy=False)


def index_array(name: str, values: ArrayLike) -> Ints:
    array = real_array(name, values)
    whole = (array == np.rint(array)) & (np.abs(array) < 2**53)
    if not whole.all():
        raise InputError(f"{_first(name, array, ~whole)}, but must be an index, or -1 for none.")
    return array.astype(np.int64)


def check_range(name: str, array: Floats, if_negative: str = "") -> None:
    """Refuse NaN and anything outside 0 to `LARGEST`."""
    if array.size <= _FEW:
        if all(0 <= value <= LARGEST for value in array.ravel().tolist()):
            return
    elif array.min() >= 0 and array.max() <= LARGEST:
        return
    wrong = ~((array >= 0) & (array <= LARGEST))
    hint = if_negative if array[wrong][0] < 0 else ""
    raise InputError(
        f"{_first(name, array, wrong)}, but must be finite, from 0 to {LARGEST:g}.{hint}"
    )


def weights_array(weights: ArrayLike, users: int) -> Floats:
    """A fresh float64 [U] array, so that kernels see one type. Its range is not checked."""
    array = real_array("weights", weights).copy()
    if array.shape != (users,):
        raise InputError(f"weights must have shape ({users},), one per user, not {array.shape}.")
    return array


def checked_weights(weights: ArrayLike, users: int) -> Floats:
    array = weights_array(weights, users)
    check_range("weights", array)
    return array


def checked_max_rates(max_rates: ArrayLike, users: int) -> Floats:
    """A fresh array of caps, one per user, of which any may be inf."""
    caps = real_array("max_rates", max_rates)
    if caps.shape != (users,):
        raise InputError(f"max_rates must have shape ({users},), one per user, not {caps.shape}.")
    if not all(cap >= 0 for cap in caps.tolist()):
        wrong = _first("max_rates", caps, ~(caps >= 0))
        raise InputError(f"{wrong}, but must be 0 or more, or inf.")
    return caps.copy()


def checked_power(power: float, name: str = "power") -> float:
    if isinstance(power, _PLAIN_NUMBERS) and SMALLEST_POWER <= power <= LARGEST:
        return float(power)
    array = real_array(name, power)
    if array.ndim:
        raise InputError(f"{name} must be one number, not of shape {array.shape}.")
    check_powers(array, name)
    return float(array)


def checked_limit(limit: float | None, name: str) -> float:
    """A limit on power, which is inf where there is none."""
    if limit is None or (isinstance(limit, float) and limit == np.inf):
        return np.inf
    return checked_power(limit, name)


def checked_relay_limit(limit: ArrayLike | None, relays: int) -> float | tuple[float, ...]:
    """One limit for every relay alike, or one for each of several. It is inf for none."""
    if limit is None or isinstance(limit, _PLAIN_NUMBERS):
        return checked_limit(limit, "relay_limit")
    array = real_array("relay_limit", limit)
    if array.shape not in ((), (relays,)):
        raise InputError(
            f"relay_limit must be one number, or one for each relay, of shape ({relays},), "
            f"not of shape {array.shape}."
        )
    check_powers(np.where(array == np.inf, 0.0, array), "relay_limit")
    return array.item() if array.size == 1 else tuple(array.tolist())


def check_powers(power: Floats, name: str = "power") -> None:
    check_range(name, power, " It is linear: convert decibels with 10 ** (dB / 10).")
    faint = (power > 0) & (power < SMALLEST_POWER)
    if faint.any():
        raise InputError(
            f"{_first(name, power, faint)}, but must be 0 or at least {SMALLEST_POWER:g}. "
            "Multiply it, and divide the gains, by one factor."
        )


def _first(name: str, array: Floats, wrong: NDArray[np.bool_]) -> str:
    """Such as `su[2, 7] is nan`."""
    place = np.argwhere(wrong)[0].tolist() if array.ndim else ""
    return f"{name}{place} is {array[wrong][0]:g}"
