"""The two ends of the LDPC link: transport blocks, their retransmissions and acknowledgements.

The controller allots units to users as on the ideal link. On a user's units the source first sends
the retransmissions that wait, and then a new block on those that are left.
"""

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..link.codewords import Frame
from ..link.reception import CODEWORDS, DELIVERED, FAILED
from ..link.transport import (
    Code,
    Size,
    add_information,
    choose_block,
    choose_last_resort,
    choose_retransmission,
    code_of,
    units_by_user,
)
from ..model.allocation import PARTNER, SLOT1, USERS
from ..model.gains import links_of
from ..model.links import rows_of
from ..model.score import codeword_snrs
from ..scenario.schema import Scenario, frame_bits, planned_error_rate
from ..support.arrays import Floats, Ints, sealed
from .buffer import Buffer, Tally
from .knowledge import Belief
from .outcome import ARRIVED, FIRST_ERRORS, MCS_SUM, RESIDUAL_ERRORS, TRANSPORT_BLOCKS
from .queue import Segment
from .streams import Purpose, stream
from .world import Conditions

# The source cannot tell how much a failed block lacks. It is mostly little, so the first
# retransmission brings this share of the block's bits, and each further one twice the last.
_FIRST_SHARE = 0.3
# A rate planned unit by unit is this much above what one MCS gets from those units.
_PLANNING_SLACK, _CRC_BITS = 1.15, 24
_HEARD = 1e-300  # the relay forwards every pair of which it hears anything
_ROUNDING_BITS = 1e-3  # between two sums of the same bits


@dataclass(slots=True, eq=False)
class TransportBlock:
    user: int
    size: Size
    segments: list[Segment]
    """Its bits from the queue."""
    fresh_bits: float
    """Its bits from a full buffer."""
    missing: Floats
    """The information that the user still lacks for each code block."""
    of_warmup: bool
    weight: float = math.inf
    """The least that its user had while it was sent."""
    transmissions: int = 0

    @property
    def bits(self) -> float:
        """Those that have been neither delivered nor dropped."""
        return self.fresh_bits + sum(segment.bits for segment in self.segments)

    @property
    def information_due(self) -> float:
        """The information that its next transmission is to bring."""
        return self.size.coded_bits * min(_FIRST_SHARE * 2 ** (self.transmissions - 1), 1.0)


class Transmission(NamedTuple):
    block: TransportBlock
    units: Ints
    """Indices into a flattened [slot, K]."""
    modulation: int


Acknowledgement = tuple[TransportBlock, bool]


class Feedback(NamedTuple):
    """What the users tell the source."""

    counts: Floats
    """On the ideal link, of the latest frame: the rows DELIVERED, CODEWORDS and FAILED."""
    under_way: deque[list[Acknowledgement]]
    """On the LDPC link, for each frame whose acknowledgements the source has yet to hear."""


def _code(scenario: Scenario) -> Code:
    link = scenario.link
    symbols = frame_bits(scenario.system) / 2 * (1 - link.overhead)
    return code_of(link.mcs_table, symbols, link.loss_db)


class HarqSender:
    """The source's HARQ processes. A block holds one until its last acknowledgement is heard."""

    def __init__(self, scenario: Scenario, buffers: list[Buffer], for_goodput: bool) -> None:
        self._code, self._harq, self._buffers = _code(scenario), scenario.harq, buffers
        self._warmup_blocks = scenario.warmup_blocks
        self._for_goodput = for_goodput
        self._least_chance = 0.0 if for_goodput else 1 - planned_error_rate(scenario.link)
        self._held: list[list[TransportBlock]] = [[] for _ in buffers]
        self._failed: list[deque[TransportBlock]] = [deque() for _ in buffers]
        self.transmissions: list[Transmission] = []
        """Of the latest frame."""
        self._heard = np.zeros((3, len(buffers)))

    def build_blocks(
        self, frame: Frame, true: Conditions, belief: Belief, powers: Floats, margins: Floats
    ) -> None:
        """Fill `transmissions` and the frame's rates."""
        users, (low, high) = frame.indices[USERS].ravel(), self._snrs(belief, frame.indices, powers)
        units, ends = units_by_user(users, low + high, len(margins))
        self.transmissions, frame.rates[:] = [], 0.0
        frame.needed[:] = _HEARD  # the relay's decoding is judged with the user's
        for user, (first, end) in enumerate(pairwise(ends.tolist())):
            if first == end:
                continue
            own, failed, margin = units[first:end], self._failed[user], margins.item(user)
            while own.size and failed:
                block = failed.popleft()
                snr = (low[own] + high[own]) / 2
                count, modulation = choose_retransmission(
                    self._code, snr, margin, block.information_due
                )
                self._send(frame, true, Transmission(block, own[:count], modulation))
                own = own[count:]
            if not (own.size and (unsent := self._unsent_bits(user))):
                continue
            if (size := self._size(low[own], high[own], margin, unsent)).units:
                block, own = self._new_block(true, user, size), own[: size.units]
                self._send(frame, true, Transmission(block, own, self._code.modulations[size.mcs]))

    def hear(self, acknowledgements: list[Acknowledgement]) -> tuple[Floats, Floats]:
        """For the outer loop, returns the counts of first transmissions and of those with slack."""
        counts, slack = np.zeros((3, len(self._held))), np.zeros(len(self._held))
        for block, decoded in acknowledgements:
            self._heard[CODEWORDS, block.user] += 1
            self._heard[FAILED, block.user] += not decoded
            if block.transmissions == 1 and not block.size.is_last_resort:
                counts[CODEWORDS, block.user] += 1
                counts[FAILED, block.user] += not decoded
                slack[block.user] += block.size.has_slack
            if not decoded and block.transmissions < self._harq.transmissions:
                self._failed[block.user].append(block)
                continue
            self._held[block.user].remove(block)
            if not decoded:
                self._buffers[block.user].queue.put_back(block.segments)
        return counts, slack

    def forget_dropped(self, true: Conditions) -> None:
        """Free the processes of failed blocks whose user has left, or whose bits were dropped."""
        for user, failed in enumerate(self._failed):
            for block in list(failed) if failed else ():
                if self._buffers[user].backlog < math.inf:
                    block.fresh_bits = 0.0  # they count as arrived only once they are delivered
                if not (true.active[user] and block.bits):
                    failed.remove(block)
                    self._held[user].remove(block)

    def unserved_backlog(self, backlog: Floats) -> Floats:
        """0 for users with a block under way whose acknowledgement will steer their back-off."""
        unserved = [all(block.size.is_last_resort for block in held) for held in self._held]
        return np.where(unserved, backlog, 0.0)

    def take_heard(self) -> Floats:
        """The acknowledgements since the last call, by user, in the rows CODEWORDS and FAILED."""
        heard, self._heard = self._heard, np.zeros(self._heard.shape)
        return heard

    def retransmission_bits(self) -> Floats:
        return np.array([sum(block.bits for block in failed) for failed in self._failed], float)

    def sendable_bits(self) -> Floats:
        """The bits to plan for, so that one frame takes all that can be sent."""
        sendable = np.zeros(len(self._failed))
        for user, failed in enumerate(self._failed):
            unsent = self._unsent_bits(user)
            sendable[user] = (
                sum(block.information_due for block in failed) + unsent + _CRC_BITS * (unsent > 0)
            )
        return sendable * _PLANNING_SLACK

    def _snrs(self, belief: Belief, indices: Ints, powers: Floats) -> tuple[Floats, Floats]:
        """Of each unit, as expected, or for goodput a deviation below and above that."""
        gains = links_of(belief.gains)
        if not self._for_goodput:
            snr = codeword_snrs(gains, rows_of(gains), indices, powers).ravel()
            return snr, snr
        deviation = np.sqrt(belief.variance / 2)
        amplitude = np.sqrt(gains - belief.variance / 2)
        low, high = (sealed((amplitude + step).clip(0) ** 2) for step in (-deviation, deviation))
        return tuple(
            codeword_snrs(each, rows_of(gains), indices, powers).ravel() for each in (low, high)
        )  # type: ignore[return-value]

    def _unsent_bits(self, user: int) -> float:
        """0 if no process is free."""
        held, backlog = self._held[user], self._buffers[user].backlog
        if len(held) >= self._harq.processes:
            return 0.0
        if backlog == math.inf:
            return backlog
        unsent = backlog - sum(segment.bits for block in held for segment in block.segments)
        return unsent if unsent > _ROUNDING_BITS else 0.0

    def _size(self, low: Floats, high: Floats, margin: float, wanted: float) -> Size:
        size = Size(*choose_block(self._code, low, high, margin, wanted, self._least_chance))
        if size.units:
            return size
        snr, most = (low + high) / 2, self._harq.transmissions
        return Size(*choose_last_resort(self._code, snr, margin, wanted, most), is_last_resort=True)

    def _new_block(self, true: Conditions, user: int, size: Size) -> TransportBlock:
        buffer, fresh_bits = self._buffers[user], 0.0
        segments = buffer.queue.take(size.payload)
        if buffer.backlog == math.inf:
            fresh_bits = size.payload - sum(segment.bits for segment in segments)
        missing = np.full(size.code_blocks, size.coded_bits / size.code_blocks)
        of_warmup = true.block < self._warmup_blocks
        self._held[user].append(
            TransportBlock(user, size, segments, fresh_bits, missing, of_warmup)
        )
        return self._held[user][-1]

    def _send(self, frame: Frame, true: Conditions, transmission: Transmission) -> None:
        block = transmission.block
        block.transmissions += 1
        # Information must not be worth more than when it was sent, or it could pass the bound.
        outlasts_warmup = block.of_warmup and true.block >= self._warmup_blocks
        block.weight = 0.0 if outlasts_warmup else min(block.weight, true.weights[block.user])
        frame.rates.flat[transmission.units] = self._code.efficiencies[block.size.mcs]
        self.transmissions.append(transmission)


class HarqReceiver:
    """The users' decoders. Each adds up the information of a block's transmissions."""

    def __init__(self, scenario: Scenario, buffers: list[Buffer], feedback: Feedback) -> None:
        self._code, self._most = _code(scenario), scenario.harq.transmissions
        self._buffers, self._feedback = buffers, feedback
        self._rngs = [stream(scenario.seed, Purpose.DECODING, user) for user in range(len(buffers))]
        self.weighted_bits = 0.0
        """Delivered in the block under way."""

    def decode(
        self,
        number: int,
        frame: Frame,
        transmissions: list[Transmission],
        snr: Floats,
        tally: Tally,
    ) -> int:
        """Decode, deliver and acknowledge. Returns the pairs that delivered bits."""
        acknowledgements, arrived = [], np.zeros(snr.shape, bool)
        for block, units, modulation in transmissions:
            user, luck = block.user, self._rngs[block.user].standard_normal(block.missing.size)
            heard, first = snr.take(units), block.transmissions == 1
            decoded = add_information(self._code, heard, modulation, first, luck, block.missing)
            acknowledgements.append((block, decoded))
            tally[CODEWORDS, user] += 1
            if first:
                tally[TRANSPORT_BLOCKS, user] += 1
                tally[MCS_SUM, user] += block.size.mcs
                tally[FIRST_ERRORS, user] += not decoded
            if decoded:
                bits = self._buffers[user].deliver(number, block.segments, tally) + block.fresh_bits
                tally[ARRIVED, user] += block.fresh_bits
                tally[DELIVERED, user] += bits
                self.weighted_bits += block.weight * bits
                arrived.flat[units] = True
            else:
                tally[FAILED, user] += 1
                tally[RESIDUAL_ERRORS, user] += block.transmissions == self._most
        self._feedback.under_way.append(acknowledgements)
        return int(np.count_nonzero(arrived[SLOT1] & (frame.indices[PARTNER] >= 0)))
