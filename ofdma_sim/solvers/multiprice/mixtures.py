"""Where the cells mix choices that no allocation can: what branch and bound splits on."""

from typing import Any

from ...model.allocation import SLOT1, SLOT2
from ...model.protocols import ONE_USER
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from ..dual.ranges import AXES, DIRECT, LEAST, MODE, MOST, PAIRING, RELAYED, STEP, USER
from .choices import NOTHING, Menu
from .system import System


@subkernel
def clear_spans(spans: Ints, stakes: Floats) -> None:
    for slot in range(2):
        for k in range(spans.shape[3]):
            stakes[slot, k] = 0.0
            for axis in range(AXES):
                spans[slot, axis, LEAST, k], spans[slot, axis, MOST, k] = 1 << 62, -1


@subkernel
def widen_spans(system: System, menu: Menu, partner: Ints, spans: Ints, stakes: Floats) -> bool:
    """Widen `spans`, laid out as ranges, to hold each choice with a share.

    A subcarrier's stake is the cost of its cell's lesser shares. Returns whether any span is open.
    """
    mixed = False
    for k in range(len(partner)):
        mate, largest, cost = partner[k], 0.0, 0.0
        for n in range(menu.start[k], menu.start[k + 1]):
            choice = menu.choices[n]
            if choice["share"] > 0.0:
                first, second = menu.codewords[choice["first"]], menu.codewords[choice["second"]]
                largest = choice["share"] if choice["share"] > largest else largest
                cost = (
                    first["cost"] + second["cost"]
                    if first["cost"] + second["cost"] > cost
                    else cost
                )
                if choice["second"] == NOTHING and first["user"] >= 0:
                    mixed |= _widen(spans, SLOT1, STEP, k, first["step"])
                    for slot, own, other in ((SLOT1, k, mate), (SLOT2, mate, k)):
                        mixed |= _widen(spans, slot, MODE, own, RELAYED)
                        mixed |= _widen(spans, slot, USER, own, first["user"])
                        mixed |= _widen(spans, slot, PAIRING, own, other)
                else:
                    mixed |= _widen_direct(system, spans, SLOT1, k, first)
                    mixed |= _widen_direct(system, spans, SLOT2, mate, second)
        stakes[SLOT1, k] = stakes[SLOT2, mate] = (1.0 - largest) * cost
    return mixed


@subkernel
def _widen_direct(system: System, spans: Ints, slot: int, k: int, codeword: Any) -> bool:
    mixed = _widen(spans, slot, STEP, k, codeword["step"])
    if codeword["user"] >= 0:
        mixed |= _widen(spans, slot, MODE, k, DIRECT)
        mixed |= _widen(
            spans, SLOT1 if system.traits & ONE_USER else slot, USER, k, codeword["user"]
        )
    return mixed


@subkernel
def _widen(spans: Ints, slot: int, axis: int, k: int, choice: int) -> bool:
    least, most = spans[slot, axis, LEAST, k], spans[slot, axis, MOST, k]
    spans[slot, axis, LEAST, k] = least = choice if choice < least else least
    spans[slot, axis, MOST, k] = most = choice if choice > most else most
    return least < most
