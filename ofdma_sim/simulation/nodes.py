"""The source and the relay, as SimPy processes. Users are in `_users`."""

import numpy as np

from ..link.adaptation import BACKOFF_RANGE_DB, choose_rates, load_bits
from ..link.reception import CODEWORDS, FAILED, relay_forwards, users_decode
from ..model.allocation import USERS, Allocation, indices_of, powers_of
from ..model.feasibility import broken_rule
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
    has_outer_loop = cell.scenario.link.target_error_rate is not None
    for start in cell.frame_starts():
        yield Moment(clock, start, Phase.SLOT_1)
        frame.allocation, known = _in_force(cell), cell.known
        indices, powers = indices_of(frame.allocation), powers_of(frame.allocation)
        expected = codeword_snr(links_of(known.gains), indices, powers)
        choose_rates(expected, indices, adaptation.margins, *adaptation.steps, needed, rates)
        load_bits(indices, cell.backlog, symbols, rates, bits)

        yield Moment(clock, start + cell.slot_ticks, Phase.SLOT_2)
        outcome = cell.outcome
        sent, outcome.carrying_pairs = users_decode(
            cell.true.channel, known.channel, indices, powers, frame.forwarded, needed, bits, counts
        )
        add_frame(outcome._tally, counts, cell.backlog, adaptation.backoff_db)
        outcome.source_energy += sent * slot_s
        if has_outer_loop:
            _steer_backoff(cell, frame)


def _steer_backoff(cell: Cell, frame: Frame) -> None:
    link, counts = cell.scenario.link, frame.counts
    # On the true channel nothing fails, and a loop that hunted for failures would make them.
    least_db = 0.0 if cell.knows_the_truth else BACKOFF_RANGE_DB[0]
    excess = counts[FAILED] - link.target_error_rate * counts[CODEWORDS]
    cell.adaptation.learn(excess / cell.subcarriers, link.step_db, least_db)
    if link.rates != "shannon":
        allotted = np.isin(np.arange(cell.users), indices_of(frame.allocation)[USERS])
        served = counts[CODEWORDS] > 0
        cell.adaptation.recover(allotted & (cell.backlog > 0) & ~served, served)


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
        cell.outcome.relay_energy += sent * slot_s


def _in_force(cell: Cell) -> Allocation:
    """The latest allocation, or silence if a new budget or protocol has outlawed it."""
    (allocation, settings), true = cell.grant, cell.true
    if settings is not true.settings:
        protocol = true.settings.system.protocol
        if broken_rule(allocation, cell.subcarriers, cell.users, true.power, protocol):
            allocation = Allocation.idle(cell.subcarriers)
        cell.grant = Grant(allocation, true.settings)
    return allocation
