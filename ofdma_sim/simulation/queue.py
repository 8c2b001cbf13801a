"""One user's bits and packets, sent first in, first out.

Time is in frames. A bit stays queued until it is delivered or dropped, also while it is under way.
"""

import math
from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import NamedTuple

_DUST_BITS = 1e-6  # what rounding leaves of a batch that was sent whole


class Packets(NamedTuple):
    """Some packets of one size."""

    number: int
    bits: float
    """Of each."""


class Fate(NamedTuple):
    """Of some packets that arrived together."""

    arrival: int
    packets: Packets
    end: float
    """When they were delivered or lost; NaN while they are queued."""
    delivered: bool


@dataclass(slots=True, eq=False)
class _Batch:
    """Packets of one size that arrived in one frame, laid end to end."""

    arrival: int
    packet_bits: float
    packets: int
    """Those that are neither delivered nor lost."""
    segments: list["Segment"] = field(default_factory=list)
    """What is still queued."""

    def packets_left(self) -> int:
        """Those that overlap a segment."""
        left = counted_to = 0
        for low, high in sorted((each.low, each.high) for each in self.segments):
            first = max(math.floor((low + _DUST_BITS) / self.packet_bits), counted_to)
            counted_to = max(math.ceil((high - _DUST_BITS) / self.packet_bits), first)
            left += counted_to - first
        return min(max(left, bool(self.segments)), self.packets)


@dataclass(slots=True, eq=False)
class Segment:
    """The bits of a batch from `low` to `high`. The high end is sent first."""

    batch: _Batch
    low: float
    high: float

    @property
    def bits(self) -> float:
        """0 once it has been delivered or dropped."""
        return self.high - self.low if self.batch.segments else 0.0


class Dropped(NamedTuple):
    bits: float
    counted_bits: float
    """Those that are not of the warm-up, and likewise the next two."""
    packets: int
    waited: float
    """The delay that the bits would have had in all, had this frame delivered them."""


class Queue:
    """What arrives before the frame `first_counted` belongs to the warm-up."""

    def __init__(self, first_counted: int = 0) -> None:
        self.bits, self.first_counted = 0.0, first_counted
        self.delays: defaultdict[tuple[bool, int], list[float]] = defaultdict(_nothing)
        """The bits and the packets delivered, by whether they are of the warm-up and by delay.

        Delays are rounded to three digits, to keep it small.
        """
        self.fates: list[Fate] | None = None
        """If it is a list, every packet is added to it as it is delivered or lost."""
        self._warmup_bits = 0.0
        self._batches: deque[_Batch] = deque()
        self._unsent: deque[Segment] = deque()

    @property
    def counted_bits(self) -> float:
        """Those queued that are not of the warm-up."""
        if not self._batches or self._batches[0].arrival >= self.first_counted:
            return self.bits
        is_mixed = self._batches[-1].arrival >= self.first_counted
        return max(self.bits - self._warmup_bits, 0.0) if is_mixed else 0.0

    def oldest(self, default: int) -> int:
        """The frame in which the oldest bit arrived."""
        return self._batches[0].arrival if self._batches else default

    def admit(self, frame: int, packets: Packets, capacity: float) -> tuple[float, int]:
        """Add what fits. Returns the bits that did not, and the packets that so lost any."""
        bits, room = packets.number * packets.bits, max(capacity - self.bits, 0.0)
        if bits <= room + _DUST_BITS:
            self._add(_Batch(frame, packets.bits, packets.number), bits)
            return 0.0, 0
        whole = int((room + _DUST_BITS) // packets.bits)
        if whole:
            self._add(_Batch(frame, packets.bits, whole), whole * packets.bits)
        if (part := room - whole * packets.bits) > _DUST_BITS:
            self._add(_Batch(frame, packets.bits, 0), part)
        self._note(frame, packets.number - whole, packets.bits, frame, delivered=False)
        return bits - room, packets.number - whole

    def take(self, bits: float) -> list[Segment]:
        """So many of the unsent bits, or all of them. They are then under way."""
        taken = []
        while bits > 0 and self._unsent:
            first = self._unsent[0]
            if first.bits - bits > _DUST_BITS:
                taken.append(Segment(first.batch, first.high - bits, first.high))
                first.batch.segments.append(taken[-1])
                first.high -= bits
                break
            taken.append(self._unsent.popleft())
            bits -= first.bits
        return taken

    def put_back(self, segments: list[Segment]) -> None:
        """To be sent anew, before all else."""
        self._unsent.extendleft(reversed(segments))

    def deliver(self, frame: int, segments: list[Segment]) -> tuple[float, float]:
        """Within `frame`. Returns the bits that were still queued, and their total delay."""
        served = waited = 0.0
        for segment in segments:
            if not (bits := segment.bits):
                continue
            batch, delay = segment.batch, frame + 1 - segment.batch.arrival
            batch.segments.remove(segment)
            segment.high = segment.low
            done = batch.packets - batch.packets_left()
            batch.packets -= done
            self._note(batch.arrival, done, batch.packet_bits, frame + 1, delivered=True)
            rounded = delay if delay < 1000 else round(delay, 3 - len(str(delay)))
            counts = self.delays[batch.arrival < self.first_counted, rounded]
            counts[0], counts[1] = counts[0] + bits, counts[1] + done
            self._remove(batch, bits)
            served, waited = served + bits, waited + bits * delay
        return served, waited

    def expire(self, frame: int, before: float, now: int) -> Dropped:
        """Drop what arrived before that frame. `now` is the start or the end of `frame`."""
        dropped, counted, packets, waited = 0.0, 0.0, 0, 0.0
        while self._batches and (batch := self._batches[0]).arrival < before:
            bits = sum(segment.bits for segment in batch.segments)
            dropped += bits
            if batch.arrival >= self.first_counted:
                counted, packets = counted + bits, packets + batch.packets
                waited += bits * (frame + 1 - batch.arrival)
            self._note(batch.arrival, batch.packets, batch.packet_bits, now, delivered=False)
            batch.segments.clear()
            self._remove(batch, bits)
        while self._unsent and not self._unsent[0].bits:
            self._unsent.popleft()
        return Dropped(dropped, counted, packets, waited)

    def undecided(self) -> list[Fate]:
        """The packets that are still queued."""
        return [
            Fate(batch.arrival, Packets(batch.packets, batch.packet_bits), math.nan, False)
            for batch in self._batches
            if batch.packets
        ]

    def _add(self, batch: _Batch, bits: float) -> None:
        batch.segments.append(Segment(batch, 0.0, bits))
        self._batches.append(batch)
        self._unsent.append(batch.segments[0])
        self.bits += bits
        if batch.arrival < self.first_counted:
            self._warmup_bits += bits

    def _remove(self, batch: _Batch, bits: float) -> None:
        if batch.arrival < self.first_counted:
            self._warmup_bits -= bits
        while self._batches and not self._batches[0].segments:
            self._batches.popleft()
        self.bits = max(self.bits - bits, _DUST_BITS) if self._batches else 0.0

    def _note(self, arrival: int, number: int, bits: float, end: int, delivered: bool) -> None:
        if number and self.fates is not None:
            self.fates.append(Fate(arrival, Packets(number, bits), end, delivered))


def _nothing() -> list[float]:
    return [0.0, 0]
