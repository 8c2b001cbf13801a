"""The rules that an allocation must keep."""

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
    powers_of,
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
    _SOURCE_BEAMFORMS,
    _POWER_WHILE_IDLE,
    _RELAY_WITHOUT_PAIR,
    _SLOT_USERS,
    _OVER_LIMIT,
    _OVER_BUDGET,
) = range(13)


def violation(allocation: Allocation, rows: LinkRows, constraints: Constraints) -> str | None:
    """A sentence on the first rule that `allocation` breaks, or None where it is feasible."""
    indices, powers, protocol = indices_of(allocation), powers_of(allocation), constraints.protocol
    if (size := indices.shape[1]) != rows.subcarriers:
        return f"The allocation has {size} subcarriers, but the system has {rows.subcarriers}."
    rule, row, k = _first_fault(
        indices, powers, rows.users, constraints.power, constraints.limits, traits_of(protocol)
    )
    if rule == _FEASIBLE:
        return None
    if rule in (_OVER_LIMIT, _OVER_BUDGET):
        return _describe_excess(rule, row, allocation, constraints)
    return _describe(rule, row, k, allocation, rows.users, protocol)


@kernel
def _first_fault(
    indices: Ints, powers: Floats, users: int, budget: float, limits: tuple[float, ...], traits: int
) -> tuple[int, int, int]:
    """The rule, the row of the table and the subcarrier. No index is used before it is checked."""
    subcarriers = indices.shape[1]
    total, over_limit = 0.0, -1
    for row in range(3):
        count, spent = subcarriers if row == PARTNER else users, 0.0
        for k in range(subcarriers):
            if not 0.0 <= powers[row, k] < np.inf:
                return _BAD_POWER, row, k
            if not -1 <= indices[row, k] < count:
                return _BAD_INDEX, row, k
            spent += powers[row, k]
        total += spent
        if spent > limits[row] * (1.0 + BUDGET_TOLERANCE):
            over_limit = row

    relays = np.empty(subcarriers, np.int64)
    for k in range(subcarriers):
        relays[k] = 0
    for k in range(subcarriers):
        partner = indices[PARTNER, k]
        if partner < 0:
            continue
        if not traits & RELAYS:
            return _PAIR_WITHOUT_RELAY, PARTNER, k
        if not traits & PAIRS_ACROSS and partner != k:
            return _PAIR_ACROSS_SUBCARRIERS, PARTNER, k
        if relays[partner]:
            return _PARTNER_TWICE, PARTNER, k
        if indices[USER_SLOT1, k] < 0 or indices[USER_SLOT1, k] != indices[USER_SLOT2, partner]:
            return _PAIR_USERS, PARTNER, k
        if not traits & BEAMFORMS and powers[SOURCE_SLOT2, partner] > 0.0:
            return _SOURCE_BEAMFORMS, SOURCE_SLOT2, partner
        relays[partner] = 1

    for k in range(subcarriers):
        first, second = indices[USER_SLOT1, k], indices[USER_SLOT2, k]
        if first < 0 and powers[SOURCE_SLOT1, k] > 0.0:
            return _POWER_WHILE_IDLE, SOURCE_SLOT1, k
        if second < 0 and powers[SOURCE_SLOT2, k] > 0.0:
            return _POWER_WHILE_IDLE, SOURCE_SLOT2, k
        if not relays[k] and powers[RELAY, k] > 0.0:
            return _RELAY_WITHOUT_PAIR, RELAY, k
        if traits & ONE_USER and first >= 0 and second >= 0 and first != second:
            return _SLOT_USERS, PARTNER, k
    if over_limit >= 0:
        return _OVER_LIMIT, over_limit, 0
    return (_OVER_BUDGET if total > budget * (1.0 + BUDGET_TOLERANCE) else _FEASIBLE), 0, 0


def _describe(
    rule: int, row: int, k: int, allocation: Allocation, users: int, protocol: str
) -> str:
    partners, first, second = indices_of(allocation)
    partner = partners[k]
    power = f"{POWER_NAMES[row]}[{k}] is {powers_of(allocation)[row, k]:g}"
    if rule == _BAD_POWER:
        return f"A power must be finite and not negative, but {power}."
    if rule == _BAD_INDEX:
        kind, count = ("subcarrier", partners.size) if row == PARTNER else ("user", users)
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


def _describe_excess(rule: int, row: int, allocation: Allocation, constraints: Constraints) -> str:
    with np.errstate(over="ignore"):
        total, spent = allocation.total_power, powers_of(allocation)[row].sum()
    if rule == _OVER_BUDGET:
        budget = constraints.power
        return (
            f"The total power must be within the budget of {budget:.12g}, but it is {total:.12g}."
        )
    whose, name = (
        ("The relay's power", "relay_limit")
        if row == RELAY
        else ("The source's power in each slot", "source_limit")
    )
    return (
        f"{whose} must be within its limit ({name}) of {constraints.limits[row]:.12g}, "
        f"but {POWER_NAMES[row]} sums to {spent:.12g}."
    )
