"""The best powers for a given pairing and given users."""

import numpy as np
from numpy.typing import ArrayLike

from ..model.allocation import (
    INDEX_NAMES,
    PARTNER,
    SLOT1,
    SLOT2,
    SOURCE_SLOT1,
    SOURCE_SLOT2,
    USER_SLOT1,
    Allocation,
    indices_of,
    wrap_allocation,
)
from ..model.checks import checked_weights, index_array
from ..model.constraints import Constraints, checked_constraints
from ..model.feasibility import broken_rule
from ..model.gains import SU, Gains, links_of
from ..model.protocols import ProtocolName, traits_of
from ..model.rates import Rates
from ..support.arrays import Floats, Ints
from ..support.errors import InputError
from ..support.jit import kernel
from .pair_split import best_split, split_pairs
from .water_level import fill_to_level

_TABLE_ACCURACY, _SHANNON_ACCURACY = 1e-4, 1e-10


def water_fill(
    gains: Gains,
    weights: ArrayLike,
    power: float | None,
    partner: ArrayLike,
    user_slot1: ArrayLike,
    user_slot2: ArrayLike,
    protocol: ProtocolName = "proposed",
    *,
    source_limit: float | None = None,
    relay_limit: float | None = None,
    rates: Rates = "shannon",
    max_rates: ArrayLike | None = None,
) -> Allocation:
    """Complete a pairing and a choice of users with the powers that maximise the WSR.

    The budget is water-filled over the codewords, and each pair's part is split in the best way
    between the slots and the transmitters. Subcarriers that get no power come back idle and
    unpaired. The three index arrays are those of `Allocation`, and the keywords those of `solve`.
    Under a table the choice of steps is a knapsack problem, which is solved nearly, not exactly.

    Raises:
        InputError: an argument is malformed, or the indices break a rule of the protocol.
    """
    links_of(gains)
    traits_of(protocol)
    users, subcarriers = gains.su.shape
    weights = checked_weights(weights, users)
    chosen = Allocation.idle(subcarriers)
    for name, values in zip(INDEX_NAMES, (partner, user_slot1, user_slot2), strict=True):
        setattr(chosen, name, index_array(name, values))
    if rule := broken_rule(chosen, subcarriers, users, None, protocol):
        raise InputError(rule)
    return fill(
        gains,
        weights,
        power,
        protocol,
        indices_of(chosen),
        source_limit=source_limit,
        relay_limit=relay_limit,
        rates=rates,
        max_rates=max_rates,
    )


def fill(
    gains: Gains,
    weights: Floats,
    power: float | None,
    protocol: ProtocolName,
    indices: Ints,
    *,
    source_limit: float | None = None,
    relay_limit: float | None = None,
    rates: Rates | None = None,
    max_rates: ArrayLike | None = None,
    margins: Floats | None = None,
) -> Allocation:
    """`fill_within`, for the callers that have no `Constraints` yet."""
    constraints = checked_constraints(protocol, power, source_limit, relay_limit, rates)
    return fill_within(
        gains, weights, constraints.for_users(len(weights), max_rates, margins), indices
    )


def fill_within(
    gains: Gains, weights: Floats, constraints: Constraints, indices: Ints
) -> Allocation:
    """`water_fill` for weights and `indices`, int64 [3, K], that are known to be right."""
    links, traits, power = links_of(gains), traits_of(constraints.protocol), constraints.power
    if not constraints.is_plain():
        from .multiprice.relaxation import SeveralPrices  # the paper's problem starts without it

        accuracy = _TABLE_ACCURACY if constraints.table else _SHANNON_ACCURACY
        return SeveralPrices(links, weights, traits, constraints, accuracy).fill(indices)
    if constraints.margins is not None:
        links = links * constraints.margins[0]
        links.setflags(write=False)
    indices, powers = indices.copy(), np.empty(indices.shape)
    _fill(links, weights.copy(), float(power), traits, indices, powers)
    return wrap_allocation(indices, powers)


def split(
    gains: Gains, protocol: ProtocolName, indices: Ints, codeword_powers: Floats
) -> Allocation:
    """Give each codeword the caller's power, and split each pair's in the best way. Unchecked.

    `codeword_powers` is [2, K], laid out as `codeword_snr` is. Entries of idle subcarriers, and of
    second-slot subcarriers that are paired, are ignored.
    """
    indices, powers = indices.copy(), np.empty(indices.shape)
    powers[SOURCE_SLOT1], powers[SOURCE_SLOT2] = codeword_powers[SLOT1], codeword_powers[SLOT2]
    _split(links_of(gains), traits_of(protocol), indices, powers)
    return wrap_allocation(indices, powers)


@kernel
def _fill(
    links: Floats, weights: Floats, power: float, traits: int, indices: Ints, powers: Floats
) -> None:
    subcarriers = links.shape[1]
    scratch = np.empty((3, 2 * subcarriers), np.float64)
    weight, onset, share = scratch[0], scratch[1], scratch[2]
    heaviest = 0.0
    for slot in range(2):
        for k in range(subcarriers):
            user = indices[USER_SLOT1 + slot, k]
            if user >= 0 and weights[user] > heaviest:
                heaviest = weights[user]
    for slot in range(2):
        for k in range(subcarriers):
            user, i = indices[USER_SLOT1 + slot, k], slot * subcarriers + k
            weight[i] = weights[user] / heaviest if user >= 0 and weights[user] > 0.0 else 0.0
            onset[i] = 1.0 / abs(weight[i] * links[SU + user, k] * power)
    for k in range(subcarriers):
        partner = indices[PARTNER, k]
        if partner >= 0:
            gain, _, _, _ = best_split(links, traits, indices[USER_SLOT1, k], k, partner)
            onset[k] = 1.0 / abs(weight[k] * gain * power)
            onset[subcarriers + partner] = np.inf
    fill_to_level(weight, onset, share)
    for k in range(subcarriers):
        powers[SOURCE_SLOT1, k] = power * share[k]
        powers[SOURCE_SLOT2, k] = power * share[subcarriers + k]
    split_pairs(links, traits, indices, powers)


@kernel
def _split(links: Floats, traits: int, indices: Ints, powers: Floats) -> None:
    split_pairs(links, traits, indices, powers)
