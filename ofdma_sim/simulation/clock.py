"""Integer time, and the order of what happens at one tick.

SimPy's public means, `timeout` and `run(until=...)`, offer no priorities and would add a tenth to
a block's time. So this file, and no other, reads its environment's queue.
"""

import simpy
from simpy.events import NORMAL

from ..scenario.schema import TICKS_PER_MS


class Phase:
    """SimPy priorities. Not an Enum, whose members are slow to reach and to compare."""

    SCRIPTS = NORMAL  # so that a script's plain SimPy events come first too
    CHANNEL = 2
    ARRIVALS = 3
    CSI = 4
    CONTROLLER = 5
    FRAME = 6
    DELIVERY = 7  # at the frame's last tick


class Moment(simpy.Event):
    """A timeout with a place in the order of its tick."""

    def __init__(self, clock: "Clock", tick: int, phase: int) -> None:
        # Set as simpy.Timeout does, which offers no choice of priority.
        self.env, self.callbacks, self._value, self._ok = clock, [], None, True
        clock.schedule(self, phase, tick - clock._now)  # type: ignore[arg-type]


class Clock(simpy.Environment):
    """A SimPy environment whose time is a whole number of nanoseconds."""

    def run_through(self, tick: int, phase: int) -> None:
        """Process everything up to and including that moment. Some process is always waiting."""
        queue, step, later = self._queue, self.step, (tick, phase + 1)
        while queue[0] < later:
            step()

    @property
    def now_ms(self) -> float:
        return self.now / TICKS_PER_MS
