"""Built-in traffic. A model is an iterator over what arrives at the start of each frame.

These are classes and not generators, so that a run can be copied.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import cast

import numpy as np
from numpy.random import Generator

from ..scenario.replay import arrivals_in
from ..scenario.schema import TICKS_PER_MS, Traffic, packets_per_ms
from ..support.arrays import Floats
from ..support.errors import InputError
from .queue import Packets

Arrival = float | Packets | Iterable[float]
"""A number of bits, which count as one packet, or the bits of each packet."""

_HALF_TICK_MS = 0.5 / TICKS_PER_MS  # so that rounding does not make a packet miss its frame


def as_packets(arrival: Arrival) -> list[Packets]:
    if isinstance(arrival, Packets):
        return [arrival] if arrival.number else []
    if type(arrival) is float or not np.iterable(arrival):
        if not arrival >= 0:
            raise InputError(f"it yielded {arrival!r}; a number of bits is 0 or more.")
        return [Packets(1, float(arrival))] if arrival else []
    sizes = list(cast(Iterable[float], arrival))
    for bits in sizes:
        if not 0 <= bits < math.inf:
            raise InputError(f"it yielded a packet of {bits!r} bits; a size is finite, 0 or more.")
    return [Packets(len(list(alike)), float(bits)) for bits, alike in groupby(sizes) if bits]


class BuiltIn(Iterator[Arrival]):
    """Unlike a model of the user's own, it is not started anew when its settings change."""

    def __init__(self, rng: Generator, frame_s: float, settings: Traffic) -> None:
        self._rng, self._frame_s = rng, frame_s
        self.follow(settings, user=0, frame=0)

    def follow(self, settings: Traffic, user: int, frame: int) -> None:
        """Go on with these settings. `frame` is the next one."""
        self.settings, self._frame = settings, frame

    def _start_ms(self, frame: int) -> float:
        """The latest time at which a packet is there for that frame."""
        return 1000 * self._frame_s * frame + _HALF_TICK_MS


class FullBuffer(BuiltIn):
    def __next__(self) -> float:
        return math.inf


class Constant(BuiltIn):
    def __next__(self) -> float:
        return self.settings.rate_mbps * 1e6 * self._frame_s


class Poisson(BuiltIn):
    def __next__(self) -> Packets:
        packet_bits = 8.0 * self.settings.packet_bytes
        packets = self.settings.rate_mbps * 1e6 * self._frame_s / packet_bits
        return Packets(self._rng.poisson(packets), packet_bits)


class OnOff(BuiltIn):
    """Exponential bursts and silences, looked at once a frame."""

    _on, _memory = False, 0.0

    def follow(self, settings: Traffic, user: int, frame: int) -> None:
        super().follow(settings, user, frame)
        self._share_on = settings.on_ms / (settings.on_ms + settings.off_ms)
        self._burst_bits = settings.rate_mbps * 1e6 * self._frame_s / self._share_on
        self._decay = math.exp(-1000 * self._frame_s * (1 / settings.on_ms + 1 / settings.off_ms))

    def __next__(self) -> float:
        chance = self._memory * self._on + (1 - self._memory) * self._share_on
        self._on, self._memory = self._rng.random() < chance, self._decay
        return self._burst_bits if self._on else 0.0


class Periodic(BuiltIn):
    """A packet is due whenever the count of intervals passes a whole number.

    Jitter is at most an interval, so only the latest packet can be due and not yet there.
    """

    _intervals: float | None = None
    _late_until_ms = math.inf

    def __next__(self) -> Packets:
        per_ms, now_ms = packets_per_ms(self.settings), self._start_ms(self._frame)
        before, self._intervals = self._count_intervals(per_ms)
        self._frame += 1
        number = due = math.floor(self._intervals) - math.floor(before)
        if self._late_until_ms <= now_ms or (due and self._late_until_ms < math.inf):
            number, self._late_until_ms = number + 1, math.inf
        if due and (jitter_ms := self.settings.jitter_ms):
            left_ms = self._rng.uniform(0, jitter_ms) - self._intervals % 1 / per_ms
            if left_ms > 0:
                number, self._late_until_ms = number - 1, now_ms + left_ms
        return Packets(number, 8.0 * self.settings.packet_bytes)

    def _count_intervals(self, per_ms: float) -> tuple[float, float]:
        """At the last frame and at this one. A drawn phase carries on through a change of load."""
        if (phase_ms := self.settings.phase_ms) is None:
            before = self._rng.random() if self._intervals is None else self._intervals % 1
            return before, before + 1000 * self._frame_s * per_ms
        since_ms = (self._start_ms(frame) - phase_ms for frame in (self._frame - 1, self._frame))
        before, now = (ms * per_ms if ms >= 0 and per_ms else -1 for ms in since_ms)
        return before, now


class File(BuiltIn):
    """It keeps the file's arrays whole, so that users and copies of a run share them."""

    def follow(self, settings: Traffic, user: int, frame: int) -> None:
        super().follow(settings, user, frame)
        arrivals = arrivals_in(settings.file)
        self._times_ms, self._bits = arrivals.times_ms, arrivals.bits
        self._rows = arrivals.rows_of(user)
        self._take_rows(frame - 1)

    def __next__(self) -> Floats | float:
        sizes = self._take_rows(self._frame)
        self._frame += 1
        return sizes if sizes.size else 0.0

    def _take_rows(self, frame: int) -> Floats:
        """The sizes of all that are there for that frame and have not been taken."""
        first, end = self._rows.start, self._rows.stop
        last = first + int(self._times_ms[first:end].searchsorted(self._start_ms(frame), "right"))
        self._rows = range(last, end)
        return self._bits[first:last]


full_buffer, constant, poisson, on_off = FullBuffer, Constant, Poisson, OnOff
periodic, file = Periodic, File
