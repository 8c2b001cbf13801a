"""A trace from a file of named arrays, checked from their headers before any is read."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError
from .axes import HOW_TO_STATE, Order, arrange, find_axes, parse_axes, squeezed
from .format import AXES, VERSION_NAME, Place, check_size, check_version, index_in
from .names import Meaning, find_channels, to_amplitudes
from .trace import Trace

_MAX_NOTE_ENTRIES = 256
_STRUCT_HINT = " For the fields of a struct s, use save(file, '-struct', 's')."


class Variable(NamedTuple):
    """An array in a file, not yet read."""

    shape: tuple[int, ...]
    read: Callable[[], np.ndarray]


def unreadable(what: str) -> Variable:
    """Stands for what is not a plain array. That is an error only if the variable is needed."""

    def refuse() -> np.ndarray:
        raise InputError(f"{what}. Save it as a plain array of numbers, or `axes` as characters.")

    return Variable((), refuse)


def trace_from(variables: Mapping[str, Variable], axes: Order | None, matlab: bool) -> Trace:
    """The trace that `variables` hold. With `matlab`, messages give indices as MATLAB does."""
    if VERSION_NAME in variables:
        check_version(_note(VERSION_NAME, variables[VERSION_NAME]))
    meanings = find_channels(variables, _STRUCT_HINT if matlab else "")
    for name in meanings:
        if variables[name].shape == ():
            variables[name].read()  # if it is unreadable, say that and not that shapes differ
    stated = _stated_axes(variables, axes)
    lengths = find_axes(*_shapes(variables, meanings), stated)
    try:
        check_size(*(lengths.get(axis, 1) for axis in AXES))
    except InputError as error:
        if stated:
            raise
        raise InputError(f"{error} Are the axes in another order? {HOW_TO_STATE}.") from None

    values = {name: variables[name].read() for name in meanings}
    for name, array in values.items():
        if array.dtype.kind not in "iufc":
            raise InputError(f"{name} holds text. Save it as a plain array of numbers.")
    places = {name: _matlab_index_in(name) if matlab else index_in(name) for name in meanings}
    h = to_amplitudes(values, meanings, places)
    sr_lengths = {axis: length for axis, length in lengths.items() if axis != "user"}
    return Trace(
        arrange(h["sr"], sr_lengths)[:, 0], arrange(h["su"], lengths), arrange(h["ru"], lengths)
    )


def _matlab_index_in(name: str) -> Place:
    return lambda index: f"{name}({', '.join(str(i + 1) for i in index)})"


def _note(name: str, variable: Variable) -> str:
    """The entries of a small variable, as text."""
    if math.prod(variable.shape) > _MAX_NOTE_ENTRIES:
        raise InputError(f"{name} has the shape {list(variable.shape)}. It must be one value.")
    return ",".join(variable.read().astype(str).ravel())


def _stated_axes(variables: Mapping[str, Variable], given: Order | None) -> Order | None:
    name = next((name for name in variables if name.casefold() == "axes"), None)
    if name is None:
        return given
    try:
        own = parse_axes(_note(name, variables[name]))
    except InputError:
        if given:  # the file uses that name for something else
            return given
        raise
    if given and given != own:
        raise InputError(
            f"It states its axes as '{','.join(own)}', but '{','.join(given)}' was given. "
            "Leave out the option, or correct the file."
        )
    return own


def _shapes(
    variables: Mapping[str, Variable], meanings: Mapping[str, Meaning]
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The shapes of h_sr and h_su, once the other arrays are seen to agree with them."""
    first: dict[str, str] = {}
    for name, (link, _) in meanings.items():
        shape = variables[name].shape
        if 0 in shape:
            raise InputError(f"{name} is empty: its shape is {list(shape)}.")
        part = first.setdefault(link, name)
        if variables[part].shape != shape:
            raise _different(variables, part, name)
    sr, su, ru = (variables[first[link]].shape for link in ("sr", "su", "ru"))
    if squeezed(su) != squeezed(ru):
        raise _different(variables, first["su"], first["ru"])
    return sr, su


def _different(variables: Mapping[str, Variable], one: str, other: str) -> InputError:
    return InputError(
        f"{one} {list(variables[one].shape)} and {other} {list(variables[other].shape)} "
        "must have the same shape."
    )
