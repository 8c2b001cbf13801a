"""The one simulator: it runs to the next decision, offers an observation, takes an allocation."""

import pickle
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .. import __version__
from ..control.observation import (
    Decision,
    Observation,
    ideal_bound,
)
from ..link.adaptation import checked_backoff
from ..model.allocation import Allocation, copy_of
from ..scenario.load import ScenarioLike, load_scenario, with_seed
from ..scenario.schema import block_ticks, ticks
from ..solvers.solution import Solution
from ..support.arrays import Complexes, Floats
from ..support.errors import InputError, SimulationError, describe
from .cell import Cell
from .clock import Phase
from .copies import as_bytes, copied
from .observer import Observer
from .outcome import TALLY_ROWS, Outcome
from .queue import Queue
from .scripting import Scripts
from .source import Grant


class Simulation:
    """One run, a block at a time: read `observation`, call `step`, until `finished`.

    Between two steps, `copy.deepcopy` and `pickle` give a run that goes on exactly as this one.

    Args:
        scenario: anything `load_scenario` takes.
        seed: instead of the scenario's.
        bound: whether each outcome has its `wsr_bound`, which may cost a solve.
    """

    def __init__(
        self, scenario: ScenarioLike = "paper", seed: int | None = None, *, bound: bool = True
    ) -> None:
        self.scenario = scenario = with_seed(load_scenario(scenario), seed)
        self._bound, self._cell = bound, Cell(scenario)
        self._scripts = Scripts(self._cell)
        self._observer = Observer(self._cell)
        self._blocks, self._block_ticks = scenario.blocks, block_ticks(scenario.system)
        self._is_ideal, self._tolerance = (
            scenario.link.coding != "ldpc",
            scenario.control.tolerance,
        )
        self._latency = ticks(scenario.control.latency_ms)
        self._observation: Observation | None = None
        self._decided: Allocation | None = None
        self._block, self._stopped = 0, False
        self._processes = [*self._scripts.start(), *self._cell.start()]

    @property
    def finished(self) -> bool:
        """Whether the last block has been run."""
        return self._block == self._blocks

    @property
    def observation(self) -> Observation:
        """For the decision that is due. After the last block: for the one that would follow."""
        if self._observation is None:
            tick = self._block * self._block_ticks
            self._run_through(tick, Phase.CONTROLLER)
            self._cell.source.catch_up(tick, self._cell.world.true)
            try:
                self._observation = self._observer.observe()
            except InputError as error:
                self._stop(error)
        return self._observation

    def step(self, allocation: Allocation | Decision) -> Outcome:
        """Decide the block that is due and run to its end.

        Raises:
            SimulationError: if the allocation is infeasible, in which case the decision is still
                due, or if a script or a model fails.
        """
        if self._block == self._blocks:
            raise SimulationError(f"The run has ended after its {self._block} blocks.")
        cell, observation, tick = self._cell, self.observation, self._block * self._block_ticks
        self._decided, backoff_db = self._checked(allocation)
        # A copy, as the controller may reuse its arrays before this one has had its time.
        kept = copy_of(self._decided) if self._latency else self._decided
        cell.source.accept(Grant(tick + self._latency, kept, backoff_db, cell.world.true.settings))
        self._run_through(tick + self._block_ticks - 1, Phase.FEEDBACK)
        outcome = cell.end_block()
        if self._bound:
            outcome.wsr_bound = self._bound_for(outcome, observation)
        self._block, self._observation = self._block + 1, None
        if self._block == self._blocks:
            self._scripts.advise()
        return outcome

    def close(self) -> None:
        """Free the run's memory now, without waiting for the cycle collector."""
        self._stopped = True
        for process in self._processes:
            process.close()
        self._cell.close()

    def __deepcopy__(self, memo: dict[int, object]) -> "Simulation":
        return _resumed(copied(self._state()))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (__version__, as_bytes(self._state()))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._processes = [*self._scripts.start(), *self._cell.start()]

    def _state(self) -> dict[str, Any]:
        """All but the processes, which remember nothing between two steps."""
        if self._stopped:
            raise TypeError("This run has stopped, and cannot be copied or pickled.")
        if self._scripts.running:
            raise TypeError(
                f"A run cannot be copied or pickled while {self._scripts.running[0]} is running. "
                "Timed events can be copied."
            )
        return {name: item for name, item in vars(self).items() if name != "_processes"}

    def _run_through(self, tick: int, phase: int) -> None:
        if self._stopped:
            raise SimulationError("The run has stopped and cannot go on.")
        try:
            self._cell.clock.run_through(tick, phase)
        except Exception as error:
            self._stop(error.__cause__ or error)  # SimPy raises a copy, caused by the original

    def _checked(self, answer: Any) -> tuple[Allocation, Floats | None]:
        """The allocation, and the back-off if the controller set one."""
        allocation, backoff_db = answer if isinstance(answer, Decision) else (answer, None)
        if not isinstance(allocation, Allocation):
            hint = " Return its `.allocation`." if isinstance(allocation, Solution) else ""
            raise SimulationError(
                f"Block {self._block}: the controller returned {type(allocation).__name__}, "
                f"not an Allocation.{hint}"
            )
        if rule := self._cell.world.true.violation(allocation):
            raise SimulationError(f"Block {self._block}: the allocation is infeasible: {rule}")
        try:
            return allocation, None if backoff_db is None else checked_backoff(
                backoff_db, self.scenario.users.count
            )
        except InputError as error:
            raise SimulationError(f"Block {self._block}: {error}") from None

    def _stop(self, cause: BaseException) -> NoReturn:
        self._stopped = True
        text = str(cause) if isinstance(cause, InputError) else describe(cause)
        raise SimulationError(f"Block {self._block}: {text}") from cause

    def _bound_for(self, outcome: Outcome, observation: Observation) -> float:
        true, is_ideal = self._cell.world.true, self._is_ideal
        bound = ideal_bound(observation) if is_ideal and observation.gains is true.gains else None
        if bound is None:
            try:
                bound = true.bound(self._tolerance)
            except InputError as error:
                self._stop(error)
        # Rounding, also that which the budget check lets pass, must not make regret negative.
        return outcome.wsr if is_ideal and bound < outcome.wsr < bound * (1 + 1e-8) else bound


def _resumed(state: dict[str, Any]) -> Simulation:
    simulation = object.__new__(Simulation)
    simulation.__setstate__(state)
    return simulation


def _unpickled(version: str, state: bytes) -> Simulation:
    if version != __version__:
        raise InputError(
            f"This Simulation was pickled by ofdma-sim {version}, and this is {__version__}. "
            "A run goes on only under the version that began it."
        )
    return _resumed(pickle.loads(state))


# What the folders above need of a run, and programs do not.


def cell_of(simulation: Simulation) -> Cell:
    return simulation._cell


def scripts_of(simulation: Simulation) -> Scripts:
    return simulation._scripts


def last_decision(simulation: Simulation) -> Allocation | None:
    return simulation._decided


def export_channels(simulation: Simulation, write: Callable[[Complexes], None]) -> None:
    cell_of(simulation).world.export = write


def block_under_way(simulation: Simulation) -> Outcome:
    """As yet without bits."""
    true = cell_of(simulation).world.true
    known = true.block, true.weights, true.power, true.active, true.places
    tally = np.zeros((TALLY_ROWS, true.gains.users))
    return Outcome(*known, tally, bool(true.relays_on.any()), _relays_on=true.relays_on)


def changes_of(simulation: Simulation) -> list[tuple[float, dict[str, Any]]]:
    return scripts_of(simulation).log


def queues_of(simulation: Simulation) -> list[Queue]:
    return [buffer.queue for buffer in cell_of(simulation).users.buffers]
