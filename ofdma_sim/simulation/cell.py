"""The state that the processes of one run share."""

from collections.abc import Generator
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import simpy

from ..link.adaptation import LinkAdaptation
from ..model.allocation import Allocation
from ..model.rates import rate_table
from ..scenario.schema import Scenario, Settings, block_bits, block_ticks, ticks
from ..support.arrays import Floats, sealed
from .clock import Clock, Moment, Phase
from .knowledge import Knowledge, Report
from .outcome import TALLY_ROWS, Outcome, close_block
from .world import Conditions, World

Process = Generator[simpy.Event, Any, None]


class Grant(NamedTuple):
    """An allocation, and the settings under which it is known to be feasible."""

    allocation: Allocation
    settings: Settings


class Cell:
    true: Conditions
    outcome: Outcome
    """Of the block under way."""
    tally: Any
    """A memoryview of its tally, through which single entries are quicker to reach."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.seed = scenario, scenario.seed
        self.users, self.subcarriers = scenario.users.count, scenario.system.subcarriers
        self.slot_ticks = ticks(scenario.system.slot_ms)
        self.block_ticks = block_ticks(scenario.system)
        self.block_bits = block_bits(scenario.system)
        self.clock = Clock()
        self.world = World(scenario)
        self.knowledge = Knowledge(scenario)
        link = scenario.link
        self.adaptation = LinkAdaptation(rate_table(link.rates), self.users, link.backoff_db)
        self.grant = Grant(Allocation.idle(self.subcarriers), self.world.settings)
        self.backlog, self.waited_ms, self.average_rate = np.zeros((3, self.users))
        self.arrivals: Floats | None = None
        """If set, users note in it what arrives, by frame and user."""
        self.frame_counts = np.zeros((3, self.users))
        """Of the frame under way: the rows DELIVERED, CODEWORDS and FAILED."""
        self.source_energy = self.relay_energy = 0.0
        """Spent since the start, with the whole of the frame under way."""
        self.relay_power, self.relay_pairs = 0.0, 0
        """In the latest frame."""
        self.ended: Outcome | None = None
        self.settings_changed = self.clock.event()

    def frame_starts(self) -> "count[int]":
        return count(0, 2 * self.slot_ticks)

    def turn_blocks(self) -> Process:
        """Movement and the new channel, at the start of each block."""
        blocks, settings = self.world.blocks(), None
        for block in count():
            yield Moment(self.clock, block * self.block_ticks, Phase.CHANNEL)
            self.true = true = next(blocks)
            if self.knowledge.perfect:  # then no process need carry reports
                self.knowledge.receive(Report(true.channel, true.gains, block * self.block_ticks))
            tally = np.zeros((TALLY_ROWS, self.users))
            self.tally = tally.data
            self.outcome = Outcome(
                block,
                true.weights,
                true.power.total,
                true.active,
                true.places,
                tally,
                true.settings.relay.enabled,
            )
            if true.settings is not settings:
                settings = true.settings
                self.settings_changed.succeed()
                self.settings_changed = self.clock.event()

    def end_block(self) -> Outcome:
        self.ended = outcome = self.outcome
        # A plain mean at first, so that the average is not held down by its start from zero.
        memory = float(min(outcome.block + 1, self.scenario.control.average_blocks))
        outcome.wsr = close_block(
            outcome._tally, outcome.weights, self.block_bits, self.average_rate, memory
        )
        outcome._tally = sealed(outcome._tally)
        return outcome

    def close(self) -> None:
        """Let go of the channels, which are views of a whole span."""
        for name in ("true", "knowledge", "world"):
            vars(self).pop(name, None)
