"""Timed events and Python scripts, which make the same changes."""

import inspect
import math
from collections.abc import Mapping
from contextlib import closing, suppress
from functools import partial
from typing import Any

import numpy as np
import simpy

from ..model.gains import Gains
from ..scenario.changes import changed, in_time_order
from ..scenario.keys import flatten
from ..scenario.schema import Settings, ticks
from ..support.arrays import Floats
from ..support.errors import InputError
from ..support.plugins import Code, blamed, find
from .cell import Cell, Process
from .clock import Moment, Phase
from .outcome import Outcome
from .streams import Purpose, stream

_MAX_WAITS_AT_ONE_TICK = 100_000


class Live:
    """What a script is given: the clock, the true state, and the means to change it.

    Scripts act first at their tick, so what they read is from the block that has just ended, or
    is under way.
    """

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._log: list[tuple[float, dict[str, Any]]] = []
        self._stalled = 0, 0
        self.env: simpy.Environment = cell.clock
        """For SimPy's own means, such as `env.process`. Its time is in nanoseconds."""
        self.rng: np.random.Generator = stream(cell.seed, Purpose.SCRIPT)

    def wait(self, ms: float) -> simpy.Event:
        """The event to yield in order to go on after `ms`."""
        if not 0 <= ms < math.inf:
            raise InputError(f"wait({ms!r}): the time must be finite and at least 0 ms.")
        tick = int(self.env.now) + ticks(ms)
        self._stalled = tick, self._stalled[1] + 1 if tick == self._stalled[0] else 0
        if self._stalled[1] > _MAX_WAITS_AT_ONE_TICK:
            raise InputError(f"wait({ms!r}) in a loop lets no time pass.")
        return Moment(self._cell.clock, tick, Phase.SCRIPTS)

    def set(self, changes: Mapping[str, Any]) -> None:
        """Change scenario keys as an event does, from the next block to start."""
        world, dotted = self._cell.world, flatten(changes)
        world.settings, problems = changed(world.settings, dotted)
        if problems:
            raise InputError(" ".join(problems))
        world.changed_keys.update(dotted)
        self._log.append((self.now_ms, dotted))

    @property
    def now_ms(self) -> float:
        return self._cell.clock.now_ms

    @property
    def settings(self) -> Settings:
        """The scenario's tables with every change so far, as in `settings.relay.enabled`."""
        return self._cell.world.settings

    @property
    def gains(self) -> Gains:
        """The true gains; zero before the first block."""
        return getattr(self._cell, "true", self._cell.known).gains

    @property
    def outcome(self) -> Outcome | None:
        """Of the last block to have ended."""
        return self._cell.ended

    @property
    def queue_bits(self) -> Floats:
        return self._cell.backlog.copy()

    @property
    def relay_position_m(self) -> Floats:
        return self._positions_m()[0]

    @property
    def user_positions_m(self) -> Floats:
        """[U, 2]."""
        return self._positions_m()[1:]

    def _positions_m(self) -> Floats:
        places = getattr(self._cell, "true", self._cell.world.layout).places
        return np.column_stack([places.real, places.imag])


def play_events(cell: Cell, live: Live) -> Process:
    for event in in_time_order(cell.scenario.events):
        if ticks(event.at_ms) > cell.clock.now:
            yield Moment(cell.clock, ticks(event.at_ms), Phase.SCRIPTS)
        live.set(event.set)


def play_script(script: Code, live: Live) -> Process:
    with blamed("Script", script):
        steps = find("scripts", script)(live)
        if not inspect.isgenerator(steps):
            raise InputError("it must be a generator, with a `yield sim.wait(ms)` in it.")
        # As `yield from`, with a look at what is yielded.
        resume: Any = partial(next, steps)
        with closing(steps), suppress(StopIteration):
            while isinstance(awaited := resume(), simpy.Event):
                try:
                    resume = partial(steps.send, (yield awaited))
                except Exception as error:
                    resume = partial(steps.throw, error)
            raise InputError(f"it yielded {awaited!r}; yield an event, such as sim.wait(ms).")
