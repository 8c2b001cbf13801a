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
from ..support.plugins import Code, blamed, find
from .outcome import (
    ARRIVED,
    DELAY_COST,
    DROPPED,
    LOST_PACKETS,
    OFFERED,
    OFFERED_DROPPED,
    OFFERED_PACKETS,
    QUEUED,
    SERVED,
    WAITED,
)
from .queue import Packets, Queue, Segment
from .streams import Purpose, stream
from .traffic import Arrival, BuiltIn, as_packets

Tally = Any  # a block's, [row, user]


class Buffer:
    def __init__(self, scenario: Scenario, user: int) -> None:
        self.user, self._frame_ms = user, scenario.system.frame_ms
        self.queue = Queue(scenario.warmup_blocks * scenario.system.frames_per_block)
        self.arrived = 0.0
        """In the latest frame; infinite while the buffer is full."""
        self._rng = stream(scenario.seed, Purpose.TRAFFIC, user)
        self._traffic: Traffic | None = None
        self._model: Code = ""
        self._arrivals: Iterator[Arrival] = iter(())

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
            with blamed("Traffic model", traffic.model):
                if not (isinstance(self._arrivals, BuiltIn) and traffic.model == self._model):
                    start = find("traffic", traffic.model)
                    self._arrivals = iter(start(self._rng, self._frame_ms / 1000, traffic))
                if isinstance(self._arrivals, BuiltIn):
                    self._arrivals.follow(traffic, self.user, frame)
            self._traffic, self._model = traffic, traffic.model
            self._capacity_bits = 8 * (traffic.buffer_bytes or math.inf)
            self._deadline_frames = deadline_frames(traffic, settings.system)
            self._penalty_ms = drop_penalty_ms(traffic)
        too_old = frame + 1 - self._deadline_frames if self._active else math.inf
        self._expire(frame, too_old, frame, tally)

    def take_arrivals(self, frame: int, tally: Tally) -> float:
        """Returns how long the oldest bit has waited, in ms."""
        arrivals, self.arrived = self._next_arrivals(), 0.0
        for packets in arrivals if self._active else ():
            self.arrived += (bits := packets.number * packets.bits)
            if bits < math.inf:
                self._admit(frame, packets, bits, tally)
        return (frame - self.queue.oldest(frame)) * self._frame_ms

    def deliver(self, frame: int, segments: list[Segment], tally: Tally) -> float:
        """Returns their bits that had not been dropped."""
        served, waited = self.queue.deliver(frame, segments)
        tally[SERVED, self.user] += served
        tally[WAITED, self.user] += waited * self._frame_ms
        return served

    def end_frame(self, frame: int, tally: Tally) -> None:
        """Drop what the next frame would deliver too late, and charge for the rest."""
        self._expire(frame, frame + 2 - self._deadline_frames, frame + 1, tally)
        tally[DELAY_COST, self.user] += self.queue.counted_bits * self._frame_ms
        tally[QUEUED, self.user] = self.queue.bits

    def _admit(self, frame: int, packets: Packets, bits: float, tally: Tally) -> None:
        user, (lost, lost_packets) = (
            self.user,
            self.queue.admit(frame, packets, self._capacity_bits),
        )
        tally[ARRIVED, user] += bits
        tally[DROPPED, user] += lost
        if frame >= self.queue.first_counted:
            tally[OFFERED, user] += bits
            tally[OFFERED_PACKETS, user] += packets.number
            tally[OFFERED_DROPPED, user] += lost
            tally[LOST_PACKETS, user] += lost_packets
            tally[DELAY_COST, user] += (bits - lost) * self._frame_ms + lost * self._penalty_ms

    def _expire(self, frame: int, before: float, now: int, tally: Tally) -> None:
        if self.queue.bits and self.queue.oldest(frame) < before:
            user, dropped = self.user, self.queue.expire(frame, before, now)
            tally[DROPPED, user] += dropped.bits
            tally[OFFERED_DROPPED, user] += dropped.counted_bits
            tally[LOST_PACKETS, user] += dropped.packets
            penalty = dropped.counted_bits * self._penalty_ms
            tally[DELAY_COST, user] += penalty - dropped.waited * self._frame_ms

    def _next_arrivals(self) -> list[Packets]:
        try:
            if (arrival := next(self._arrivals, None)) is None:
                raise InputError("it stopped; it must yield the bits of every frame, without end.")
            return as_packets(arrival)
        except (Exception, SystemExit):
            with blamed("Traffic model", self._model):  # not around the call, as it is slow
                raise
