"""The users: bits arrive for them, and they combine both slots, decode and count."""

import numpy as np

from ..link.codewords import Frame
from ..link.reception import DELIVERED, combine_slots, decode_codewords
from ..scenario.schema import Scenario, Settings, block_bits, ticks
from ..support.arrays import Floats, sealed
from ..support.jit import kernel
from .buffer import Buffer
from .clock import Clock, Phase, Process
from .outcome import ARRIVED, BACKOFF, TALLY_ROWS
from .relay import Relay
from .world import Conditions, World


class Users:
    def __init__(self, scenario: Scenario) -> None:
        system, users = scenario.system, scenario.users.count
        self._frame_ticks, self._block_bits = ticks(system.frame_ms), block_bits(system)
        self._average_blocks = scenario.control.average_blocks
        self._has_table = scenario.link.rates != "shannon"
        self._snr = np.zeros((2, system.subcarriers))
        self._tally = np.zeros((TALLY_ROWS, users))  # of the block under way
        self._settings: Settings | None = None
        self._busy: list[Buffer] = []
        self.buffers = [Buffer(scenario, user) for user in range(users)]
        self.backlog = np.zeros(users)
        """The bits that wait for each; infinite for a full buffer."""
        self.waited_ms = np.zeros(users)
        self.average_rate = np.zeros(users)
        self.counts = np.zeros((3, users))
        """Of the latest frame, as the source hears them: rows DELIVERED, CODEWORDS and FAILED."""
        self.carrying_pairs = 0

    def take_arrivals(self, clock: Clock, world: World) -> Process:
        """As a frame starts. A full buffer with nothing queued rests until a change."""
        tally = self._tally.data  # through which single entries are quicker to reach
        for moment in clock.every(self._frame_ticks, Phase.ARRIVALS):
            frame = yield moment
            if world.true.settings is not self._settings:
                self._settings, self._busy = world.true.settings, self.buffers
                for buffer in self.buffers:
                    buffer.follow(self._settings, frame, tally)
            if self._busy:
                for buffer in self._busy:
                    self.waited_ms[buffer.user] = buffer.take_arrivals(frame, tally)
                    self.backlog[buffer.user] = buffer.backlog
                self._busy = [buffer for buffer in self._busy if not buffer.rests]

    def receive(
        self, clock: Clock, world: World, sent: Frame, relay: Relay, backoff_db: Floats
    ) -> Process:
        """As a frame ends: the SNR of both slots together, decoding, and delivery."""
        tally, snr, counts = self._tally.data, self._snr, self.counts
        for moment in clock.every(self._frame_ticks, Phase.USERS, self._frame_ticks - 1):
            frame, true = (yield moment), world.true
            # Else the source's own repeat could lift a user to a step that the bound rules out.
            relay_must_decode = self._has_table and true.constraints.source_limit < np.inf
            signals = sent.expected, sent.indices, sent.powers, relay.forwarded
            combine_slots(world.rows, true.channel, *signals, relay.snr, relay_must_decode, snr)
            self.carrying_pairs = decode_codewords(
                sent.indices, snr, sent.needed, sent.bits, counts
            )

            _add_frame(counts, self.backlog, backoff_db, self._tally)
            for buffer in self._busy:
                if buffer.queue.bits:
                    if bits := counts.item(DELIVERED, buffer.user):
                        served = buffer.deliver(frame, buffer.queue.take(bits), tally)
                        if buffer.backlog == np.inf:  # those came before the buffer became full
                            tally[ARRIVED, buffer.user] -= served
                    buffer.end_frame(frame, tally)
                    self.backlog[buffer.user] = buffer.backlog

    def close_block(self, true: Conditions) -> tuple[Floats, float]:
        """The block's tally and its weighted sum rate. The next tally starts from zero."""
        tally = sealed(self._tally)
        # A plain mean at first, so that the average is not held down by its start from zero.
        memory = float(min(true.block + 1, self._average_blocks))
        wsr = _close_block(self._tally, true.weights, self._block_bits, self.average_rate, memory)
        return tally, wsr


@kernel
def _add_frame(counts: Floats, backlog: Floats, backoff_db: Floats, tally: Floats) -> None:
    """A full buffer's bits arrive as they are delivered."""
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
        for row in range(len(tally)):
            tally[row, user] = 0.0
    return wsr
