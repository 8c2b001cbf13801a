"""Timed events and Python scripts, which make the same changes."""

import inspect
import math
from collections.abc import Generator, Mapping
from contextlib import closing
from copy import copy
from functools import partial
from typing import Any

import numpy as np
import simpy

from ..model.gains import Gains
from ..scenario.advice import Advice
from ..scenario.changes import changed, in_time_order
from ..scenario.keys import flatten
from ..scenario.schema import Settings, ticks
from ..support.arrays import Floats
from ..support.errors import InputError
from ..support.plugins import Code, blamed, find, name_of
from .cell import Cell, Process
from .clock import Moment, Phase
from .outcome import Outcome
from .streams import Purpose, stream

_MAX_WAITS_IN_A_MS = 100_000


class Live:
    """What a script is given: the clock, the true state, and the means to change it.

    Scripts act first at their tick, so what they read is from the block that has just ended, or
    is under way.
    """

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._log: list[tuple[float, dict[str, Any]]] = []
        self._read_of_control: str | None = None  # the last thing read that a controller sways
        self._advice: Advice | None = None
        self._waits, self._counted_ms = 0, 0
        if cell.scenario.scripts:
            self._advice = Advice(cell.scenario)
            self._advice.give(loading=True, silently=True)  # `load_scenario` has
            vars(cell.clock).update(process=self._start_process, timeout=self._timeout)
        self.env: simpy.Environment = cell.clock
        """For SimPy's own means, such as `env.process`. Its time is in nanoseconds."""
        self.rng: np.random.Generator = stream(cell.seed, Purpose.SCRIPT)
        """The scripts' own random stream, from the run's seed."""

    def wait(self, ms: float) -> simpy.Event:
        """The event to yield in order to go on after `ms`."""
        if not 0 <= ms < math.inf:
            raise InputError(f"wait({ms!r}): the time must be finite and at least 0 ms.")
        return Moment(self._cell.clock, int(self.env.now) + ticks(ms), Phase.SCRIPTS)

    def set(self, changes: Mapping[str, Any]) -> None:
        """Change scenario keys as an event does, from the next block to start."""
        dotted = flatten(changes)
        self._change(dotted)
        if self._advice:
            self._advice.follow(self.settings, dotted)

    @property
    def now_ms(self) -> float:
        """The time since the start of the run."""
        return self._cell.clock.now_ms

    @property
    def settings(self) -> Settings:
        """The scenario's tables with every change so far, as in `settings.relay.enabled`."""
        return self._cell.world.settings

    @property
    def gains(self) -> Gains:
        """The true gains; zero before the first block."""
        return getattr(self._cell, "true", self._cell.knowledge.report).gains

    @property
    def outcome(self) -> Outcome | None:
        """Of the last block to have ended."""
        return copy(self._swayed("outcome").ended)

    @property
    def queue_bits(self) -> Floats:
        """By user; infinite for a full buffer."""
        return self._swayed("queue_bits").backlog.copy()

    @property
    def source_energy(self) -> float:
        """Spent so far: in joules with `power_dbm`, otherwise in noise powers times a second."""
        return self._swayed("source_energy").source_energy

    @property
    def relay_energy(self) -> float:
        """Radiated so far, in the unit of `source_energy`."""
        return self._swayed("relay_energy").relay_energy

    @property
    def relay_power(self) -> float:
        """Radiated in the second slot of the latest frame; 0 if it forwarded nothing."""
        return self._swayed("relay_power").relay_power

    @property
    def relay_pairs(self) -> int:
        """The pairs that the allocation of the latest frame gave to the relay."""
        return self._swayed("relay_pairs").relay_pairs

    @property
    def relay_position_m(self) -> Floats:
        """[x, y]."""
        return self._positions_m()[0]

    @property
    def user_positions_m(self) -> Floats:
        """[U, 2]."""
        return self._positions_m()[1:]

    def _swayed(self, name: str) -> Cell:
        """The cell, for a read of something that depends on the controller."""
        self._read_of_control = name
        return self._cell

    def _positions_m(self) -> Floats:
        places = getattr(self._cell, "true", self._cell.world.layout).places
        return np.column_stack([places.real, places.imag])

    def _change(self, dotted: dict[str, Any]) -> None:
        settings, problems = changed(self.settings, dotted)
        if problems:
            raise InputError(" ".join(problems))
        self._cell.world.change(settings, dotted)
        self._log.append((self.now_ms, dotted))

    def _timeout(self, delay: float = 0, value: object = None) -> simpy.Timeout:
        """SimPy's, in whole nanoseconds: a fraction would upset the order within a tick."""
        return simpy.Timeout(self.env, round(delay), value)

    def _start_process(self, steps: Process) -> simpy.Process:
        """SimPy's `env.process`, with the checks that a script itself gets."""
        if not inspect.isgenerator(steps):
            raise InputError(f"env.process takes a generator, not {steps!r:.60}.")
        scripts = ", ".join(map(name_of, self._cell.scenario.scripts))
        return simpy.Process(
            self.env, self._watched(steps, f"the process {steps.__name__} of {scripts}")
        )

    def _watched(
        self, steps: Generator[Any, Any, Any], who: str
    ) -> Generator[simpy.Event, Any, Any]:
        """As `yield from`, with a look at what is yielded, and at whether time passes."""
        resume: Any = partial(next, steps)
        with closing(steps):
            while True:
                self._count_wait(who)
                try:
                    awaited = resume()
                except StopIteration as end:
                    return end.value
                if not isinstance(awaited, simpy.Event):
                    raise InputError(
                        f"{who} yielded {awaited!r}; yield an event, such as sim.wait(ms)."
                    )
                try:
                    resume = partial(steps.send, (yield awaited))
                except Exception as error:
                    resume = partial(steps.throw, error)

    def _count_wait(self, who: str) -> None:
        if (ms := int(self.now_ms)) != self._counted_ms:
            self._waits, self._counted_ms = 0, ms
        self._waits += 1
        if self._waits > _MAX_WAITS_IN_A_MS:
            raise InputError(
                f"{who} has waited {_MAX_WAITS_IN_A_MS} times within a millisecond, in a loop that "
                "lets no time pass. Yield sim.wait(ms); SimPy's own time is in nanoseconds."
            )


def play_events(cell: Cell, live: Live) -> Process:
    for event in in_time_order(cell.scenario.events):
        if ticks(event.at_ms) > cell.clock.now:
            yield Moment(cell.clock, ticks(event.at_ms), Phase.SCRIPTS)
        live._change(event.set)
        if live._advice:
            live._advice.follow(live.settings, ())


def play_script(script: Code, live: Live) -> Process:
    with blamed("Script", script):
        steps = find("scripts", script)(live)
        if not inspect.isgenerator(steps):
            raise InputError("it must be a generator, with a `yield sim.wait(ms)` in it.")
        yield from live._watched(steps, "it")


def advise_on_scripts(live: Live) -> None:
    """At a run's end, when it is known which keys the scripts never gave an effect."""
    if live._advice:
        live._advice.give(loading=False)
