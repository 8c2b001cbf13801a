"""The loop that runs a scenario under a controller, and records it."""

from collections import deque
from collections.abc import Callable
from statistics import median
from time import perf_counter
from typing import Any

from ..control.lookup import start_controller
from ..model.allocation import NAMES
from ..scenario.keys import storable
from ..scenario.schema import Scenario
from ..simulation.engine import Simulation, changes_of, export_channels, last_decision, queues_of
from ..simulation.outcome import Outcome
from ..simulation.records import Columns, tabulate, tabulate_delays, tabulate_relays
from ..support.errors import SimulationError, describe
from ..support.interrupts import deferred_interrupt
from ..support.plugins import name_of
from .metrics import summarise
from .packets import PacketLog
from .store import stamp
from .totals import Totals

Progress = Callable[[int, int], None]
Record = Callable[[str, Columns], None]
"""Takes the next part of the table with that name."""

_ROWS_AT_ONCE = 20_000
_TIMED_DECISIONS = 10_000
_PROGRESS_S = 0.1
_PATIENCE_S = 5.0  # for a block to end after SIGTERM; SIGKILL often follows in 10 to 30 s


class Run:
    """A simulation under the scenario's controller, with its running totals."""

    def __init__(self, scenario: Scenario, packets: bool = False) -> None:
        self._scenario = scenario
        self._controller = start_controller(scenario.controller)
        self._simulation = Simulation(scenario)
        self._totals = Totals(scenario)
        queues, frame_ms = queues_of(self._simulation), scenario.system.frame_ms
        self._packets = PacketLog(queues, frame_ms) if packets else None
        self._decision_s: deque[float] = deque(maxlen=_TIMED_DECISIONS)
        self.stopped_by: SimulationError | KeyboardInterrupt | None = None

    def export(self, write: Callable[[Any], None]) -> None:
        export_channels(self._simulation, write)

    def play(self, record: Record, progress: Progress | None = None) -> None:
        """Run to the end, or until `stopped_by` something, passing each table's parts on."""
        total, users = self._scenario.blocks, self._scenario.users.count
        at_once, shown = max(1, _ROWS_AT_ONCE // (users + 5)), 0.0
        outcomes: list[Outcome] = []
        with deferred_interrupt(_PATIENCE_S) as interrupted:
            try:
                for block in range(total):
                    if progress and perf_counter() > shown + _PROGRESS_S:
                        progress(block, total)
                        shown = perf_counter()
                    if interrupted.is_set():
                        break
                    if len(outcomes) == at_once:
                        full, outcomes = outcomes, []
                        self._record(full, record, last=False)
                    outcomes.append(self._step())
            except (SimulationError, KeyboardInterrupt) as error:
                self.stopped_by = error
            except SystemExit as error:  # from wherever in a user's code
                self.stopped_by = SimulationError(f"Block {block}: {describe(error)}")
            try:
                self._record(outcomes, record, last=True)
            except SimulationError as error:
                self.stopped_by = self.stopped_by or error
            record("delays", self._delays())
            if interrupted.is_set():
                interrupted.clear()
                self.stopped_by = self.stopped_by or KeyboardInterrupt()
        if progress:
            progress(self._totals.blocks, total)

    def summary(self) -> dict[str, Any]:
        scenario = self._scenario
        return {
            **stamp("run"),
            "scenario": scenario.name,
            "controller": name_of(scenario.controller),
            "seed": scenario.seed,
            "partial": self.stopped_by is not None,
            "stopped_by": self.stopped_by and (str(self.stopped_by) or "Interrupted."),
            "blocks": self._totals.blocks,
            "duration_ms": self._totals.blocks * scenario.system.block_ms,
            "warmup_blocks": scenario.warmup_blocks,
            **summarise(self._totals, self._delays()),
        }

    def details(self) -> dict[str, Any]:
        last, log = last_decision(self._simulation), changes_of(self._simulation)
        names = [*NAMES, *["relay"] * (self._scenario.relay.count > 1)]
        return {
            "decision_us": 1e6 * median(self._decision_s) if self._decision_s else None,
            "allocation": last and {name: getattr(last, name).tolist() for name in names},
            "changes": [{"at_ms": at_ms, "set": storable(changes)} for at_ms, changes in log],
        }

    def close(self) -> None:
        self._simulation.close()

    def _step(self) -> Outcome:
        observation = self._simulation.observation
        start = perf_counter()
        try:
            allocation = self._controller(observation)
        except (Exception, SystemExit) as error:
            raise SimulationError(
                f"Block {observation.block}: controller {name_of(self._scenario.controller)} "
                f"raised {describe(error)}"
            ) from error
        self._decision_s.append(perf_counter() - start)
        return self._simulation.step(allocation)

    def _record(self, outcomes: list[Outcome], record: Record, last: bool) -> None:
        blocks, users = tabulate(outcomes, self._scenario)
        relays = tabulate_relays(outcomes, self._scenario)
        self._totals.add(blocks, users, relays)
        record("blocks", blocks)
        record("users", users)
        record("relays", relays)
        for part in self._packets.drain(last) if self._packets else ():
            record("packets", part)

    def _delays(self) -> Columns:
        queues = queues_of(self._simulation)
        return tabulate_delays(queues, self._scenario.system.frame_ms)
