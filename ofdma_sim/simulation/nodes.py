"""The source and the relay, as SimPy processes. Users are in `_users`."""

import numpy as np

from ..link.adaptation import LinkAdaptation
from ..link.reception import CODEWORDS, FAILED, relay_forwards, users_decode
from ..model.allocation import Allocation, indices_of, powers_of
from ..model.feasibility import broken_rule
from ..model.gains import links_of
from ..model.score import codeword_snr
from ..scenario.schema import frame_bits
from .cell import Cell, Grant, Process
from .clock import Moment, Phase
from .outcome import add_frame

_BOLDEST_BACKOFF_DB = -10.0


class Frame:
    """What is on the air. Each process sets its part in turn."""

    allocation: Allocation

    def __init__(self, cell: Cell) -> None:
        self.loads = np.zeros((2, 2, cell.subcarriers))
        self.forwarded = np.zeros(cell.subcarriers)
        self.counts = np.zeros((3, cell.users))


def source(cell: Cell, frame: Frame) -> Process:
    """Loads codewords at the rates it believes in, sends both slots, and hears what failed."""
    clock, system, link = cell.clock, cell.scenario.system, cell.scenario.link
    adaptation = LinkAdaptation(link.rates, cell.users, link.backoff_db)
    symbols, slot_s = frame_bits(system) // 2, system.frame_ms / 2000
    loads, counts = frame.loads, frame.counts
    # On the true channel nothing fails, and a loop that hunted for failures would make them.
    least_db = 0.0 if cell.knows_the_truth else _BOLDEST_BACKOFF_DB
    for start in cell.frame_starts():
        yield Moment(clock, start, Phase.SLOT_1)
        frame.allocation, known = _in_force(cell), cell.known
        indices, powers = indices_of(frame.allocation), powers_of(frame.allocation)
        expected = codeword_snr(links_of(known.gains), indices, powers)
        adaptation.load(expected, indices, cell.backlog, symbols, loads)

        yield Moment(clock, start + cell.slot_ticks, Phase.SLOT_2)
        channel = cell.true.channel
        sent = users_decode(channel, known.channel, indices, powers, frame.forwarded, loads, counts)
        add_frame(cell.outcome._tally, counts, cell.backlog, adaptation.backoff_db)
        cell.outcome.source_energy += sent * slot_s
        if link.target_error_rate is not None:
            excess = counts[FAILED] - link.target_error_rate * counts[CODEWORDS]
            adaptation.learn(excess / cell.subcarriers, link.step_db, least_db)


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
            frame.loads,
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
