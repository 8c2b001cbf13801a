"""All that a run remembers, and the processes that move it on."""

import simpy

from ..scenario.schema import Scenario
from .clock import Clock, Process
from .csi import Reports
from .knowledge import Knowledge
from .outcome import Outcome
from .relay import Relays
from .source import Source
from .users import Users
from .world import World


class Cell:
    """Plain state, which can be copied. The parts meet in frames, queues and feedback."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.clock = scenario, Clock()
        self.world = World(scenario)
        self.knowledge = Knowledge(scenario)
        self.reports = Reports(scenario, self.world.rows, self.knowledge)
        self.users = Users(scenario)
        self.source = Source(scenario, self.knowledge, self.users.buffers)
        self.relays = Relays(scenario)
        self.ended: Outcome | None = None
        """Of the last block to have ended."""

    def start(self) -> list[Process]:
        """Start the processes from where the clock stands. In a frame they act in this order."""
        clock, world, reports = self.clock, self.world, self.reports
        source, relays, users = self.source, self.relays, self.users
        processes = [
            world.turn_blocks(clock),
            users.take_arrivals(clock, world),
            reports.hear_pilots(clock, world),
            reports.measure(clock, world),
            reports.deliver(clock),
            # Here the controller decides, if a block is starting.
            source.send(clock, world, users.backlog),
            relays.forward(clock, world, source.frame),
            users.receive(clock, world, source, relays),
            source.hear(clock, users.feedback, users.backlog),
        ]
        for process in processes:
            simpy.Process(clock, process)
        return processes

    def close(self) -> None:
        """Let go of the channels."""
        for name in ("world", "knowledge", "reports", "source"):
            vars(self).pop(name, None)

    def end_block(self) -> Outcome:
        true = self.world.true
        tally, wsr = self.users.close_block(true)
        self.ended = Outcome(
            true.block,
            true.weights,
            true.power,
            true.active,
            true.places,
            tally,
            True in true.relays_on.tolist(),
            wsr,
            None,
            self.source.relay_pairs,
            self.users.carrying_pairs,
            self.source.energy.close_block(),
            self.relays.energy.close_block(),
            true.relays_on,
            self.relays.close_block(),
        )
        return self.ended
