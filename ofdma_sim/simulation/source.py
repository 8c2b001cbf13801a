"""The source: it holds the controller's decisions, sends both slots, and hears what failed."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..link.adaptation import BACKOFF_RANGE_DB, Backoff, choose_rates, count_at_top
from ..link.codewords import Frame, fill_codewords
from ..link.goodput import choose_goodput_rates
from ..model.allocation import Allocation, indices_of, powers_of
from ..model.gains import links_of
from ..model.links import link_rows
from ..model.rates import rate_table, steps_of
from ..scenario.schema import Scenario, Settings, frame_bits, ticks
from ..support.arrays import Floats
from .buffer import Buffer
from .clock import Clock, Phase, Process
from .harq import Feedback, HarqSender
from .knowledge import Knowledge
from .outcome import EnergyMeter
from .world import Conditions, World

_BLOCKS_A_STEP = 15  # so that the usual `link.step_db` is the usual 0.2 dB for a transport block


class Grant(NamedTuple):
    """A decision, from the tick at which it takes force."""

    tick: int
    allocation: Allocation
    backoff_db: Floats | None
    settings: Settings | None
    """Those under which the allocation is known to be feasible."""


class Source:
    def __init__(self, scenario: Scenario, knowledge: Knowledge, buffers: list[Buffer]) -> None:
        system, link, users = scenario.system, scenario.link, scenario.users.count
        self._link, self._knowledge = link, knowledge
        self._frame_ticks, self._symbols = ticks(system.frame_ms), frame_bits(system) // 2
        self._efficiencies, self._snrs = steps_of(rate_table(link.rates))
        self._idle = Allocation.idle(system.subcarriers)
        self._grant = Grant(0, self._idle, None, None)
        self._grants_under_way: deque[Grant] = deque()
        self.harq: HarqSender | None = None
        """Only on the LDPC link."""
        self._feedback_ticks, least_db = 0, BACKOFF_RANGE_DB[0]
        if link.coding == "ldpc":
            self.harq = HarqSender(scenario, buffers, knowledge.for_goodput)
            self._feedback_ticks = ticks(scenario.harq.feedback_ms)
        elif knowledge.perfect or knowledge.for_goodput:
            least_db = 0.0  # nothing need fail, and a loop that hunted for failures would make them
        self.backoff = Backoff(users, link.backoff_db, least_db)
        self.frame = Frame(system.subcarriers)
        self.relay_pairs = 0
        """In the allocation of the latest frame."""
        self.energy = EnergyMeter(system)

    def send(self, clock: Clock, world: World, backlog: Floats) -> Process:
        """As a frame starts: choose rates for the expected channel, and fill the codewords.

        Nothing that it sends in slot 2 depends on slot 1, so it settles both at once.
        """
        frame, margins, symbols = self.frame, self.backoff.margins, self._symbols
        choice = margins, self._snrs, self._efficiencies, frame.needed, frame.rates
        rows = tuple(link_rows(world.rows.users, world.rows.subcarriers))
        # Transport blocks take their own bits, and leave only the units' powers to be set.
        backlog = np.full(len(backlog), np.inf) if self.harq else backlog
        for moment in clock.every(self._frame_ticks, Phase.SOURCE):
            tick, true = (yield moment) * self._frame_ticks, world.true
            self.catch_up(tick, true)
            frame.allocation = allocation = self._grant.allocation
            indices, powers = indices_of(allocation), powers_of(allocation)
            belief = self._knowledge.for_sending(true.block).in_use(allocation)
            frame.indices, frame.expected = indices, belief.channel

            if self.harq:
                self.harq.build_blocks(frame, true, belief, powers, margins)
            elif self._knowledge.for_goodput:
                choose_goodput_rates(belief.channel, belief.variance, indices, powers, *choice)
            else:
                choose_rates(links_of(belief.gains), rows, indices, powers, *choice)
            power, self.relay_pairs = fill_codewords(
                indices, powers, frame.rates, symbols, backlog, frame.bits, frame.powers
            )
            self.energy.add(power)

    def hear(self, clock: Clock, feedback: Feedback, backlog: Floats) -> Process:
        """A frame's acknowledgements free HARQ processes, and steer the outer loop if any."""
        frame, target, step_db = self.frame, self._link.target_error_rate, self._link.step_db
        if target is None and not self.harq:
            return
        step_db /= _BLOCKS_A_STEP if self.harq else frame.bits.shape[1]
        counts, with_slack, waiting = feedback.counts, np.zeros(len(backlog)), backlog
        delay = self._frame_ticks - 1 + self._feedback_ticks
        for moment in clock.every(self._frame_ticks, Phase.FEEDBACK, delay):
            yield moment
            if self.harq:
                waiting = self.harq.unserved_backlog(backlog)
                counts, with_slack = self.harq.hear(feedback.under_way.popleft())
            elif self._efficiencies.size and not self._knowledge.perfect:
                top = self._efficiencies[-1]
                count_at_top(frame.indices, frame.rates, frame.bits, top, with_slack)
            if target is not None:
                self.backoff.learn(counts, with_slack, waiting, step_db, target)

    def accept(self, grant: Grant) -> None:
        self._grants_under_way.append(grant)

    def catch_up(self, tick: int, true: Conditions) -> None:
        """Enforce the decisions that are due, and follow a change of the settings.

        It falls silent if a new budget, limit or protocol has outlawed its allocation.
        """
        while self._grants_under_way and self._grants_under_way[0].tick <= tick:
            self._grant = self._grants_under_way.popleft()
            if self._grant.backoff_db is not None:
                self.backoff.set(self._grant.backoff_db)
        if self._grant.settings is not true.settings:
            allocation = self._grant.allocation
            allocation = self._idle if true.violation(allocation) else allocation
            self._grant = Grant(tick, allocation, None, true.settings)
        if self.harq:
            self.harq.forget_dropped(true)
