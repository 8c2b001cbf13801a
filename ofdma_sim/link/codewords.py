"""What the source puts on the air in one frame, and the stage that fills it with bits.

A codeword is one direct subcarrier in one slot, or one relayed pair. Arrays [slot, K] hold the
codeword that starts on first-slot subcarrier k, and the direct one on k in the second slot.
"""

import numpy as np

from ..model.allocation import (
    PARTNER,
    RELAY,
    SLOT1,
    SLOT2,
    SOURCE_SLOT1,
    SOURCE_SLOT2,
    USER_SLOT1,
    Allocation,
)
from ..support.arrays import Complexes, Floats, Ints
from ..support.jit import kernel


class Frame:
    """The source writes it anew in every frame. The relay and the users read it."""

    allocation: Allocation
    """That in force."""
    indices: Ints
    """Its pairing and its users."""
    expected: Complexes
    """The channel that the source expects, by whose phases source and relay steer."""

    def __init__(self, subcarriers: int) -> None:
        self.rates = np.zeros((2, subcarriers))
        """[slot, K], in bits per symbol."""
        self.needed = np.zeros((2, subcarriers))
        """[slot, K]: the SNR that each rate needs."""
        self.bits = np.zeros((2, subcarriers))
        """[slot, K]. A codeword without bits is not sent."""
        self.powers = np.zeros((3, subcarriers))
        """Those of the allocation, for the codewords that are sent."""


@kernel
def fill_codewords(
    indices: Ints,
    allowed: Floats,
    rates: Floats,
    symbols: int,
    backlog: Floats,
    bits: Floats,
    powers: Floats,
) -> tuple[float, int]:
    """Fill each user's codewords in order, slot 1 first, each with up to symbols · rate bits.

    Sets `bits`, and `powers` to those `allowed` where there is something to send. Returns the
    source's power over both slots, and the number of pairs in the allocation.
    """
    left, source_power, pairs = np.empty(len(backlog)), 0.0, 0
    for user in range(len(backlog)):
        left[user] = backlog[user]
    for k in range(bits.shape[1]):
        powers[SOURCE_SLOT1, k] = powers[SOURCE_SLOT2, k] = powers[RELAY, k] = 0.0
    for slot in range(SLOT2 + 1):
        for k in range(bits.shape[1]):
            user, room = indices[USER_SLOT1 + slot, k], symbols * rates[slot, k]
            partner = indices[PARTNER, k] if slot == SLOT1 else -1
            pairs += partner >= 0
            bits[slot, k] = 0.0
            if room > 0 and left[user] > 0:
                bits[slot, k] = room if room < left[user] else left[user]
                left[user] -= bits[slot, k]
                powers[SOURCE_SLOT1 + slot, k] = allowed[SOURCE_SLOT1 + slot, k]
                source_power += allowed[SOURCE_SLOT1 + slot, k]
                if partner >= 0:
                    powers[SOURCE_SLOT2, partner] = allowed[SOURCE_SLOT2, partner]
                    powers[RELAY, partner] = allowed[RELAY, partner]
                    source_power += allowed[SOURCE_SLOT2, partner]
    return source_power, pairs
