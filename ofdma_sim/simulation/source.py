"""The source: it holds the controller's decisions, sends both slots, and hears what failed."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..link.adaptation import BACKOFF_RANGE_DB, Backoff, choose_rates, count_at_top
from ..link.codewords import Frame, fill_codewords
from ..link.goodput import choose_goodput_rates
from ..model.allocation import Allocation, indices_of, powers_of
from ..model.gains import links_of
from ..model.rates import rate_table, steps_of
from ..scenario.schema import Scenario, Settings, frame_bits, ticks
from ..support.arrays import Floats
from .clock import Clock, Phase, Process
from .knowledge import Knowledge
from .outcome import EnergyMeter
from .world import Conditions, World


class Grant(NamedTuple):
    """A decision, from the tick at which it takes force."""

    tick: int
    allocation: Allocation
    backoff_db: Floats | None
    settings: Settings | None
    """Those under which the allocation is known to be feasible."""


class Source:
    def __init__(self, scenario: Scenario, knowledge: Knowledge) -> None:
        system, link, users = scenario.system, scenario.link, scenario.users.count
        self._link, self._knowledge = link, knowledge
        self._frame_ticks, self._symbols = ticks(system.frame_ms), frame_bits(system) // 2
        self._efficiencies, self._snrs = steps_of(rate_table(link.rates))
        self._idle = Allocation.idle(system.subcarriers)
        self._grant = Grant(0, self._idle, None, None)
        self._grants_under_way: deque[Grant] = deque()
        # Where nothing need fail, an outer loop that hunted for failures would make them.
        least_db = 0.0 if knowledge.perfect or knowledge.for_goodput else BACKOFF_RANGE_DB[0]
        self.backoff = Backoff(users, link.backoff_db, least_db)
        self.frame = Frame(system.subcarriers)
        self.relay_pairs = 0
        """In the allocation of the latest frame."""
        self.energy = EnergyMeter(system)

    def send(self, clock: Clock, world: World, backlog: Floats) -> Process:
        """As a frame starts: choose rates for the expected channel, and fill the codewords.

        Nothing that it sends in slot 2 depends on slot 1, so it settles both at once.
        """
        frame, knowledge = self.frame, self._knowledge
        for moment in clock.every(self._frame_ticks, Phase.SOURCE):
            tick = (yield moment) * self._frame_ticks
            allocation = self._in_force(tick, world.true)
            frame.indices, powers = indices_of(allocation), powers_of(allocation)
            frame.expected, variance, gains, _ = knowledge.for_sending(world.true.block)

            choice = self.backoff.margins, self._snrs, self._efficiencies, frame.needed, frame.rates
            if knowledge.for_goodput:
                choose_goodput_rates(frame.expected, variance, frame.indices, powers, *choice)
            else:
                choose_rates(links_of(gains), world.rows, frame.indices, powers, *choice)
            power, self.relay_pairs = fill_codewords(
                frame.indices, powers, frame.rates, self._symbols, backlog, frame.bits, frame.powers
            )
            self.energy.add(power)

    def hear(self, clock: Clock, counts: Floats, backlog: Floats) -> Process:
        """As a frame ends: the users' `counts` of failures steer the outer loop, if any."""
        frame, target = self.frame, self._link.target_error_rate
        if target is None:
            return
        step_db, at_top = self._link.step_db / frame.bits.shape[1], np.zeros(len(backlog))
        for moment in clock.every(self._frame_ticks, Phase.FEEDBACK, self._frame_ticks - 1):
            yield moment
            if self._efficiencies.size and not self._knowledge.perfect:
                count_at_top(frame.indices, frame.rates, frame.bits, self._efficiencies[-1], at_top)
            self.backoff.learn(counts, at_top, backlog, step_db, target)

    def accept(self, grant: Grant) -> None:
        self._grants_under_way.append(grant)

    def enforce_grants(self, tick: int) -> None:
        """Those that are due by then."""
        while self._grants_under_way and self._grants_under_way[0].tick <= tick:
            self._grant = self._grants_under_way.popleft()
            if self._grant.backoff_db is not None:
                self.backoff.set(self._grant.backoff_db)

    def _in_force(self, tick: int, true: Conditions) -> Allocation:
        """The latest allocation, or silence if a new budget, limit or protocol has outlawed it."""
        self.enforce_grants(tick)
        if self._grant.settings is not true.settings:
            allocation = self._grant.allocation
            allocation = self._idle if true.violation(allocation) else allocation
            self._grant = Grant(tick, allocation, None, true.settings)
        return self._grant.allocation
