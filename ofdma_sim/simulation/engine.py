"""The one simulator: it runs to the next decision, offers an observation, takes an allocation."""

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import simpy

from ..control.observation import Observation, bound_of
from ..model.allocation import Allocation, indices_of, powers_of, wrap_allocation
from ..model.feasibility import broken_rule
from ..scenario.load import ScenarioLike, load_scenario, with_seed
from ..scenario.schema import TICKS_PER_MS, ticks
from ..solvers.solve import Solution, solve
from ..support.arrays import Complexes
from ..support.errors import InputError, SimulationError, describe
from .cell import Cell, Grant
from .clock import Phase
from .csi import report_channels
from .nodes import Frame, relay, source
from .outcome import Outcome
from .queue import Queue
from .scripting import Live, advise_on_scripts, play_events, play_script
from .streams import Purpose, stream
from .users import User


class Simulation:
    """One run, a block at a time: read `observation`, call `step`, until `finished`.

    Args:
        scenario: anything `load_scenario` takes.
        seed: instead of the scenario's.
        bound: whether each outcome has its `wsr_bound`, which may cost a solve.
    """

    def __init__(
        self, scenario: ScenarioLike = "paper", seed: int | None = None, *, bound: bool = True
    ) -> None:
        self.scenario = scenario = with_seed(load_scenario(scenario), seed)
        self._bound = bound
        self._cell = cell = Cell(scenario)
        self._live = Live(cell)
        self._users = [User(cell, index) for index in range(cell.users)]
        self._rng = stream(cell.seed, Purpose.CONTROLLER)
        self._latency = ticks(scenario.control.latency_ms)
        self._observation: Observation | None = None
        self._decided: Allocation | None = None
        self._block, self._stopped = 0, False
        frame = Frame(cell)
        self._processes = [
            play_events(cell, self._live),
            *(play_script(script, self._live) for script in scenario.scripts),
            cell.turn_blocks(),
            *([] if cell.knows_the_truth else [report_channels(cell)]),
            source(cell, frame),
            relay(cell, frame),
            *(user.run(frame) for user in self._users),
        ]
        for process in self._processes:
            simpy.Process(cell.clock, process)

    @property
    def finished(self) -> bool:
        return self._block == self.scenario.blocks

    @property
    def observation(self) -> Observation:
        """For the decision that is due. After the last block: for the one that would follow."""
        if self._observation is None:
            self._run_through(self._block * self._cell.block_ticks, Phase.CONTROLLER)
            self._observation = self._observe()
        return self._observation

    def step(self, allocation: Allocation) -> Outcome:
        """Decide the block that is due and run to its end.

        Raises:
            SimulationError: if the allocation is infeasible, in which case the decision is still
                due, or if a script or a model fails.
        """
        if self.finished:
            raise SimulationError(f"The run has ended after its {self._block} blocks.")
        cell, observation = self._cell, self.observation
        self._decided = self._checked(allocation)
        if self._latency:
            # A copy, as the controller may reuse its arrays before this one has had its time.
            kept = wrap_allocation(indices_of(allocation).copy(), powers_of(allocation).copy())
            grant = Grant(kept, cell.true.settings)
            arrival = cell.clock.at(
                self._block * cell.block_ticks + self._latency, Phase.CONTROLLER
            )
            arrival.callbacks.append(partial(self._enforce, grant))
        else:
            cell.grant = Grant(self._decided, cell.true.settings)
        self._run_through((self._block + 1) * cell.block_ticks - 1, Phase.DELIVERY)
        outcome = cell.end_block()
        if self._bound:
            outcome.wsr_bound = self._bound_for(outcome, observation)
        self._block, self._observation = self._block + 1, None
        if self.finished:
            advise_on_scripts(self._live)
        return outcome

    def close(self) -> None:
        """Free the run's memory now, without waiting for the cycle collector."""
        self._stopped = True
        for process in self._processes:
            process.close()
        self._cell.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "A running Simulation cannot be copied or pickled, as SimPy processes cannot. "
            "Start another with the same scenario and seed, and repeat the steps."
        )

    def _enforce(self, grant: Grant, _: object) -> None:
        self._cell.grant = grant

    def _run_through(self, tick: int, phase: int) -> None:
        if self._stopped:
            raise SimulationError("The run has stopped and cannot go on.")
        try:
            self._cell.clock.run_through(tick, phase)
        except Exception as error:
            self._stopped = True
            # SimPy raises a copy, whose cause is what the process raised.
            cause = error.__cause__ or error
            text = str(cause) if isinstance(cause, InputError) else describe(cause)
            raise SimulationError(f"Block {self._block}: {text}") from cause

    def _observe(self) -> Observation:
        cell, true = self._cell, self._cell.true
        now = self._block * cell.block_ticks
        return Observation._of(
            block=self._block,
            time_ms=now / TICKS_PER_MS,
            gains=cell.known.gains,
            csi_age_ms=(now - cell.known.measured) / TICKS_PER_MS,
            weights=true.weights,
            power=true.power,
            protocol=true.settings.system.protocol,
            active=true.active,
            queue_bits=cell.backlog.copy(),
            waited_ms=cell.waited_ms.copy(),
            average_rate=cell.average_rate.copy(),
            block_bits=cell.block_bits,
            rng=self._rng,
        )

    def _checked(self, allocation: Any) -> Allocation:
        if not isinstance(allocation, Allocation):
            hint = " Return its `.allocation`." if isinstance(allocation, Solution) else ""
            raise SimulationError(
                f"Block {self._block}: the controller returned {type(allocation).__name__}, "
                f"not an Allocation.{hint}"
            )
        cell, true = self._cell, self._cell.true
        protocol = true.settings.system.protocol
        if rule := broken_rule(allocation, cell.subcarriers, cell.users, true.power, protocol):
            raise SimulationError(f"Block {self._block}: the allocation is infeasible: {rule}")
        return allocation

    def _bound_for(self, outcome: Outcome, observation: Observation) -> float:
        true = self._cell.true
        try:
            if observation.gains is true.gains:
                bound = bound_of(observation)
            else:
                bound = solve(true.gains, true.weights, true.power, observation.protocol).bound
        except InputError as error:
            self._stopped = True
            raise SimulationError(f"Block {self._block}: {error}") from error
        # Rounding, also that which the budget check lets pass, must not make regret negative.
        return outcome.wsr if bound < outcome.wsr < bound * (1 + 1e-8) else bound


# What the folders above need of a run, and programs do not.


def export_channels(simulation: Simulation, write: Callable[[Complexes], None]) -> None:
    """Have `write` called with the run's channels, some blocks [n, 1 + 2U, K] at a time."""
    simulation._cell.world.export = write


def block_under_way(simulation: Simulation) -> Outcome:
    return simulation._cell.outcome


def last_decision(simulation: Simulation) -> Allocation | None:
    return simulation._decided


def changes_of(simulation: Simulation) -> list[tuple[float, dict[str, Any]]]:
    """What events and scripts have set so far, each with its time in ms."""
    return simulation._live._log


def queues_of(simulation: Simulation) -> list[Queue]:
    return [user.queue for user in simulation._users]
