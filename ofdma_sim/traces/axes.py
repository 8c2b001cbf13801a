"""Which axis of a stored array counts blocks, relays, users and subcarriers.

Shapes can single out the user axis, as the one that h_sr lacks, and the relay axis, as the one that
h_su lacks. They can never tell blocks from subcarriers. So a file that does not state its order is
read only where it has the documented order with no two axes alike, or holds a single block of one
relay. Where there is no relay, `sr` is None.
"""

import re
from itertools import combinations, permutations

import numpy as np

from ..support.errors import InputError, suggest
from .format import AXES, LACKS, SHAPES, axes_for

Shape = tuple[int, ...]
Order = tuple[str, ...]

_SPELLINGS = {
    "block": "blocks?|t|time|frames?|snapshots?",
    "relay": "relays?|r",
    "user": "users?|u|ues?",
    "subcarrier": "subcarriers?|k|sc|tones?",
}
_MANY_SUBCARRIERS, _MANY_USERS = 256, 64  # in a single block, more may well be a series in time
HOW_TO_STATE = (
    "State the order of the axes with the scenario key channel.trace_axes, the option --axes, "
    "load_trace(..., axes=...) or a text variable `axes` in the file"
)


def axis_named(word: str) -> str | None:
    """The axis that a lower-case word stands for, if any."""
    return next((axis for axis in AXES if re.fullmatch(_SPELLINGS[axis], word)), None)


def parse_axes(text: str) -> Order:
    """The axes that text such as "block,user,subcarrier" names."""
    example = (
        "It names the axes of h_su in order, each once, such as 'block,user,subcarrier'. "
        "With several relays it names those of h_ru."
    )
    if not isinstance(text, str):
        raise InputError(f"axes is {text!r}, not text. {example}")
    order = []
    for word in re.findall(r"[^\W_]+", text.casefold()):
        axis = axis_named(word)
        if axis is None:
            raise InputError(f"axes has the unknown axis '{word}'. {suggest(word, AXES)}")
        order.append(axis)
    if not order or len(set(order)) < len(order):
        raise InputError(f"axes is {text!r}. {example}")
    return tuple(order)


def squeezed(shape: Shape) -> Shape:
    """A shape without its axes of length one, which MATLAB adds and drops at will."""
    return tuple(length for length in shape if length != 1)


def find_axes(sr: Shape | None, su: Shape, ru: Shape, stated: Order | None) -> dict[str, int]:
    """The length of each of h_ru's axes, in the order stored. Those of length one may be absent."""
    several_relays = squeezed(ru) != squeezed(su)
    axes, ru = axes_for(several_relays), ru if several_relays else su
    shapes = f"h_su {list(su)}" if sr is None else f"h_sr {list(sr)} and h_su {list(su)}"
    shapes += f" with h_ru {list(ru)}" if several_relays else ""
    long = squeezed(ru)
    possible = [order for order in permutations(axes, len(long)) if _fits(order, sr, su, long)]
    if len(squeezed(su)) > 3:
        raise InputError(
            f"h_su {list(su)} has too many axes. {SHAPES} Pick one pair of antennas, "
            "and store real and imaginary parts as complex numbers."
        )
    if not possible:
        raise InputError(f"The shapes of {shapes} do not fit. {SHAPES}")
    if stated:
        lengths = _as_stated(sr, su, ru, tuple(axis for axis in stated if axis in axes))
    else:
        lengths = _unstated(sr, su, ru)
    if lengths is None:
        fault = f"'{','.join(stated)}' does not fit" if stated else "is ambiguous for"
        likely = [order for order in possible if "subcarrier" in order] or possible
        choices = " or ".join(f"'{','.join(_in_full(order, ru, axes))}'" for order in likely)
        raise InputError(f"The axis order {fault} {shapes}. {HOW_TO_STATE}: {choices}.")
    return lengths


def series_hint(lengths: dict[str, int]) -> str:
    """Advice where what is read as one block looks like a series in time; otherwise empty."""
    blocks, _, users, subcarriers = sizes_of(lengths)
    # A carrier has a power of two of subcarriers, or resource blocks of 12.
    is_carrier = subcarriers.bit_count() == 1 or subcarriers % 12 == 0
    a_row_each = list(lengths)[:2] == ["subcarrier", "user"]
    if blocks > 1:
        return ""
    if subcarriers > _MANY_SUBCARRIERS and (a_row_each or not is_carrier):
        series = ",".join("block" if axis == "subcarrier" else axis for axis in lengths)
        return f"'{series}' for a narrowband series, or '{','.join(lengths)}' for one block"
    if users > max(subcarriers, _MANY_USERS):
        return f"'{','.join(lengths)}' for one block. For a series, give h_sr a row for each block"
    return ""


def sizes_of(lengths: dict[str, int]) -> Shape:
    """T, R, U and K."""
    return tuple(lengths.get(axis, 1) for axis in AXES)


def arrange(h: np.ndarray, link: str, lengths: dict[str, int]) -> np.ndarray:
    """A view of a link's `h` with all of `AXES`, given the lengths that `find_axes` found."""
    lengths = {axis: length for axis, length in lengths.items() if axis != LACKS[link]}
    shape = tuple(lengths.values())
    if squeezed(h.shape) != squeezed(shape):
        h = h.T  # an h_sr that runs the other way from h_su; its lengths show it
    order = [*lengths, *(axis for axis in AXES if axis not in lengths)]
    full = h.reshape(shape + (1,) * (len(AXES) - len(shape)))
    return full.transpose([order.index(axis) for axis in AXES])


def _fits(order: Order, sr: Shape | None, su: Shape, ru: Shape) -> bool:
    """Whether the other links have the shapes that they should, if h_ru's axes are in `order`."""
    own_sr, own_su = (
        squeezed(tuple(n for axis, n in zip(order, ru, strict=True) if axis != LACKS[link]))
        for link in ("sr", "su")
    )
    either_way = (own_sr, own_sr[::-1]) if len(own_sr) == 2 else (own_sr,)
    return squeezed(su) == own_su and (sr is None or squeezed(sr) in either_way)


def _in_full(order: Order, ru: Shape, axes: Order) -> Order:
    """An order of the axes longer than one, with a name for each of the others if there is one."""
    if len(ru) > len(axes):
        return order
    long, spare = iter(order), (axis for axis in axes if axis not in order)
    return tuple(next(spare if length == 1 else long) for length in ru)


def _as_stated(sr: Shape | None, su: Shape, ru: Shape, stated: Order) -> dict[str, int] | None:
    if len(stated) != len(ru):
        ru = squeezed(ru)
    orders = [order for order in combinations(stated, len(ru)) if _fits(order, sr, su, ru)]
    if not orders or (len(orders) > 1 and "relay" in stated):
        return None
    # Of the axes that may have been squeezed away, the subcarriers' is the least likely.
    return dict(zip(max(orders, key=lambda order: "subcarrier" in order), ru, strict=True))


def _unstated(sr: Shape | None, su: Shape, ru: Shape) -> dict[str, int] | None:
    if sr is None:
        sr = su[::2] if len(su) == 3 else su
    long_sr, long_ru = squeezed(sr), squeezed(ru)
    if len(set(long_ru)) < len(long_ru):
        return None
    if ru != su:  # with an axis left out, it might be one relay and an h_su that never changes
        in_order = len(ru) == len(AXES) and _fits(AXES, sr, su, ru)
        return dict(zip(AXES, ru, strict=True)) if in_order else None
    if len(su) == 3 and long_sr == squeezed(su[::2]):
        return dict(zip(("block", "user", "subcarrier"), su, strict=True))
    if len(long_sr) < 2:
        return {"subcarrier" if length in long_sr else "user": length for length in long_ru}
    if su == long_sr:
        return dict(zip(("block", "subcarrier"), su, strict=True))
    return None
