"""The source and the relay, as SimPy processes. Users are in `_users`."""

import numpy as np
from numpy.typing import NDArray

from ..link.adaptation import BACKOFF_RANGE_DB, choose_rates, load_bits
from ..link.goodput import choose_goodput_rates
from ..link.reception import fail_unheard_pairs, relay_forwards, users_decode
from ..model.allocation import USERS, Allocation, indices_of, powers_of
from ..model.gains import links_of
from ..model.score import codeword_snr
from ..scenario.schema import frame_bits
from .cell import Cell, Grant, Process
from .clock import Moment, Phase
from .outcome import add_frame


class Frame:
    """What is on the air. Each process sets its part in turn."""

    allocation: Allocation

    def __init__(self, cell: Cell) -> None:
        self.needed, self.rates, self.bits = np.zeros((3, 2, cell.subcarriers))
        """Of each codeword [slot, K]: the SNR that it needs, its efficiency, and its load."""
        self.forwarded = np.zeros(cell.subcarriers)
        self.counts = np.zeros((3, cell.users))


def source(cell: Cell, frame: Frame) -> Process:
    """Loads codewords at the rates it believes in, sends both slots, and hears what failed."""
    clock, system, adaptation = cell.clock, cell.scenario.system, cell.adaptation
    symbols, slot_s = frame_bits(system) // 2, system.frame_ms / 2000
    needed, rates, bits, counts = frame.needed, frame.rates, frame.bits, frame.counts
    knowledge, link = cell.knowledge, cell.scenario.link
    for_goodput = knowledge.for_goodput
    choice = adaptation.margins, *adaptation.steps, needed, rates
    for start in cell.frame_starts():
        yield Moment(clock, start, Phase.SLOT_1)
        frame.allocation, known = _in_force(cell), knowledge.for_sending(cell.outcome.block)
        indices, powers = indices_of(frame.allocation), powers_of(frame.allocation)
        if for_goodput:
            choose_goodput_rates(known.channel, known.variance, indices, powers, *choice)
        else:
            choose_rates(codeword_snr(links_of(known.gains), indices, powers), indices, *choice)
        load_bits(indices, cell.backlog, symbols, rates, bits)

        yield Moment(clock, start + cell.slot_ticks, Phase.SLOT_2)
        outcome = cell.outcome
        sent, outcome.carrying_pairs = users_decode(
            cell.true.channel, known.channel, indices, powers, frame.forwarded, needed, bits, counts
        )
        add_frame(outcome._tally, counts, cell.backlog, adaptation.backoff_db)
        outcome.source_energy += sent * slot_s
        if link.target_error_rate is not None:
            # Where nothing need fail, a loop that hunted for failures would make them.
            least_db = 0.0 if knowledge.perfect or for_goodput else BACKOFF_RANGE_DB[0]
            step_db = link.step_db / cell.subcarriers
            adaptation.learn(
                counts, _held_back(cell, frame), step_db, link.target_error_rate, least_db
            )


def _held_back(cell: Cell, frame: Frame) -> NDArray[np.bool_]:
    """The users with data whose back-off would be to blame if they were sent nothing."""
    waiting = cell.backlog > 0
    if not cell.grant.weighed_backoff:
        allotted = np.zeros(cell.users + 1, bool)  # the last is for idle subcarriers
        allotted[indices_of(frame.allocation)[USERS]] = True
        waiting &= allotted[:-1]
    return waiting


def relay(cell: Cell, frame: Frame) -> Process:
    """Forwards in the second slot what it decoded in the first."""
    slot_s = cell.scenario.system.frame_ms / 2000
    for start in cell.frame_starts():
        yield Moment(cell.clock, start + cell.slot_ticks, Phase.RELAY_DECODING)
        allocation = frame.allocation
        sent, cell.outcome.relay_pairs = relay_forwards(
            cell.true.channel,
            indices_of(allocation),
            powers_of(allocation),
            frame.needed,
            frame.bits,
            frame.forwarded,
        )
        if cell.true.power.source_limit is not None and cell.scenario.link.rates != "shannon":
            # The source's own repeat could lift a user onto a step that the bound does not allow.
            fail_unheard_pairs(
                cell.true.channel, indices_of(allocation), powers_of(allocation), frame.needed
            )
        cell.outcome.relay_energy += sent * slot_s


def _in_force(cell: Cell) -> Allocation:
    """The latest allocation, or silence if a new budget, limit or protocol has outlawed it."""
    if cell.grant.settings is not cell.true.settings:
        cell.grant = cell.grant._replace(settings=cell.true.settings)
        if cell.true.broken_rule(cell.grant.allocation):
            cell.grant = Grant(Allocation.idle(cell.subcarriers), cell.true.settings)
    return cell.grant.allocation
