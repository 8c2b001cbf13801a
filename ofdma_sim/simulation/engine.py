"""The one simulator: it runs to the next decision, offers an observation, takes an allocation."""

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import numpy as np
import simpy

from ..control.observation import (
    Decision,
    Observation,
    ideal_bound,
    new_observation,
)
from ..link.adaptation import checked_backoff
from ..model.allocation import Allocation, indices_of, powers_of, wrap_allocation
from ..scenario.load import ScenarioLike, load_scenario, with_seed
from ..scenario.schema import TICKS_PER_MS, Settings, ticks, traffic_of
from ..solvers.solution import Solution
from ..support.arrays import Complexes, Floats, sealed
from ..support.errors import InputError, SimulationError, describe
from .cell import Cell, Grant
from .clock import Moment, Phase
from .csi import report_channels
from .frames import send_frames
from .outcome import Outcome
from .queue import Queue
from .scripting import Live, advise_on_scripts, play_events, play_script
from .streams import Purpose, stream
from .users import User, run_users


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
        frames_late = -(-self._latency // (2 * cell.slot_ticks))  # a decision waits for a frame
        self._blocks_ahead = frames_late // scenario.system.frames_per_block
        # Steps chosen by a back-off alone must be planned on the very gains that choose them.
        self._on_steps = scenario.link.rates != "shannon" and not cell.knowledge.for_goodput
        self._observation: Observation | None = None
        self._standing: tuple[Settings | None, dict[str, Any]] = None, {}
        self._no_codewords = sealed(np.zeros(cell.users))
        self._decided: Allocation | None = None
        self._block, self._stopped = 0, False
        self._processes = [
            play_events(cell, self._live),
            *(play_script(script, self._live) for script in scenario.scripts),
            cell.turn_blocks(),
            *([] if cell.knowledge.perfect else [report_channels(cell)]),
            send_frames(cell),
            run_users(cell, self._users),
        ]
        for process in self._processes:
            simpy.Process(cell.clock, process)

    @property
    def finished(self) -> bool:
        """Whether the last block has been run."""
        return self._block == self.scenario.blocks

    @property
    def observation(self) -> Observation:
        """For the decision that is due. After the last block: for the one that would follow."""
        if self._observation is None:
            self._run_through(self._block * self._cell.block_ticks, Phase.CONTROLLER)
            self._observation = self._observe()
        return self._observation

    def step(self, allocation: Allocation | Decision) -> Outcome:
        """Decide the block that is due and run to its end.

        Raises:
            SimulationError: if the allocation is infeasible, in which case the decision is still
                due, or if a script or a model fails.
        """
        if self.finished:
            raise SimulationError(f"The run has ended after its {self._block} blocks.")
        cell, observation = self._cell, self.observation
        self._decided, backoff_db = self._checked(allocation)
        grant = Grant(self._decided, cell.true.settings)
        if self._latency:
            # A copy, as the controller may reuse its arrays before this one has had its time.
            kept = wrap_allocation(
                indices_of(self._decided).copy(), powers_of(self._decided).copy()
            )
            arrival = Moment(
                cell.clock, self._block * cell.block_ticks + self._latency, Phase.CONTROLLER
            )
            arrival.callbacks.append(
                partial(self._enforce, grant._replace(allocation=kept), backoff_db)
            )
        else:
            self._enforce(grant, backoff_db)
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

    def _enforce(self, grant: Grant, backoff_db: Floats | None, _: object = None) -> None:
        self._cell.grant = grant
        if backoff_db is not None:
            self._cell.adaptation.set_backoff(backoff_db)

    def _run_through(self, tick: int, phase: int) -> None:
        if self._stopped:
            raise SimulationError("The run has stopped and cannot go on.")
        try:
            self._cell.clock.run_through(tick, phase)
        except Exception as error:
            self._stop(error.__cause__ or error)  # SimPy raises a copy, caused by the original

    def _observe(self) -> Observation:
        cell, true, last = self._cell, self._cell.true, self._cell.ended
        now, report = self._block * cell.block_ticks, cell.knowledge.report
        try:
            belief = cell.knowledge.belief(self._block + self._blocks_ahead)
        except InputError as error:
            self._stop(error)
        if self._standing[0] is not true.settings:
            self._standing = true.settings, self._standing_fields()
        return new_observation(
            {
                **self._standing[1],
                "block": self._block,
                "time_ms": now / TICKS_PER_MS,
                "gains": belief.gains,
                "channel": belief.channel,
                "error_variance": belief.variance,
                "discounts_error": belief.predicted and not self._on_steps,
                "report": report.channel,
                "csi_age_ms": (now - report.measured) / TICKS_PER_MS,
                "weights": true.weights,
                "queue_bits": cell.backlog.copy(),
                "waited_ms": cell.waited_ms.copy(),
                "average_rate": cell.average_rate.copy(),
                "backoff_db": cell.adaptation.backoff_db.copy(),
                "codewords": last.codewords if last else self._no_codewords,
                "failed_codewords": last.failed_codewords if last else self._no_codewords,
            }
        )

    def _standing_fields(self) -> dict[str, Any]:
        """Those of an observation that change only with the settings."""
        cell, true = self._cell, self._cell.true
        settings, system, link = true.settings, true.settings.system, true.settings.link
        deadlines = [traffic_of(settings, user).deadline_ms or np.inf for user in range(cell.users)]
        return {
            "power": true.power.total,
            "source_limit": true.power.source_limit,
            "relay_limit": true.power.relay_limit,
            "protocol": system.protocol,
            "rates": link.rates,
            "adaptation": "goodput" if cell.knowledge.for_goodput else "backoff",
            "active": true.active,
            "deadline_ms": sealed(np.array(deadlines, float)),
            "block_bits": cell.block_bits,
            "frame_ms": system.frame_ms,
            "frames_per_block": system.frames_per_block,
            "scheduler": settings.scheduler,
            "rng": self._rng,
            "tolerance": settings.control.tolerance,
        }

    def _checked(self, answer: Any) -> tuple[Allocation, Floats | None]:
        """The allocation, and the back-off if the controller set one."""
        allocation, backoff_db = answer if isinstance(answer, Decision) else (answer, None)
        if not isinstance(allocation, Allocation):
            hint = " Return its `.allocation`." if isinstance(allocation, Solution) else ""
            raise SimulationError(
                f"Block {self._block}: the controller returned {type(allocation).__name__}, "
                f"not an Allocation.{hint}"
            )
        if rule := self._cell.true.broken_rule(allocation):
            raise SimulationError(f"Block {self._block}: the allocation is infeasible: {rule}")
        try:
            return allocation, None if backoff_db is None else checked_backoff(
                backoff_db, self._cell.users
            )
        except InputError as error:
            raise SimulationError(f"Block {self._block}: {error}") from None

    def _stop(self, cause: BaseException) -> NoReturn:
        self._stopped = True
        text = str(cause) if isinstance(cause, InputError) else describe(cause)
        raise SimulationError(f"Block {self._block}: {text}") from cause

    def _bound_for(self, outcome: Outcome, observation: Observation) -> float:
        true = self._cell.true
        bound = ideal_bound(observation) if observation.gains is true.gains else None
        if bound is None:
            try:
                bound = true.solve(true.weights, self.scenario.control.tolerance).bound
            except InputError as error:
                self._stop(error)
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
