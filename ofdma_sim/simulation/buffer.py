"""One user's traffic: what arrives, what is delivered or dropped, and what the delay costs.

The delay cost is charged as it runs up: a frame when a bit arrives, and another whenever a frame
ends with the bit still queued. A drop turns what was charged into the penalty.
"""

import math
from collections.abc import Iterator
from typing import Any

from ..scenario.schema import (
    Scenario,
    Settings,
    Traffic,
    deadline_frames,
    drop_penalty_ms,
    traffic_of,
    user_of,
)
from ..support.errors import InputError
from ..support.plugins import blamed, find
from .outcome import ARRIVED, DELAY_COST, DROPPED, OFFERED, OFFERED_DROPPED, QUEUED, SERVED, WAITED
from .queue import Queue
from .streams import Purpose, stream
from .traffic import OnOff

Tally = Any  # a block's, [row, user]


class Buffer:
    def __init__(self, scenario: Scenario, user: int) -> None:
        self.user, self._frame_ms = user, scenario.system.frame_ms
        self.queue = Queue(scenario.warmup_blocks * scenario.system.frames_per_block)
        self.arrived = 0.0
        """In the latest frame; infinite while the buffer is full."""
        self._rng = stream(scenario.seed, Purpose.TRAFFIC, user)
        self._traffic: Traffic | None = None
        self._arrivals: Iterator[float] = iter(())

    @property
    def backlog(self) -> float:
        return math.inf if self.arrived == math.inf else self.queue.bits

    @property
    def rests(self) -> bool:
        """Whether its state will stay as it is until the settings change."""
        return self._model == "full-buffer" and not self.queue.bits

    def follow(self, settings: Settings, frame: int, tally: Tally) -> None:
        """Take up new settings, and drop what they no longer allow."""
        self._active = user_of(settings, self.user).active
        if (traffic := traffic_of(settings, self.user)) != self._traffic:
            if isinstance(self._arrivals, OnOff) and traffic.model == self._model:
                self._arrivals.settings = traffic
            else:
                with blamed("Traffic model", traffic.model):
                    start = find("traffic", traffic.model)
                    self._arrivals = iter(start(self._rng, self._frame_ms / 1000, traffic))
            self._traffic, self._model = traffic, traffic.model
            self._capacity_bits = 8 * (traffic.buffer_bytes or math.inf)
            self._deadline_frames = deadline_frames(traffic, settings.system)
            self._penalty_ms = drop_penalty_ms(traffic)
        self._expire(frame, frame + 1 - self._deadline_frames if self._active else math.inf, tally)

    def take_arrivals(self, frame: int, tally: Tally) -> float:
        """Returns how long the oldest bit has waited, in ms."""
        user, queue, bits = self.user, self.queue, self._next_arrival()
        self.arrived = bits = bits if self._active else 0.0
        if 0 < bits < math.inf:
            lost = queue.admit(frame, bits, self._capacity_bits)
            tally[ARRIVED, user] += bits
            tally[DROPPED, user] += lost
            if frame >= queue.first_counted:
                tally[OFFERED, user] += bits
                tally[OFFERED_DROPPED, user] += lost
                tally[DELAY_COST, user] += (bits - lost) * self._frame_ms + lost * self._penalty_ms
        return (frame - queue.oldest(frame)) * self._frame_ms

    def deliver(self, frame: int, bits: float, tally: Tally) -> None:
        user, queue = self.user, self.queue
        if bits:
            served, waited = queue.serve(frame, bits)
            tally[SERVED, user] += served
            tally[WAITED, user] += waited * self._frame_ms
            if self.arrived == math.inf:
                tally[ARRIVED, user] -= served  # those had arrived before the buffer became full
        self._expire(frame, frame + 2 - self._deadline_frames, tally)  # too late for the next frame
        tally[DELAY_COST, user] += queue.counted_bits * self._frame_ms
        tally[QUEUED, user] = queue.bits

    def _expire(self, frame: int, before: float, tally: Tally) -> None:
        if self.queue.bits and self.queue.oldest(frame) < before:
            dropped, counted, waited = self.queue.expire(frame, before)
            tally[DROPPED, self.user] += dropped
            tally[OFFERED_DROPPED, self.user] += counted
            tally[DELAY_COST, self.user] += counted * self._penalty_ms - waited * self._frame_ms

    def _next_arrival(self) -> float:
        try:
            if (bits := next(self._arrivals, None)) is None:
                raise InputError("it stopped; it must yield the bits of every frame, without end.")
            if not bits >= 0:
                raise InputError(f"it yielded {bits!r}; a number of bits is 0 or more.")
            return float(bits)
        except (Exception, SystemExit):
            with blamed("Traffic model", self._model):  # not around the call, as it is slow
                raise
