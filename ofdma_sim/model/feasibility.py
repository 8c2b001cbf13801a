"""The rules that an allocation must keep."""

import numpy as np

from ..support.arrays import Floats, Ints
from ..support.jit import kernel
from .allocation import INDEX_NAMES, POWER_NAMES, Allocation
from .protocols import BEAMFORMS, ONE_USER, PAIRS_ACROSS, RELAYS, ProtocolName, traits_of

BUDGET_TOLERANCE = 1e-9  # relative

(
    _FEASIBLE,
    _BAD_POWER,
    _BAD_INDEX,
    _PAIR_WITHOUT_RELAY,
    _PAIR_ACROSS_SUBCARRIERS,
    _PARTNER_TWICE,
    _PAIR_USERS,
    _SOURCE_BEAMFORMS,
    _POWER_WHILE_IDLE,
    _RELAY_WITHOUT_PAIR,
    _SLOT_USERS,
    _OVER_BUDGET,
) = range(12)


def broken_rule(
    allocation: Allocation, subcarriers: int, users: int, power: float, protocol: ProtocolName
) -> str | None:
    """A sentence on the first rule that `allocation` breaks, or None where it is feasible."""
    indices = allocation._indices
    if indices.shape[1] != subcarriers:
        return (
            f"The allocation has {indices.shape[1]} subcarriers, but the system has {subcarriers}."
        )
    rule, row, k = _first_fault(
        indices, allocation._powers, users, float(power), traits_of(protocol)
    )
    if rule == _FEASIBLE:
        return None
    return _describe(rule, row, k, allocation, users, power, protocol)


@kernel
def _first_fault(
    indices: Ints, powers: Floats, users: int, budget: float, traits: int
) -> tuple[int, int, int]:
    """The rule, the row of the table and the subcarrier. No index is used before it is checked."""
    subcarriers = indices.shape[1]
    total = 0.0
    for row in range(3):
        limit = users if row else subcarriers
        for k in range(subcarriers):
            if not 0.0 <= powers[row, k] < np.inf:
                return _BAD_POWER, row, k
            if not -1 <= indices[row, k] < limit:
                return _BAD_INDEX, row, k
            total += powers[row, k]

    relays = np.empty(subcarriers, np.int64)
    for k in range(subcarriers):
        relays[k] = 0
    for k in range(subcarriers):
        partner = indices[0, k]
        if partner < 0:
            continue
        if not traits & RELAYS:
            return _PAIR_WITHOUT_RELAY, 0, k
        if not traits & PAIRS_ACROSS and partner != k:
            return _PAIR_ACROSS_SUBCARRIERS, 0, k
        if relays[partner]:
            return _PARTNER_TWICE, 0, k
        if indices[1, k] < 0 or indices[1, k] != indices[2, partner]:
            return _PAIR_USERS, 0, k
        if not traits & BEAMFORMS and powers[1, partner] > 0.0:
            return _SOURCE_BEAMFORMS, 1, partner
        relays[partner] = 1

    for k in range(subcarriers):
        first, second = indices[1, k], indices[2, k]
        if first < 0 and powers[0, k] > 0.0:
            return _POWER_WHILE_IDLE, 0, k
        if second < 0 and powers[1, k] > 0.0:
            return _POWER_WHILE_IDLE, 1, k
        if not relays[k] and powers[2, k] > 0.0:
            return _RELAY_WITHOUT_PAIR, 2, k
        if traits & ONE_USER and first >= 0 and second >= 0 and first != second:
            return _SLOT_USERS, 0, k
    return (_OVER_BUDGET if total > budget * (1.0 + BUDGET_TOLERANCE) else _FEASIBLE), 0, 0


def _describe(
    rule: int, row: int, k: int, allocation: Allocation, users: int, budget: float, protocol: str
) -> str:
    partners, first, second = allocation._indices
    partner = partners[k]
    power = f"{POWER_NAMES[row]}[{k}] is {allocation._powers[row, k]:g}"
    if rule == _BAD_POWER:
        return f"A power must be finite and not negative, but {power}."
    if rule == _BAD_INDEX:
        kind, count = ("user", users) if row else ("subcarrier", partners.size)
        return (
            f"A {kind} index must be from 0 to {count - 1}, or -1 for none, but "
            f"{INDEX_NAMES[row]}[{k}] is {allocation._indices[row, k]}."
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
    if rule == _SOURCE_BEAMFORMS:
        return (
            f"Under protocol '{protocol}' the source is silent where the relay sends, but {power}."
        )
    if rule == _POWER_WHILE_IDLE:
        return (
            f"An idle subcarrier takes no power, but {INDEX_NAMES[row + 1]}[{k}] is -1 and {power}."
        )
    if rule == _RELAY_WITHOUT_PAIR:
        return f"The relay sends only on paired subcarriers, but no partner is {k} and {power}."
    if rule == _SLOT_USERS:
        return (
            f"Protocol '{protocol}' gives a subcarrier to one user in both slots, but "
            f"user_slot1[{k}] is {first[k]} and user_slot2[{k}] is {second[k]}."
        )
    with np.errstate(over="ignore"):
        total = allocation.total_power
    return f"The total power must be within the budget of {budget:.12g}, but it is {total:.12g}."
