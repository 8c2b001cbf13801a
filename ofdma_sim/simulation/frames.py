"""The source and the relay, as one SimPy process that sends frame after frame.

Nothing can act between a frame's two slots, so they are worked out together.
"""

import numpy as np

from ..link.adaptation import BACKOFF_RANGE_DB, choose_rates
from ..link.goodput import choose_goodput_rates
from ..link.reception import DELIVERED, send_frame
from ..model.allocation import Allocation, indices_of, powers_of
from ..model.gains import links_of
from ..scenario.schema import frame_bits
from ..support.arrays import Complexes, Floats, Ints
from ..support.jit import kernel
from .cell import Cell, Grant, Process
from .clock import Moment, Phase
from .outcome import ARRIVED, BACKOFF


def send_frames(cell: Cell) -> Process:
    """Chooses the rates that the source believes in, sends both slots, and hears what failed."""
    system, link = cell.scenario.system, cell.scenario.link
    adaptation, knowledge, counts = cell.adaptation, cell.knowledge, cell.frame_counts
    symbols, slot_s = frame_bits(system) // 2, system.frame_ms / 2000
    needed, rates = np.zeros((2, 2, cell.subcarriers))  # of each codeword, [slot, K]
    choice = adaptation.margins, *adaptation.steps, needed, rates
    state = cell.backlog, np.empty(cell.users), adaptation.backoff_db, counts
    # Where nothing need fail, an outer loop that hunted for failures would make them.
    least_db = 0.0 if knowledge.perfect or knowledge.for_goodput else BACKOFF_RANGE_DB[0]
    stepped = link.rates != "shannon"
    for start in cell.frame_starts():
        yield Moment(cell.clock, start, Phase.FRAME)
        true, outcome, allocation = cell.true, cell.outcome, _in_force(cell)
        indices, powers = indices_of(allocation), powers_of(allocation)
        known, variance, gains, _ = knowledge.for_sending(outcome.block)
        if knowledge.for_goodput:
            choose_goodput_rates(known, variance, indices, powers, *choice)
        else:
            choose_rates(links_of(gains), indices, powers, *choice)
        # Otherwise the source's own repeat could lift a user onto a step that the bound rules out.
        relay_must_decode = stepped and true.power.source_limit is not None
        source_power, relay_power, outcome.relay_pairs, outcome.carrying_pairs = _send_and_tally(
            true.channel,
            known,
            indices,
            powers,
            needed,
            rates,
            symbols,
            relay_must_decode,
            *state,
            outcome._tally,
        )
        outcome.source_energy += source_power * slot_s
        outcome.relay_energy += relay_power * slot_s
        cell.source_energy += source_power * slot_s
        cell.relay_energy += relay_power * slot_s
        cell.relay_power, cell.relay_pairs = relay_power, outcome.relay_pairs
        if link.target_error_rate is not None:
            step_db = link.step_db / cell.subcarriers
            adaptation.learn(counts, cell.backlog > 0, step_db, link.target_error_rate, least_db)


@kernel
def _send_and_tally(
    channel: Complexes,
    known: Complexes,
    indices: Ints,
    powers: Floats,
    needed: Floats,
    rates: Floats,
    symbols: int,
    relay_must_decode: bool,
    backlog: Floats,
    left: Floats,
    backoff_db: Floats,
    counts: Floats,
    tally: Floats,
) -> tuple[float, float, int, int]:
    """`send_frame`, added to the tally. A full buffer's bits arrive as they are delivered."""
    for user in range(len(left)):
        left[user] = backlog[user]
    sent = send_frame(
        channel, known, indices, powers, needed, rates, symbols, relay_must_decode, left, counts
    )
    for user in range(len(left)):
        for row in range(len(counts)):
            tally[row, user] += counts[row, user]
        if backlog[user] == np.inf:
            tally[ARRIVED, user] += counts[DELIVERED, user]
        tally[BACKOFF, user] = backoff_db[user]
    return sent


def _in_force(cell: Cell) -> Allocation:
    """The latest allocation, or silence if a new budget, limit or protocol has outlawed it."""
    if cell.grant.settings is not cell.true.settings:
        cell.grant = cell.grant._replace(settings=cell.true.settings)
        if cell.true.broken_rule(cell.grant.allocation):
            cell.grant = Grant(Allocation.idle(cell.subcarriers), cell.true.settings)
    return cell.grant.allocation
