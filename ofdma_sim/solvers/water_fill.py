"""The best powers for a given pairing and given users."""

import numpy as np
from numpy.typing import ArrayLike

from ..model.allocation import (
    INDEX_NAMES,
    RELAY,
    Allocation,
    indices_of,
    named_relays,
    relay_of,
    wrap_allocation,
)
from ..model.checks import checked_weights
from ..model.constraints import Constraints, checked_constraints
from ..model.feasibility import violation
from ..model.gains import Gains, layout_of, links_of
from ..model.protocols import ProtocolName, traits_of
from ..model.rates import Rates
from ..support.arrays import Floats, Ints
from ..support.errors import InputError
from .dual.filling import fill_powers, split_pairs
from .solve import plain_gains

# Steps are rounded anyway, while Shannon's powers should be right to most digits.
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
    relay_limit: ArrayLike | None = None,
    rates: Rates = "shannon",
    max_rates: ArrayLike | None = None,
    relay: ArrayLike | None = None,
) -> Allocation:
    """Complete a pairing and a choice of users with the powers that maximise the WSR.

    The budget is water-filled over the codewords, and each pair's part is split in the best way
    between the slots and the transmitters. Subcarriers that get no power come back idle and
    unpaired. The three index arrays are those of `Allocation`, and the keywords those of `solve`.
    `relay` names the relay on each second-slot subcarrier: where it is -1 or unset, one is chosen.
    Under a table the choice of steps is a knapsack problem, which is solved nearly, not exactly.

    Raises:
        InputError: an argument is malformed, or the indices break a rule of the protocol.
    """
    rows = layout_of(gains)
    weights, chosen = checked_weights(weights, rows.users), Allocation.idle(rows.subcarriers)
    for name, values in zip(INDEX_NAMES, (partner, user_slot1, user_slot2), strict=True):
        setattr(chosen, name, values)
    chosen.relay = _any_relay(rows.subcarriers) if relay is None else relay
    constraints = checked_constraints(
        protocol, power, source_limit, relay_limit, rates, rows.relays
    )
    if rule := violation(chosen, rows, constraints):
        raise InputError(rule)
    constraints = constraints.for_users(rows.users, max_rates)
    named = np.where(relay_of(chosen) >= 0, named_relays(chosen), -1)
    return fill_within(gains, weights, constraints, indices_of(chosen), named)


def fill_within(
    gains: Gains,
    weights: Floats,
    constraints: Constraints,
    indices: Ints,
    relay: Ints | None = None,
) -> Allocation:
    """`water_fill` for weights, `indices` [3, K] and `relay` [K] that are known to be right."""
    relay = _any_relay(gains.subcarriers) if relay is None else relay.copy()
    if not constraints.is_plain():
        from .multiprice.relaxation import SeveralPrices  # the paper's problem starts without it

        accuracy = _TABLE_ACCURACY if constraints.table else _SHANNON_ACCURACY
        return SeveralPrices(gains, weights, constraints, accuracy).fill(indices, relay)
    indices, traits = indices.copy(), traits_of(constraints.protocol)
    system = links_of(plain_gains(gains, constraints)), layout_of(gains), weights.copy()
    powers = fill_powers(*system, constraints.power, traits, indices, relay)
    return wrap_allocation(indices, powers, relay)


def split(
    gains: Gains, protocol: ProtocolName, indices: Ints, codeword_powers: Floats
) -> Allocation:
    """Give each codeword the caller's power, and each pair its best relay and split. Unchecked.

    `codeword_powers` is [2, K], laid out as `codeword_snrs` is. Entries of idle subcarriers, and of
    second-slot subcarriers that are paired, are ignored.
    """
    indices, powers, relay = indices.copy(), np.empty(indices.shape), _any_relay(gains.subcarriers)
    powers[:RELAY] = codeword_powers
    split_pairs(links_of(gains), layout_of(gains), traits_of(protocol), indices, relay, powers)
    return wrap_allocation(indices, powers, relay)


def _any_relay(subcarriers: int) -> Ints:
    relay = np.empty(subcarriers, np.int64)
    relay.fill(-1)  # much quicker than np.full
    return relay
