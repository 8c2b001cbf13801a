"""What happened in one block."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..channel.propagation import Places
from ..link.reception import CODEWORDS, DELIVERED, FAILED
from ..scenario.schema import System
from ..support.arrays import Floats

# Rows of a block's tally, after those of a frame's counts.
ARRIVED, DROPPED, QUEUED, SERVED, WAITED, BACKOFF = range(3, 9)
OFFERED, OFFERED_DROPPED, DELAY_COST, OFFERED_PACKETS, LOST_PACKETS = range(9, 14)
TRANSPORT_BLOCKS, FIRST_ERRORS, RESIDUAL_ERRORS, MCS_SUM = range(14, 18)
GUARANTEED, FULL_BUFFER = range(18, 20)  # the rows from here on are not cleared between blocks
TALLY_ROWS = 20


class EnergyMeter:
    """Of one transmitter, with the whole of the frame under way."""

    def __init__(self, system: System) -> None:
        self._slot_s = system.frame_ms / 2000
        self.total = self._in_block = 0.0

    def add(self, power: float) -> None:
        """For a frame, with the power summed over its slots."""
        self.total += power * self._slot_s
        self._in_block += power * self._slot_s

    def close_block(self) -> float:
        spent, self._in_block = self._in_block, 0.0
        return spent


@dataclass(slots=True, eq=False)
class Outcome:
    """One finished block. Arrays have one entry per user; the names are the result columns'."""

    block: int
    """Its number, from 0."""
    weights: Floats
    """Those of the WSR."""
    power: float
    """The most that could be spent, as in the observation."""
    _active: NDArray[np.bool_]
    _places: Places
    _tally: Floats
    relay_enabled: bool = True
    """Whether any relay was switched on."""
    wsr: float = 0.0
    """Of the bits delivered, in bits per OFDM symbol."""
    wsr_bound: float | None = None
    """What no allocation could pass on the true channel; None if switched off."""
    relay_pairs: int = 0
    """In the allocation in force at its last frame."""
    carrying_pairs: int = 0
    """Those of them that delivered bits."""
    source_energy: float = 0.0
    """In joules with `power_dbm`, otherwise in noise powers times a second."""
    relay_energy: float = 0.0
    """Of all relays, in the same unit."""
    _relays_on: NDArray[np.bool_] = field(default_factory=lambda: np.ones(1, bool))
    _relay_tally: Floats = field(default_factory=lambda: np.zeros((1, 1)))

    @property
    def arrived_bits(self) -> Floats:
        """What arrived. A full buffer's bits arrive as they are delivered."""
        return self._tally[ARRIVED]

    @property
    def delivered_bits(self) -> Floats:
        """What was decoded."""
        return self._tally[DELIVERED]

    @property
    def dropped_bits(self) -> Floats:
        """What an overflow, a deadline or a departure dropped."""
        return self._tally[DROPPED]

    @property
    def queued_bits(self) -> Floats:
        """What is queued at the block's end."""
        return self._tally[QUEUED]

    @property
    def codewords(self) -> Floats:
        """How many were sent. On the LDPC link, each transmission of a transport block is one."""
        return self._tally[CODEWORDS]

    @property
    def failed_codewords(self) -> Floats:
        """Those that were not decoded."""
        return self._tally[FAILED]

    @property
    def offered_bits(self) -> Floats:
        """Those arrived that the delay cost counts: none of a full buffer or of the warm-up."""
        return self._tally[OFFERED]

    @property
    def delay_cost_bit_ms(self) -> Floats:
        """What the block added to their cost. Its sum over that of `offered_bits` is the mean."""
        return self._tally[DELAY_COST]

    @property
    def offered_packets(self) -> Floats:
        """The packets that hold the `offered_bits`."""
        return self._tally[OFFERED_PACKETS]

    @property
    def lost_packets(self) -> Floats:
        """The offered packets, of this block or an earlier one, that were lost in it."""
        return self._tally[LOST_PACKETS]


def places_of(outcome: Outcome) -> Places:
    """Each relay's, then each user's."""
    return outcome._places


def presence_of(outcome: Outcome) -> NDArray[np.bool_]:
    return outcome._active
