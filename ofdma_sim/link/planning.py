"""Allocations that suit transport blocks.

The solver plans unit by unit, under a table of MCS steps. But a block has one MCS, so between two
steps it would get the lower. Leaving out its weakest units, for the good of the rest, may then
reach the higher.
"""

import numpy as np

from ..model.allocation import (
    PARTNER,
    RELAY,
    SLOT1,
    SOURCE_SLOT1,
    SOURCE_SLOT2,
    USER_SLOT1,
    USER_SLOT2,
    USERS,
    Allocation,
    indices_of,
    powers_of,
    transmitter_powers,
)
from ..model.gains import Gains, layout_of, links_of
from ..model.in_use import links_in_use
from ..model.links import rows_of
from ..model.score import codeword_snrs
from ..support.arrays import Floats, Ints
from ..support.jit import kernel, subkernel
from .block_errors import LOSS_DB, block_error_rate, mcs_table
from .transport import SUMS, Code, largest_block, sum_information, units_by_user

_PLANNED_BITS = 1000  # a block of middling size
_LEAST_STEP = 1.12  # between two efficiencies; the solver is slower with more steps
_SHARES_TRIED = np.linspace(1, 0.73, 10)  # of a user's units


def planning_table(
    table: int, overhead: float, loss_db: float, target: float
) -> tuple[tuple[float, float], ...]:
    """[efficiency, snr_db] steps for the solver, at which a block fails as often as `target`.

    Of MCS that lie close together one is enough, since a block averages over its units.
    """
    efficiencies = mcs_table(table).efficiencies
    kept = [len(efficiencies) - 1]
    for mcs in reversed(range(kept[0])):
        if efficiencies[mcs] * _LEAST_STEP < efficiencies[kept[0]]:
            kept.insert(0, mcs)
    steps = np.array(kept)
    snr_db = np.arange(-12, 35, 0.05)
    failing = block_error_rate(snr_db, steps[:, None], _PLANNED_BITS, table) > target
    needed_db = snr_db[failing.argmin(axis=1)] + loss_db - LOSS_DB
    rates = efficiencies[steps] * (1 - overhead)
    return tuple(zip(rates.tolist(), needed_db.round(2).tolist(), strict=True))


def concentrate(
    allocation: Allocation, gains: Gains, code: Code, margins: Floats, target: float
) -> None:
    """Move power from each user's weakest units to its others, where that enlarges its block.

    Each transmitter spends on each user what it did before, or less.
    """
    links, indices = (
        links_in_use(links_of(gains), layout_of(gains), allocation),
        indices_of(allocation),
    )
    snr = codeword_snrs(links, rows_of(links), indices, powers_of(allocation)).ravel()
    powers = transmitter_powers(allocation, gains.relays)
    units, ends = units_by_user(indices[USERS].ravel(), snr, len(margins))
    _concentrate(code, snr[units], units, ends, indices, margins, 1 - target, powers)
    if gains.relays > 1:  # otherwise they are the allocation's own
        powers_of(allocation)[:] = *powers[:RELAY], powers[RELAY:].sum(axis=0)


@kernel
def _concentrate(
    code: Code,
    snr: Floats,
    units: Ints,
    ends: Ints,
    indices: Ints,
    margins: Floats,
    least_chance: float,
    powers: Floats,
) -> None:
    sums = np.empty((code.modulations[-1] + 1, len(units) + 1, SUMS))
    partners = indices[PARTNER]
    boosts, boosted = np.empty(len(powers)), np.empty(len(units))
    for user in range(len(margins)):
        own, own_snr = units[ends[user] : ends[user + 1]], snr[ends[user] : ends[user + 1]]
        best, kept, tried = 0.0, len(own), 0
        for share in _SHARES_TRIED:
            count = round(share * len(own))
            if count and count != tried:
                tried = count
                _set_boosts(own, count, partners, powers, boosts)
                for rank in range(count):
                    boosted[rank] = own_snr[rank] * _least_boost(
                        own[rank], partners, powers, boosts
                    )
                sum_information(code, boosted[:count], boosted[:count], margins[user], sums)
                _, mcs, payload = largest_block(code, sums, count, least_chance)
                if payload > best:
                    best, kept = payload, count
                if mcs == len(code.modulations) - 1:
                    break
        if kept < len(own):
            _set_boosts(own, kept, partners, powers, boosts)
            for rank in range(len(own)):
                for row in range(len(powers)):
                    k = _subcarrier(own[rank], row, partners)
                    if k >= 0:
                        powers[row, k] *= boosts[row] if rank < kept else 0.0
                if rank >= kept:
                    _make_idle(own[rank], indices)


@subkernel
def _make_idle(unit: int, indices: Ints) -> None:
    slot, k = divmod(unit, indices.shape[1])
    indices[USER_SLOT1 + slot, k] = -1
    if slot == SLOT1 and indices[PARTNER, k] >= 0:
        indices[USER_SLOT2, indices[PARTNER, k]] = -1
        indices[PARTNER, k] = -1


@subkernel
def _set_boosts(units: Ints, count: int, partners: Ints, powers: Floats, boosts: Floats) -> None:
    """By transmitter, its power on all the units over that on the first few."""
    for row in range(len(powers)):
        on_all = on_few = 0.0
        for rank in range(len(units)):
            k = _subcarrier(units[rank], row, partners)
            if k >= 0:
                on_all += powers[row, k]
                on_few += powers[row, k] if rank < count else 0.0
        boosts[row] = on_all / on_few if on_few else 1.0


@subkernel
def _least_boost(unit: int, partners: Ints, powers: Floats, boosts: Floats) -> float:
    """Of the transmitters that send on a unit. Its SNR grows by at least that."""
    least = np.inf
    for row in range(len(powers)):
        k = _subcarrier(unit, row, partners)
        if k >= 0 and powers[row, k] > 0 and boosts[row] < least:
            least = boosts[row]
    return least


@subkernel
def _subcarrier(unit: int, row: int, partners: Ints) -> int:
    """On which a transmitter sends for a unit, or -1."""
    if unit < len(partners):
        return unit if row == SOURCE_SLOT1 else partners[unit]
    return unit - len(partners) if row == SOURCE_SLOT2 else -1
