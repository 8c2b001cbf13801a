"""Integer time, and the order of what happens at one tick.

SimPy's public means, `timeout` and `run(until=...)`, offer no priorities and would add a tenth to
a block's time. So this file, and no other, reads its environment's queue.
"""

from collections.abc import Generator, Iterator
from heapq import heappush
from itertools import count
from typing import Any

import simpy
from simpy.events import NORMAL

from ..scenario.schema import TICKS_PER_MS

Process = Generator[simpy.Event, Any, None]


class Phase:
    """SimPy priorities. Not an Enum, whose members are slow to reach and to compare."""

    SCRIPTS = NORMAL  # so that a script's plain SimPy events come first too
    CHANNEL = 2
    ARRIVALS = 3
    PILOTS = 4
    MEASUREMENT = 5
    REPORT = 6
    CONTROLLER = 7
    SOURCE = 8
    RELAY = 9
    USERS = 10  # at a frame's last tick, as is the next
    FEEDBACK = 11


class Moment(simpy.Event):
    """A timeout with a place in the order of its tick."""

    def __init__(self, clock: "Clock", tick: int, phase: int) -> None:
        # Set as simpy.Timeout does, which offers no choice of priority.
        self.env, self.callbacks, self._value, self._ok = clock, [], None, True
        clock.schedule(self, phase, tick - clock._now)  # type: ignore[arg-type]


class Clock(simpy.Environment):
    """A SimPy environment whose time is a whole number of nanoseconds.

    A copy stands at the same moment, and has no processes. Those that take their moments from
    `every`, and remember nothing between them, can be started on it to go on from there.
    """

    def __init__(self, reached: tuple[int, int] = (0, 0)) -> None:
        super().__init__(reached[0])
        self.reached = reached
        """The tick and the phase up to which all has happened."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Clock, (self.reached,)

    def every(self, period: int, phase: int, offset: int = 0) -> Iterator[simpy.Event]:
        """The moments at offset + n · period that are yet to come. Each has its n as its value."""
        tick, reached_phase = self.reached
        first = max(-((offset - tick - (phase <= reached_phase)) // period), 0)
        moment, queue, order = simpy.Event(self), self._queue, self._eid
        moment._ok = True
        for number in count(first):  # one event, scheduled again and again, takes half the time
            moment.callbacks, moment._value = [], number
            heappush(queue, (offset + number * period, phase, next(order), moment))  # type: ignore[misc]
            yield moment

    def run_through(self, tick: int, phase: int) -> None:
        """Process everything up to and including that moment. Some process is always waiting."""
        queue, step, later = self._queue, self.step, (tick, phase + 1)
        while queue[0] < later:
            step()
        self.reached = tick, phase

    @property
    def now_ms(self) -> float:
        return self.now / TICKS_PER_MS
