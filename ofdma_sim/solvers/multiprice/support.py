"""The support of the mixtures: where they hold choices that no one allocation can.

Branch and bound splits on it. It is laid out as ranges are, with a score for each subcarrier.
"""

from typing import Any, NamedTuple

from ...model.allocation import RELAY, SLOT1, SLOT2
from ...model.protocols import ONE_USER
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from ..pricing.problem import (
    AXES,
    DIRECT,
    FORWARDER,
    LEAST,
    MODE,
    MOST,
    PAIRING,
    RELAYED,
    STEP,
    USER,
)
from ..pricing.vectors import set_all
from .choices import Dual, codewords_of, is_pair

_ABOVE_ANY = 1 << 62


class Support(NamedTuple):
    ranges: Ints
    scores: Floats  # [slot, K]: the cost of the lesser shares of the subcarrier's subproblem


@subkernel
def clear_support(support: Support) -> None:
    set_all(support.scores, 0.0)
    for slot in range(2):
        for axis in range(AXES):
            set_all(support.ranges[slot, axis, LEAST], _ABOVE_ANY)
            set_all(support.ranges[slot, axis, MOST], -1)


@subkernel
def widen_support(dual: Dual, support: Support) -> bool:
    """Widen it to hold each choice with a share. Returns whether any range is open."""
    (ranges, scores), traits, mixed = support, dual.instance.traits, False
    listed, start = dual.choices.listed, dual.choices.start
    for k, mate in enumerate(dual.channels.partner):
        largest = cost = 0.0
        for choice in listed[start[k] : start[k + 1]]:
            if choice["share"] > 0.0:
                first, second = codewords_of(dual.choices, choice)
                largest = max(largest, choice["share"])
                cost = max(cost, first["cost"] + second["cost"])
                if is_pair(dual.choices, choice):
                    mixed |= _widen(ranges, SLOT1, STEP, k, first["step"])
                    mixed |= _widen(ranges, SLOT1, FORWARDER, k, first["relay"] - RELAY)
                    for slot, own, other in ((SLOT1, k, mate), (SLOT2, mate, k)):
                        mixed |= _widen(ranges, slot, MODE, own, RELAYED)
                        mixed |= _widen(ranges, slot, USER, own, first["user"])
                        mixed |= _widen(ranges, slot, PAIRING, own, other)
                else:
                    mixed |= _widen_direct(traits, ranges, SLOT1, k, first)
                    mixed |= _widen_direct(traits, ranges, SLOT2, mate, second)
        scores[SLOT1, k] = scores[SLOT2, mate] = (1.0 - largest) * cost
    return mixed


@subkernel
def _widen_direct(traits: int, ranges: Ints, slot: int, k: int, codeword: Any) -> bool:
    mixed = _widen(ranges, slot, STEP, k, codeword["step"])
    if codeword["user"] >= 0:
        mixed |= _widen(ranges, slot, MODE, k, DIRECT)
        mixed |= _widen(ranges, SLOT1 if traits & ONE_USER else slot, USER, k, codeword["user"])
    return mixed


@subkernel
def _widen(ranges: Ints, slot: int, axis: int, k: int, choice: int) -> bool:
    least, most = ranges[slot, axis, LEAST, k], ranges[slot, axis, MOST, k]
    ranges[slot, axis, LEAST, k] = least = choice if choice < least else least
    ranges[slot, axis, MOST, k] = most = choice if choice > most else most
    return least < most
