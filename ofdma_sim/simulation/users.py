"""The users: bits arrive for them, and they combine both slots, decode and count."""

from collections import deque

import numpy as np

from ..link.codewords import Frame
from ..link.reception import DELIVERED, combine_slots, decode_codewords
from ..model.in_use import links_in_use
from ..model.links import link_rows
from ..scenario.schema import Scenario, Settings, block_bits, guarantee_of, ticks
from ..support.arrays import Floats, sealed
from ..support.jit import kernel
from .buffer import Buffer, Tally
from .clock import Clock, Phase, Process
from .harq import Feedback, HarqReceiver
from .outcome import ARRIVED, BACKOFF, FULL_BUFFER, GUARANTEED, TALLY_ROWS
from .relay import Relays
from .source import Source
from .world import Conditions, World


class Users:
    def __init__(self, scenario: Scenario) -> None:
        system, users = scenario.system, scenario.users.count
        self._frame_ticks, self._block_bits = ticks(system.frame_ms), block_bits(system)
        self._average_blocks = scenario.control.average_blocks
        self._snr = np.zeros((2, system.subcarriers))
        self._tally = np.zeros((TALLY_ROWS, users))  # of the block under way
        self._settings: Settings | None = None
        self._busy: list[Buffer] = []
        self.buffers = [Buffer(scenario, user) for user in range(users)]
        self.backlog = np.zeros(users)
        """The bits that wait for each; infinite for a full buffer."""
        self.waited_ms = np.zeros(users)
        self.average_rate = np.zeros(users)
        self.feedback = Feedback(np.zeros((3, users)), deque())
        self.carrying_pairs = 0
        self._harq: HarqReceiver | None = None
        if scenario.link.coding == "ldpc":
            self._harq = HarqReceiver(scenario, self.buffers, self.feedback)

    def take_arrivals(self, clock: Clock, world: World) -> Process:
        """As a frame starts. A full buffer with nothing queued rests until a change."""
        tally: Tally = self._tally.data  # through which single entries are quicker to reach
        for moment in clock.every(self._frame_ticks, Phase.ARRIVALS):
            frame = yield moment
            if world.true.settings is not self._settings:
                self._settings, self._busy = world.true.settings, self.buffers
                for buffer in self.buffers:
                    buffer.follow(self._settings, frame, tally)
                    promised_mbps = guarantee_of(self._settings, buffer.user)
                    tally[GUARANTEED, buffer.user] = (
                        promised_mbps * 1000 * self._settings.system.block_ms
                    )
            if self._busy:
                for buffer in self._busy:
                    self.waited_ms[buffer.user] = buffer.take_arrivals(frame, tally)
                    self.backlog[buffer.user] = backlog = buffer.backlog
                    tally[FULL_BUFFER, buffer.user] = backlog == np.inf
                self._busy = [buffer for buffer in self._busy if not buffer.rests]

    def receive(self, clock: Clock, world: World, source: Source, relays: Relays) -> Process:
        """As a frame ends: the SNR of both slots together, decoding, and delivery."""
        tally, snr, sent = self._tally.data, self._snr, source.frame
        rows = link_rows(world.rows.users, world.rows.subcarriers)
        for moment in clock.every(self._frame_ticks, Phase.USERS, self._frame_ticks - 1):
            frame, true = (yield moment), world.true
            signals = sent.expected, sent.indices, sent.powers, relays.forwarded, relays.snr
            channel = links_in_use(true.channel, world.rows, sent.allocation)
            combine_slots(rows.su, rows.ru, channel, *signals, true.relay_must_decode, snr)

            if self._harq and source.harq:
                blocks = source.harq.transmissions
                self.carrying_pairs = self._harq.decode(frame, sent, blocks, snr, tally)
            else:
                self.carrying_pairs = self._decode_codewords(frame, sent, tally)

            _add_frame(self.feedback.counts, self.backlog, source.backoff.db, self._tally)
            for buffer in self._busy:
                if self.backlog.item(buffer.user):
                    buffer.end_frame(frame, tally)
                    self.backlog[buffer.user] = buffer.backlog

    def close_block(self, true: Conditions) -> tuple[Floats, float]:
        """The block's tally and its weighted sum rate. The next tally starts from zero."""
        tally = sealed(self._tally)
        # A plain mean at first, so that the average is not held down by its start from zero.
        memory = float(min(true.block + 1, self._average_blocks))
        wsr = _close_block(self._tally, true.weights, self._block_bits, self.average_rate, memory)
        if self._harq:
            wsr, self._harq.weighted_bits = self._harq.weighted_bits / self._block_bits, 0.0
        return tally, wsr

    def _decode_codewords(self, frame: int, sent: Frame, tally: Tally) -> int:
        """On the ideal link. Returns the pairs that delivered bits."""
        counts = self.feedback.counts
        carrying = decode_codewords(sent.indices, self._snr, sent.needed, sent.bits, counts)
        for buffer in self._busy:
            if buffer.queue.bits and (bits := counts.item(DELIVERED, buffer.user)):
                served = buffer.deliver(frame, buffer.queue.take(bits), tally)
                if buffer.backlog == np.inf:  # those came before the buffer became full
                    tally[ARRIVED, buffer.user] -= served
        return carrying


@kernel
def _add_frame(counts: Floats, backlog: Floats, backoff_db: Floats, tally: Floats) -> None:
    """Tally the back-offs and the ideal link's counts. `HarqReceiver` tallies for itself.

    A full buffer's bits arrive as they are delivered.
    """
    for user in range(len(backlog)):
        for row in range(len(counts)):
            tally[row, user] += counts[row, user]
        if backlog[user] == np.inf:
            tally[ARRIVED, user] += counts[DELIVERED, user]
        tally[BACKOFF, user] = backoff_db[user]


@kernel
def _close_block(
    tally: Floats, weights: Floats, block_bits: int, average_rate: Floats, memory: float
) -> float:
    """Move each average 1 / memory of the way to the block's rate, and clear the tally."""
    wsr = 0.0
    for user in range(weights.size):
        rate = tally[DELIVERED, user] / block_bits
        average_rate[user] += (rate - average_rate[user]) / memory
        wsr += weights[user] * rate
        for row in range(GUARANTEED):
            tally[row, user] = 0.0
    return wsr
