"""The users: their arrivals, their queues and what reaches them.

The delay cost is charged as it runs up: a frame when a bit arrives, and another whenever a frame
ends with the bit still queued. A drop turns what was charged into the penalty.
"""

import math
from collections.abc import Iterable, Iterator

from ..link.reception import DELIVERED
from ..scenario.schema import (
    Settings,
    Traffic,
    deadline_frames,
    drop_penalty_ms,
    traffic_of,
    user_of,
)
from ..support.errors import InputError
from ..support.plugins import blamed, find
from .cell import Cell, Process
from .clock import Moment, Phase
from .outcome import ARRIVED, DELAY_COST, DROPPED, OFFERED, OFFERED_DROPPED, QUEUED, WAITED
from .queue import Queue
from .streams import Purpose, stream
from .traffic import OnOff


def run_users(cell: Cell, users: list["User"]) -> Process:
    """Bits arrive as a frame starts, and are delivered as it ends.

    A user with a full buffer and nothing queued is left alone until the settings change.
    """
    frame_ticks, frame, settings = 2 * cell.slot_ticks, 0, None
    while True:
        yield Moment(cell.clock, frame * frame_ticks, Phase.ARRIVALS)
        if cell.true.settings is not settings:
            settings, busy = cell.true.settings, users
        for user in busy:
            user.take_arrivals(frame)
        busy = [user for user in busy if user.queue.bits or not user.steady]
        if not busy:
            yield cell.settings_changed
            frame = int(cell.clock.now) // frame_ticks
            continue
        yield Moment(cell.clock, (frame + 1) * frame_ticks - 1, Phase.DELIVERY)
        delivered = cell.frame_counts[DELIVERED].tolist()
        for user in busy:
            if user.queue.bits:
                user.take_delivery(frame, delivered[user.index])
        frame += 1


class User:
    def __init__(self, cell: Cell, index: int) -> None:
        self._cell, self.index = cell, index
        self._frame_ms = cell.scenario.system.frame_ms
        self.queue = Queue(cell.scenario.warmup_blocks * cell.scenario.system.frames_per_block)
        self._rng = stream(cell.seed, Purpose.TRAFFIC, index)
        self._settings: Settings | None = None
        self._traffic: Traffic | None = None
        self._source: Iterable[float] = ()

    def take_arrivals(self, frame: int) -> None:
        cell, index, queue = self._cell, self.index, self.queue
        if cell.true.settings is not self._settings:
            self._follow(cell.true.settings, frame)
        bits = next(self._arrivals)
        bits = bits if self._active else 0.0
        self._full_buffer = bits == math.inf
        if cell.arrivals is not None:
            cell.arrivals[frame, index] = bits
        if bits and not self._full_buffer:
            tally, lost = cell.tally, queue.admit(frame, bits, self._capacity_bits)
            tally[ARRIVED, index] += bits
            if lost:
                tally[DROPPED, index] += lost
            if frame >= queue.first_counted:
                tally[OFFERED, index] += bits
                tally[OFFERED_DROPPED, index] += lost
                tally[DELAY_COST, index] += (bits - lost) * self._frame_ms + lost * self._penalty_ms
        cell.backlog[index] = math.inf if self._full_buffer else queue.bits
        cell.waited_ms[index] = (frame - queue.oldest(frame)) * self._frame_ms

    def take_delivery(self, frame: int, delivered: float) -> None:
        tally, index, queue = self._cell.tally, self.index, self.queue
        served = 0.0
        if delivered:
            served, waited = queue.serve(frame, delivered)
            tally[WAITED, index] += waited * self._frame_ms
        if self._deadline_frames < math.inf:  # drop now what the next frame would deliver too late
            self._expire(frame, frame + 2 - self._deadline_frames)
        tally[DELAY_COST, index] += queue.counted_bits * self._frame_ms
        tally[QUEUED, index] = queue.bits
        if self._full_buffer:
            tally[ARRIVED, index] -= served  # those had arrived before the buffer became full
        else:
            self._cell.backlog[index] = queue.bits

    def _follow(self, settings: Settings, frame: int) -> None:
        self._settings, self._active = settings, user_of(settings, self.index).active
        if (traffic := traffic_of(settings, self.index)) != self._traffic:
            if isinstance(self._source, OnOff) and traffic.model == self._source.settings.model:
                self._source.settings = traffic
            else:
                self._arrivals = self._checked_arrivals(traffic)
            self._traffic, self.steady = traffic, traffic.model == "full-buffer"
            self._capacity_bits = 8 * (traffic.buffer_bytes or math.inf)
            self._deadline_frames = deadline_frames(traffic, settings.system)
            self._penalty_ms = drop_penalty_ms(traffic)
        too_old = frame + 1 - self._deadline_frames if self._active else math.inf
        self._expire(frame, too_old)

    def _expire(self, frame: int, before: float) -> None:
        if self.queue.bits and self.queue.oldest(frame) < before:
            dropped, counted, waited = self.queue.expire(frame, before)
            tally = self._cell.tally
            tally[DROPPED, self.index] += dropped
            tally[OFFERED_DROPPED, self.index] += counted
            tally[DELAY_COST, self.index] += counted * self._penalty_ms - waited * self._frame_ms

    def _checked_arrivals(self, traffic: Traffic) -> Iterator[float]:
        with blamed("Traffic model", traffic.model):
            self._source = find("traffic", traffic.model)(self._rng, self._frame_ms / 1000, traffic)
            for bits in self._source:
                if not bits >= 0:
                    raise InputError(f"it yielded {bits!r}; a number of bits is 0 or more.")
                yield float(bits)
            raise InputError("it stopped; it must yield the bits of every frame, without end.")
