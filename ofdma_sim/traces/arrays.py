"""A trace from a file of named arrays, checked from their headers before any is read."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError
from .axes import (
    HOW_TO_STATE,
    Order,
    Shape,
    arrange,
    find_axes,
    parse_axes,
    series_hint,
    sizes_of,
    squeezed,
)
from .format import AXES_NAME, VERSION_NAME, Place, check_size, check_version, in_words, index_in
from .names import Meaning, find_channels, meaning_of, to_amplitudes
from .trace import Trace, trace_of_links

_MAX_NOTE_ENTRIES = 256
_STRUCT_HINT = " For the fields of a struct s, use save(file, '-struct', 's')."


class Variable(NamedTuple):
    """An array in a file, not yet read."""

    shape: tuple[int, ...]
    read: Callable[[], np.ndarray]
    readable: bool = True


def unreadable(what: str) -> Variable:
    """Stands for what is not a plain array. That is an error only if the variable is needed."""

    def refuse() -> np.ndarray:
        raise InputError(f"{what}. Save it as a plain array of numbers, or `axes` as characters.")

    return Variable((), refuse, readable=False)


def trace_from(
    variables: Mapping[str, Variable], axes: Order | None, warnings: list[str], matlab: bool
) -> Trace:
    """The trace that `variables` hold. With `matlab`, messages give indices as MATLAB does."""
    if VERSION_NAME in variables:
        check_version(_note(VERSION_NAME, variables[VERSION_NAME]))
    look_alikes = _look_alikes(variables)
    names = [name for name in variables if name not in look_alikes]
    meanings = find_channels(names, _STRUCT_HINT if matlab else "")
    for name in meanings:
        if not variables[name].readable:
            variables[name].read()  # to say that, and not that the shapes differ
    stated = _stated_axes(variables, axes)
    sr, su, ru = _shapes(variables, meanings)
    lengths = find_axes(sr, su, ru, stated)
    series = "" if stated else series_hint(lengths)
    how = f"{HOW_TO_STATE}: {series}." if series else f"{HOW_TO_STATE}."
    try:
        check_size(*sizes_of(lengths))
    except InputError as error:
        if stated:
            raise
        raise InputError(f"{error} Are the axes in another order? {how}") from None

    values = {name: variables[name].read() for name in meanings}
    for name, array in values.items():
        if array.dtype.kind not in "iufc":
            raise InputError(f"{name} holds text. Save it as a plain array of numbers.")
    places = {name: _matlab_index_in(name) if matlab else index_in(name) for name in meanings}
    h = to_amplitudes(values, meanings, places)
    trace = trace_of_links({link: arrange(h[link], link, lengths) for link in h}, warnings)
    if sr is None and not stated:
        warnings.append(f"Is that wrong? {how}")
    elif series:
        warnings.append(f"h_su {list(su)} is read as {in_words(*sizes_of(lengths))}. {how}")
    return trace


def _look_alikes(variables: Mapping[str, Variable]) -> set[str]:
    """Those of a workspace that are only named like a channel: `RU = 4`, `snr_sr = 0:5:30`."""
    meanings = {name: meaning for name in variables if (meaning := meaning_of(name))}
    shapes = {name: squeezed(variables[name].shape) for name in meanings}
    with_arrays = {meanings[name].link for name in meanings if shapes[name]}
    amplitudes = {m.link: shapes[n] for n, m in meanings.items() if m.is_amplitude and shapes[n]}
    # With no relay, a scalar is neither a link of the relay nor likely to be the whole channel.
    is_alone = with_arrays == {"su"} or len(meanings) == 1

    def is_look_alike(name: str, meaning: Meaning) -> bool:
        link, is_scalar = meaning.link, not shapes[name]
        if meaning.is_amplitude:  # a scalar h_ru may be a height
            return is_scalar and variables[name].readable and link in with_arrays
        if link in amplitudes:
            return shapes[name] != amplitudes[link]
        return is_scalar and (link in with_arrays or is_alone)

    return {name for name, meaning in meanings.items() if is_look_alike(name, meaning)}


def _matlab_index_in(name: str) -> Place:
    return lambda index: f"{name}({', '.join(str(i + 1) for i in index)})"


def _note(name: str, variable: Variable) -> str:
    """The entries of a small variable, as text."""
    if math.prod(variable.shape) > _MAX_NOTE_ENTRIES:
        raise InputError(f"{name} has the shape {list(variable.shape)}. It must be one value.")
    return ",".join(variable.read().astype(str).ravel())


def _stated_axes(variables: Mapping[str, Variable], given: Order | None) -> Order | None:
    name = next((name for name in variables if name.casefold() == AXES_NAME), None)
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
) -> tuple[Shape | None, Shape, Shape]:
    """The shapes of h_sr, h_su and h_ru, once the parts of each are seen to agree."""
    first: dict[str, str] = {}
    for name, (link, _) in meanings.items():
        shape = variables[name].shape
        if 0 in shape:
            raise InputError(f"{name} is empty: its shape is {list(shape)}.")
        part = first.setdefault(link, name)
        if (other := variables[part].shape) != shape:
            raise InputError(
                f"{part} {list(other)} and {name} {list(shape)} must have the same shape."
            )
    su = variables[first["su"]].shape
    if "sr" not in first:
        return None, su, su
    return variables[first["sr"]].shape, su, variables[first["ru"]].shape
