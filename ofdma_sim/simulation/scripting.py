"""Timed events and Python scripts, which make the same changes."""

import inspect
import math
from collections.abc import Generator, Mapping
from contextlib import ExitStack, closing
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
from .cell import Cell
from .clock import Moment, Phase, Process
from .outcome import Outcome
from .streams import Purpose, stream

_MAX_WAITS_IN_A_MS = 100_000


class Live:
    """What a script is given: the clock, the true state, and the means to change it.

    Scripts act first at their tick, so what they read is from the block that has just ended, or
    is under way.
    """

    def __init__(self, scripts: "Scripts", cell: Cell) -> None:
        self._scripts, self._cell = scripts, cell
        self.env: simpy.Environment = cell.clock
        """For SimPy's own means, such as `env.process`. Its time is in nanoseconds."""
        self.rng: np.random.Generator = stream(cell.scenario.seed, Purpose.SCRIPT)
        """The scripts' own random stream, from the run's seed."""

    def wait(self, ms: float) -> simpy.Event:
        """The event to yield in order to go on after `ms`."""
        if not 0 <= ms < math.inf:
            raise InputError(f"wait({ms!r}): the time must be finite and at least 0 ms.")
        return Moment(self._cell.clock, int(self.env.now) + ticks(ms), Phase.SCRIPTS)

    def set(self, changes: Mapping[str, Any]) -> None:
        """Change scenario keys as an event does, from the next block to start."""
        self._scripts.change(flatten(changes))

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
        return getattr(self._cell.world, "true", self._cell.knowledge.report).gains

    @property
    def outcome(self) -> Outcome | None:
        """Of the last block to have ended."""
        return copy(self._swayed("outcome").ended)

    @property
    def queue_bits(self) -> Floats:
        """By user; infinite for a full buffer."""
        return self._swayed("queue_bits").users.backlog.copy()

    @property
    def source_energy(self) -> float:
        """Spent so far: in joules with `power_dbm`, otherwise in noise powers times a second."""
        return self._swayed("source_energy").source.energy.total

    @property
    def relay_energy(self) -> float:
        """Radiated by all relays so far, in the unit of `source_energy`."""
        return self._swayed("relay_energy").relays.energy.total

    @property
    def relay_power(self) -> float:
        """Radiated in the second slot of the latest frame; 0 if it forwarded nothing."""
        return self._swayed("relay_power").relays.power

    @property
    def relay_pairs(self) -> int:
        """The pairs that the allocation of the latest frame gave to the relay."""
        return self._swayed("relay_pairs").source.relay_pairs

    @property
    def relay_position_m(self) -> Floats:
        """[x, y] of relay 0."""
        return self._positions_m()[0]

    @property
    def relay_positions_m(self) -> Floats:
        """[R, 2]."""
        return self._positions_m()[: self.settings.relay.count]

    @property
    def user_positions_m(self) -> Floats:
        """[U, 2]."""
        return self._positions_m()[self.settings.relay.count :]

    def _swayed(self, name: str) -> Cell:
        """The cell, for a read of something that depends on the controller."""
        self._scripts.read_of_control = name
        return self._cell

    def _positions_m(self) -> Floats:
        places = self._cell.world.places
        return np.column_stack([places.real, places.imag])


class Scripts:
    """Plays a scenario's timed events and scripts, and keeps a log of their changes."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self.log: list[tuple[float, dict[str, Any]]] = []
        """What has been set so far, each with its time in ms."""
        self.read_of_control: str | None = None
        """The last thing that a script read and that a controller sways."""
        self.running: list[str] = []
        """The scripts, and the processes of theirs, that have started and not ended."""
        self._unstarted, self._events_played = list(cell.scenario.scripts), 0
        self._waits, self._counted_ms = 0, 0
        self._advice: Advice | None = None
        if cell.scenario.scripts:
            self._advice = Advice(cell.scenario)
            self._advice.give(loading=True, silently=True)  # `load_scenario` has

    def start(self) -> list[Process]:
        """Start the processes from where the clock stands."""
        processes = [self._play_events()]
        if self._unstarted:
            live = Live(self, self._cell)
            vars(self._cell.clock).update(process=self._start_process, timeout=self._timeout)
            processes += [self._play_script(script, live) for script in self._unstarted]
        for process in processes:
            simpy.Process(self._cell.clock, process)
        return processes

    def change(self, dotted: dict[str, Any], by_script: bool = True) -> None:
        settings, problems = changed(self._cell.world.settings, dotted)
        if problems:
            raise InputError(" ".join(problems))
        self._cell.world.change(settings, dotted)
        self.log.append((self._cell.clock.now_ms, dotted))
        if self._advice:
            self._advice.follow(settings, dotted if by_script else ())

    def advise(self) -> None:
        """At a run's end, when it is known which keys the scripts never gave an effect."""
        if self._advice:
            self._advice.give(loading=False)

    def _play_events(self) -> Process:
        clock = self._cell.clock
        for event in in_time_order(self._cell.scenario.events)[self._events_played :]:
            if ticks(event.at_ms) > clock.now:
                yield Moment(clock, ticks(event.at_ms), Phase.SCRIPTS)
            self.change(event.set, by_script=False)
            self._events_played += 1

    def _play_script(self, script: Code, live: Live) -> Process:
        self._unstarted = []
        with blamed("Script", script):
            steps = find("scripts", script)(live)
            if not inspect.isgenerator(steps):
                raise InputError("it must be a generator, with a `yield sim.wait(ms)` in it.")
            yield from self._watched(steps, "it", f"the script {name_of(script)}")

    def _timeout(self, delay: float = 0, value: object = None) -> simpy.Timeout:
        """SimPy's, in whole nanoseconds: a fraction would upset the order within a tick."""
        return simpy.Timeout(self._cell.clock, round(delay), value)

    def _start_process(self, steps: Process) -> simpy.Process:
        """SimPy's `env.process`, with the checks that a script itself gets."""
        if not inspect.isgenerator(steps):
            raise InputError(f"env.process takes a generator, not {steps!r:.60}.")
        scripts = ", ".join(map(name_of, self._cell.scenario.scripts))
        name = f"the process {steps.__name__} of {scripts}"
        return simpy.Process(self._cell.clock, self._watched(steps, name, name))

    def _watched(
        self, steps: Generator[Any, Any, Any], who: str, name: str
    ) -> Generator[simpy.Event, Any, Any]:
        """As `yield from`, with a look at what is yielded, and at whether time passes."""
        resume: Any = partial(next, steps)
        self.running.append(name)
        with closing(steps), ExitStack() as on_end:
            on_end.callback(self.running.remove, name)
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
        if (ms := int(self._cell.clock.now_ms)) != self._counted_ms:
            self._waits, self._counted_ms = 0, ms
        self._waits += 1
        if self._waits > _MAX_WAITS_IN_A_MS:
            raise InputError(
                f"{who} has waited {_MAX_WAITS_IN_A_MS} times within a millisecond, in a loop that "
                "lets no time pass. Yield sim.wait(ms); SimPy's own time is in nanoseconds."
            )
