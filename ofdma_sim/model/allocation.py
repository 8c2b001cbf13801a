"""What a controller decides: the pairing, the users, the relays and the powers."""

from collections.abc import Callable
from numbers import Integral
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Floats, Ints
from ..support.errors import InputError, suggest
from ..support.limits import MAX_SUBCARRIERS
from .checks import index_array, real_array

INDEX_NAMES = ("partner", "user_slot1", "user_slot2")
POWER_NAMES = ("source_power_slot1", "source_power_slot2", "relay_power")
NAMES = INDEX_NAMES + POWER_NAMES
# Kernels take each three as the rows of one array, which passes faster than a named tuple.
PARTNER, USER_SLOT1, USER_SLOT2 = range(3)
SOURCE_SLOT1, SOURCE_SLOT2, RELAY = range(3)
SLOT1, SLOT2 = range(2)  # the rows of whatever has an entry for each codeword
USERS = slice(USER_SLOT1, None)  # indices[USERS] is [slot, K]

_FIRST_RELAY = np.empty(0, np.int64)

Array = TypeVar("Array", Ints, Floats)


class _Row(Generic[Array]):
    """An attribute that is a view of one row of a table. Assigning to it copies into that row."""

    def __init__(self, table: str, row: int, convert: Callable[[str, ArrayLike], Array]) -> None:
        self._table, self._row = table, row
        self._convert: Callable[[str, ArrayLike], Array] = convert

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, allocation: object, owner: type | None = None) -> Array:
        if allocation is None:
            return self  # type: ignore[return-value]
        return getattr(allocation, self._table)[self._row]

    def __set__(self, allocation: object, values: ArrayLike) -> None:
        _assign(self._name, self.__get__(allocation), self._convert(self._name, values))


def _assign(name: str, row: Array, array: Array) -> None:
    if array.shape != row.shape:
        raise InputError(f"{name} must have shape {row.shape}, not {array.shape}.")
    row[:] = array


class Allocation:
    """The use of K subcarriers in both slots, as seven arrays of length K.

    The arrays are copied in, and may be changed afterwards. Whether the
    allocation is feasible is checked where it is used.

    Args:
        partner: the second-slot subcarrier that relays first-slot subcarrier k, or -1.
        user_slot1: the user of each first-slot subcarrier, or -1 where it is idle.
        user_slot2: likewise in the second slot. `user_slot2[partner[k]] == user_slot1[k]`.
        source_power_slot1: the source's power on each first-slot subcarrier.
        source_power_slot2: the source's power on each second-slot subcarrier.
        relay_power: the relay's power on each second-slot subcarrier.
        relay: which relay sends on each second-slot subcarrier. Unless set, relay 0 on every pair.
    """

    __slots__ = ("_indices", "_powers", "_relay")
    _indices: Ints  # [3, K], in the order of INDEX_NAMES
    _powers: Floats  # [3, K], in the order of POWER_NAMES
    _relay: Ints  # [K], or empty until it is used. On a pair, -1 stands for relay 0.

    partner = _Row("_indices", PARTNER, index_array)
    user_slot1 = _Row("_indices", USER_SLOT1, index_array)
    user_slot2 = _Row("_indices", USER_SLOT2, index_array)
    source_power_slot1 = _Row("_powers", SOURCE_SLOT1, real_array)
    source_power_slot2 = _Row("_powers", SOURCE_SLOT2, real_array)
    relay_power = _Row("_powers", RELAY, real_array)

    def __init__(
        self,
        partner: ArrayLike,
        user_slot1: ArrayLike,
        user_slot2: ArrayLike,
        source_power_slot1: ArrayLike,
        source_power_slot2: ArrayLike,
        relay_power: ArrayLike,
        relay: ArrayLike | None = None,
    ) -> None:
        indices = list(map(index_array, INDEX_NAMES, (partner, user_slot1, user_slot2)))
        powers = list(
            map(real_array, POWER_NAMES, (source_power_slot1, source_power_slot2, relay_power))
        )
        _check_shapes([array.shape for array in (*indices, *powers)])
        self._indices, self._powers = np.array(indices), np.array(powers)
        self._relay = _FIRST_RELAY
        if relay is not None:
            self.relay = relay
            self._relay = relay_of(self)

    @property
    def relay(self) -> Ints:
        """The relay that sends on each second-slot subcarrier, or -1 where nothing is forwarded.

        An entry that you set counts only while its subcarrier is in a pair.
        """
        if self._relay is _FIRST_RELAY:
            self._relay = relay_of(self)
        else:  # the pairs may have changed since; a relay may also be named before its pair
            np.copyto(self._relay, relay_of(self), where=np.isin(self._relay, (-1, 0)))
        return self._relay

    @relay.setter
    def relay(self, values: ArrayLike) -> None:
        _assign("relay", self.relay, index_array("relay", values))

    @classmethod
    def idle(cls, subcarriers: int) -> "Allocation":
        """An allocation that sends nothing, to return as it is or to fill in."""
        if not isinstance(subcarriers, Integral) or not 1 <= subcarriers <= MAX_SUBCARRIERS:
            raise InputError(
                f"subcarriers must be an integer from 1 to {MAX_SUBCARRIERS}, not {subcarriers!r}."
            )
        shape = (3, int(subcarriers))
        return wrap_allocation(np.full(shape, -1, np.int64), np.zeros(shape))

    def replace(self, **arrays: ArrayLike) -> "Allocation":
        """A copy with the named arrays replaced."""
        names = (*NAMES, "relay")
        for name in arrays:
            if name not in names:
                raise InputError(f"An allocation has no array '{name}'. {suggest(name, names)}")
        relay = arrays.get("relay", self._relay if self._relay.size else None)
        return Allocation(*(arrays.get(name, getattr(self, name)) for name in NAMES), relay=relay)  # type: ignore[misc]

    @property
    def relay_pairs(self) -> int:
        """The number of first-slot subcarriers that are relayed."""
        return int(np.count_nonzero(self._indices[PARTNER] >= 0))

    @property
    def total_power(self) -> float:
        """The power of all transmitters in both slots, which the budget limits."""
        return float(self._powers.sum())

    def __reduce__(self) -> tuple[Any, ...]:
        return Allocation, (*self._indices, *self._powers, relay_of(self))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Allocation):
            return NotImplemented
        return (
            np.array_equal(self._indices, other._indices)
            and np.array_equal(self._powers, other._powers)
            and np.array_equal(relay_of(self), relay_of(other))
        )

    def __repr__(self) -> str:
        return (
            f"<Allocation: {self.partner.size} subcarriers, {self.relay_pairs} relayed, "
            f"total power {self.total_power:.6g}>"
        )


def wrap_allocation(indices: Ints, powers: Floats, relay: Ints | None = None) -> Allocation:
    """Around writable C-contiguous arrays, int64 and float64, [3, K] and [K]: no check, no copy."""
    allocation = object.__new__(Allocation)
    allocation._indices, allocation._powers = indices, powers
    allocation._relay = _FIRST_RELAY if relay is None else relay
    return allocation


def copy_of(allocation: Allocation, powers: Floats | None = None) -> Allocation:
    """A quick copy, around other `powers` if they are given."""
    relay = allocation._relay.copy() if allocation._relay.size else None
    powers = allocation._powers.copy() if powers is None else powers
    return wrap_allocation(allocation._indices.copy(), powers, relay)


def indices_of(allocation: Allocation) -> Ints:
    """Its own [3, K] table, with the rows PARTNER, USER_SLOT1 and USER_SLOT2."""
    return allocation._indices


def powers_of(allocation: Allocation) -> Floats:
    """Its own [3, K] table, with the rows SOURCE_SLOT1, SOURCE_SLOT2 and RELAY."""
    return allocation._powers


def named_relays(allocation: Allocation) -> Ints:
    """Its own array, for a kernel. It may be empty, or hold -1 on a pair: both mean relay 0."""
    return allocation._relay


def relay_of(allocation: Allocation) -> Ints:
    """A new array [K] of the relay on each second-slot subcarrier, and -1 outside the pairs."""
    partner, named = allocation._indices[PARTNER], allocation._relay
    paired = partner[(partner >= 0) & (partner < partner.size)]
    relay = np.full(partner.size, -1)
    relay[paired] = np.where(named[paired] == -1, 0, named[paired]) if named.size else 0
    return relay


def transmitter_powers(allocation: Allocation, relays: int) -> Floats:
    """[2 + R, K], in the order of `Constraints.limits`. With one relay, it is its own table."""
    powers = allocation._powers
    if relays == 1:
        return powers
    sends = np.maximum(relay_of(allocation), 0) == np.arange(relays)[:, None]
    return np.concatenate([powers[:RELAY], np.where(sends, powers[RELAY], 0.0)])


def check_is_allocation(allocation: object) -> None:
    if not isinstance(allocation, Allocation):
        raise InputError(
            "allocation must be an Allocation, such as solve(...).allocation, "
            f"not {type(allocation).__name__}."
        )


def _check_shapes(shapes: list[tuple[int, ...]]) -> None:
    for name, shape in zip(NAMES, shapes, strict=True):
        if len(shape) != 1 or not 1 <= shape[0] <= MAX_SUBCARRIERS:
            raise InputError(
                f"{name} must have shape [K], for 1 to {MAX_SUBCARRIERS} subcarriers, not {shape}."
            )
        if shape != shapes[0]:
            raise InputError(
                f"{name} has {shape[0]} entries and partner has {shapes[0][0]}. "
                "Each of the six arrays needs one per subcarrier."
            )
