"""Integer time, and the order of what happens at one tick."""

from enum import IntEnum

import simpy
from simpy.events import NORMAL, EventPriority

from ..scenario._schema import TICKS_PER_MS


class Phase(IntEnum):
    SCRIPTS = NORMAL  # so that a script's plain SimPy events come first too
    CHANNEL = 2
    ARRIVALS = 3
    CSI = 4
    CONTROLLER = 5
    SLOT_1 = 6
    RELAY_DECODING = 7
    SLOT_2 = 8
    DELIVERY = 9  # at the frame's last tick
    BLOCK_END = 10


class Moment(simpy.Event):
    """A timeout with a place in the order of its tick."""

    def __init__(self, clock: "Clock", tick: int, phase: Phase) -> None:
        # Set as simpy.Timeout does, which offers no choice of priority.
        self.env, self.callbacks, self._value, self._ok = clock, [], None, True
        self.tick = tick
        clock.schedule(self, EventPriority(phase), tick - clock.now)


class Clock(simpy.Environment):
    """A SimPy environment whose time is a whole number of nanoseconds."""

    def __init__(self) -> None:
        super().__init__()
        self._latest: dict[Phase, Moment] = {}

    def at(self, tick: int, phase: Phase) -> Moment:
        """The event for that moment. Processes that ask in turn share one, which is cheaper."""
        moment = self._latest.get(phase)
        if moment is None or moment.tick != tick or moment.callbacks is None:
            moment = self._latest[phase] = Moment(self, tick, phase)
        return moment

    def run_through(self, tick: int, phase: Phase) -> None:
        moment = Moment(self, tick, phase)
        while moment.callbacks is not None:
            self.step()

    @property
    def now_ms(self) -> float:
        return self.now / TICKS_PER_MS
