"""The rules that an allocation must keep."""

from functools import lru_cache

import numpy as np

from ..support.arrays import Floats, Ints
from ..support.jit import kernel
from .allocation import (
    INDEX_NAMES,
    PARTNER,
    POWER_NAMES,
    RELAY,
    SOURCE_SLOT1,
    SOURCE_SLOT2,
    USER_SLOT1,
    USER_SLOT2,
    Allocation,
    indices_of,
    named_relays,
    powers_of,
    transmitter_powers,
)
from .constraints import Constraints
from .links import LinkRows
from .protocols import BEAMFORMS, ONE_USER, PAIRS_ACROSS, RELAYS, traits_of

BUDGET_TOLERANCE = 1e-9  # relative

(
    _FEASIBLE,
    _BAD_POWER,
    _BAD_INDEX,
    _PAIR_WITHOUT_RELAY,
    _PAIR_ACROSS_SUBCARRIERS,
    _PARTNER_TWICE,
    _PAIR_USERS,
    _BAD_RELAY,
    _SOURCE_BEAMFORMS,
    _POWER_WHILE_IDLE,
    _RELAY_WITHOUT_PAIR,
    _SLOT_USERS,
    _OVER_LIMIT,
    _OVER_BUDGET,
) = range(14)


def violation(allocation: Allocation, rows: LinkRows, constraints: Constraints) -> str | None:
    """A sentence on the first rule that `allocation` breaks, or None where it is feasible."""
    indices, powers, protocol = indices_of(allocation), powers_of(allocation), constraints.protocol
    if (size := indices.shape[1]) != rows.subcarriers:
        return f"The allocation has {size} subcarriers, but the system has {rows.subcarriers}."
    limits = _limits(constraints.source_limit, constraints.relay_limit, rows.relays)
    relay, budget, traits = named_relays(allocation), constraints.power, traits_of(protocol)
    rule, row, k = _first_fault(indices, powers, relay, rows.users, budget, limits, traits)
    if rule == _FEASIBLE:
        return None
    if rule in (_OVER_LIMIT, _OVER_BUDGET):
        return _describe_excess(rule, row, allocation, budget, limits)
    return _describe(rule, row, k, allocation, rows, protocol)


@lru_cache
def _limits(source: float, relay: float | tuple[float, ...], relays: int) -> Floats:
    """As an array, since a kernel would compile again for each length of a tuple."""
    return np.array(
        Constraints(source_limit=source, relay_limit=relay, relays=relays).limits, float
    )


@kernel
def _first_fault(
    indices: Ints,
    powers: Floats,
    relay: Ints,
    users: int,
    budget: float,
    limits: Floats,
    traits: int,
) -> tuple[int, int, int]:
    """The rule, the row of the table or the transmitter, and the subcarrier.

    No index is used before it is checked.
    """
    subcarriers = indices.shape[1]
    for row in range(3):
        count = subcarriers if row == PARTNER else users
        for k in range(subcarriers):
            if not 0.0 <= powers[row, k] < np.inf:
                return _BAD_POWER, row, k
            if not -1 <= indices[row, k] < count:
                return _BAD_INDEX, row, k

    sender = np.empty(subcarriers, np.int64)  # the relay on each second-slot subcarrier
    for k in range(subcarriers):
        sender[k] = -1
    for k in range(subcarriers):
        partner = indices[PARTNER, k]
        if partner < 0:
            continue
        if not traits & RELAYS:
            return _PAIR_WITHOUT_RELAY, PARTNER, k
        if not traits & PAIRS_ACROSS and partner != k:
            return _PAIR_ACROSS_SUBCARRIERS, PARTNER, k
        if sender[partner] >= 0:
            return _PARTNER_TWICE, PARTNER, k
        if indices[USER_SLOT1, k] < 0 or indices[USER_SLOT1, k] != indices[USER_SLOT2, partner]:
            return _PAIR_USERS, PARTNER, k
        if not traits & BEAMFORMS and powers[SOURCE_SLOT2, partner] > 0.0:
            return _SOURCE_BEAMFORMS, SOURCE_SLOT2, partner
        sender[partner] = relay[partner] if len(relay) and relay[partner] != -1 else 0
        if not 0 <= sender[partner] < len(limits) - RELAY:
            return _BAD_RELAY, RELAY, partner

    for k in range(subcarriers):
        first, second = indices[USER_SLOT1, k], indices[USER_SLOT2, k]
        if first < 0 and powers[SOURCE_SLOT1, k] > 0.0:
            return _POWER_WHILE_IDLE, SOURCE_SLOT1, k
        if second < 0 and powers[SOURCE_SLOT2, k] > 0.0:
            return _POWER_WHILE_IDLE, SOURCE_SLOT2, k
        if sender[k] < 0 and powers[RELAY, k] > 0.0:
            return _RELAY_WITHOUT_PAIR, RELAY, k
        if traits & ONE_USER and first >= 0 and second >= 0 and first != second:
            return _SLOT_USERS, PARTNER, k

    total = 0.0
    for transmitter in range(len(limits) - 1, -1, -1):
        spent = 0.0
        for k in range(subcarriers):
            if transmitter < RELAY:
                spent += powers[transmitter, k]
            elif sender[k] == transmitter - RELAY:
                spent += powers[RELAY, k]
        if spent > limits[transmitter] * (1.0 + BUDGET_TOLERANCE):
            return _OVER_LIMIT, transmitter, 0
        total += spent
    return (_OVER_BUDGET if total > budget * (1.0 + BUDGET_TOLERANCE) else _FEASIBLE), 0, 0


def _describe(
    rule: int, row: int, k: int, allocation: Allocation, rows: LinkRows, protocol: str
) -> str:
    partners, first, second = indices_of(allocation)
    partner = partners[k]
    power = f"{POWER_NAMES[row]}[{k}] is {powers_of(allocation)[row, k]:g}"
    if rule == _BAD_POWER:
        return f"A power must be finite and not negative, but {power}."
    if rule == _BAD_INDEX:
        kind, count = ("subcarrier", partners.size) if row == PARTNER else ("user", rows.users)
        return (
            f"A {kind} index must be from 0 to {count - 1}, or -1 for none, but "
            f"{INDEX_NAMES[row]}[{k}] is {indices_of(allocation)[row, k]}."
        )
    if rule == _PAIR_WITHOUT_RELAY:
        return f"Protocol '{protocol}' has no relay, but partner[{k}] is {partner}."
    if rule == _PAIR_ACROSS_SUBCARRIERS:
        return (
            f"Protocol '{protocol}' pairs a subcarrier only with itself, "
            f"but partner[{k}] is {partner}."
        )
    if rule == _PARTNER_TWICE:
        return (
            "A second-slot subcarrier relays at most one first-slot subcarrier, but "
            f"partner[{np.argmax(partners == partner)}] and partner[{k}] are both {partner}."
        )
    if rule == _PAIR_USERS:
        return (
            f"A pair serves one user in both slots, but partner[{k}] is {partner} while "
            f"user_slot1[{k}] is {first[k]} and user_slot2[{partner}] is {second[partner]}."
        )
    if rule == _BAD_RELAY:
        return (
            f"A relay index must be from 0 to {rows.relays - 1}, "
            f"but relay[{k}] is {named_relays(allocation)[k]}."
        )
    if rule == _SOURCE_BEAMFORMS:
        return (
            f"Under protocol '{protocol}' the source is silent where the relay sends, but {power}."
        )
    if rule == _POWER_WHILE_IDLE:
        user = INDEX_NAMES[USER_SLOT1 + row]
        return f"An idle subcarrier takes no power, but {user}[{k}] is -1 and {power}."
    if rule == _RELAY_WITHOUT_PAIR:
        return f"The relay sends only on paired subcarriers, but no partner is {k} and {power}."
    return (
        f"Protocol '{protocol}' gives a subcarrier to one user in both slots, but "
        f"user_slot1[{k}] is {first[k]} and user_slot2[{k}] is {second[k]}."
    )


def _describe_excess(
    rule: int, transmitter: int, allocation: Allocation, budget: float, limits: Floats
) -> str:
    relays = len(limits) - RELAY
    with np.errstate(over="ignore"):
        total = allocation.total_power
        spent = transmitter_powers(allocation, relays)[transmitter].sum()
    if rule == _OVER_BUDGET:
        return (
            f"The total power must be within the budget of {budget:.12g}, but it is {total:.12g}."
        )
    whose, name = "The relay's power", "relay_limit"
    summed = POWER_NAMES[min(transmitter, RELAY)]
    if transmitter < RELAY:
        whose, name = "The source's power in each slot", "source_limit"
    elif relays > 1:
        whose, summed = f"The power of relay {transmitter - RELAY}", f"its {summed}"
    return (
        f"{whose} must be within its limit ({name}) of {limits[transmitter]:.12g}, "
        f"but {summed} sums to {spent:.12g}."
    )
