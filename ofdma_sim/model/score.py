"""What an allocation achieves, from the signal model alone. Nothing here knows the solvers."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Floats, Ints
from ..support.errors import InputError
from ..support.jit import kernel
from .allocation import (
    PARTNER,
    POWER_NAMES,
    RELAY,
    SLOT1,
    SLOT2,
    SOURCE_SLOT1,
    USER_SLOT1,
    Allocation,
    check_is_allocation,
    indices_of,
    powers_of,
)
from .checks import (
    LARGEST,
    check_range,
    checked_limit,
    checked_max_rates,
    checked_relay_limit,
    checked_weights,
)
from .constraints import Constraints
from .feasibility import violation
from .gains import Gains, layout_of, links_of
from .in_use import links_in_use
from .links import LinkRows, rows_of
from .pair_gain import pair_snr
from .rates import Rates, RateTable, rate_table, steps_of


def score(
    gains: Gains,
    weights: ArrayLike,
    allocation: Allocation,
    *,
    source_limit: float | None = None,
    relay_limit: ArrayLike | None = None,
    rates: Rates = "shannon",
    max_rates: ArrayLike | None = None,
) -> float:
    """The weighted sum rate of an allocation, in bits per OFDM symbol.

    Each codeword carries ½·log2(1 + SNR), or under a table half the efficiency of the highest step
    that its SNR meets. The keywords are those of `solve`. No shared budget applies here: compare
    `allocation.total_power` with yours.

    Raises:
        InputError: an argument is malformed, no protocol could send the allocation, or it breaks
            a limit that is given.
    """
    links, rows = links_of(gains), layout_of(gains)
    users = gains.users
    weights = checked_weights(weights, users)
    check_is_allocation(allocation)
    limits = Constraints(
        source_limit=checked_limit(source_limit, "source_limit"),
        relay_limit=checked_relay_limit(relay_limit, rows.relays),
    )
    if rule := violation(allocation, rows, limits):
        raise InputError(f"allocation is infeasible. {rule}")
    if powers_of(allocation).max() > 2 * LARGEST:  # the largest budget, with room for rounding
        for name, powers in zip(POWER_NAMES, powers_of(allocation), strict=True):
            check_range(name, powers)
    links = links_in_use(links, rows, allocation)
    achieved = user_rates(links, allocation, rate_table(rates), np.ones(users))
    if max_rates is not None:
        achieved = np.minimum(achieved, checked_max_rates(max_rates, users))
    return float(weights @ achieved)


def user_rates(
    links: Floats, allocation: Allocation, table: RateTable | None, margins: Floats
) -> Floats:
    """Each user's rate in bits per OFDM symbol, where `margins` multiply the users' SNRs.

    Like `codeword_snrs`, it takes the links of one relay, such as `links_in_use`.
    """
    rates, sent = np.zeros(len(margins)), (indices_of(allocation), powers_of(allocation))
    _add_rates(links, (*rows_of(links),), *sent, margins, *steps_of(table), rates)
    return rates


@kernel
def _add_rates(
    links: Floats,
    layout: tuple[int, ...],
    indices: Ints,
    powers: Floats,
    margins: Floats,
    efficiencies: Floats,
    needed: Floats,
    rates: Floats,
) -> None:
    snr = codeword_snrs(links, LinkRows(*layout), indices, powers)
    for slot in range(2):
        for k in range(snr.shape[1]):
            user = indices[USER_SLOT1 + slot, k]
            if user >= 0 and snr[slot, k] > 0.0:
                usable = snr[slot, k] * margins[user]
                efficiency = 0.0 if len(needed) else math.log1p(usable) / math.log(2.0)
                for step in range(len(needed)):
                    efficiency = efficiencies[step] if needed[step] <= usable else efficiency
                rates[user] += efficiency / 2


@kernel
def codeword_snrs(links: Floats, rows: LinkRows, indices: Ints, powers: Floats) -> Floats:
    """The SNR of each codeword of a feasible allocation, [2, K].

    Row SLOT1 holds the codewords that start on first-slot subcarrier k, and row SLOT2 those sent
    directly in the second slot; the other entries are 0.
    """
    snr = np.empty((2, rows.subcarriers), np.float64)
    for slot in range(2):
        for k in range(rows.subcarriers):
            user, power = indices[USER_SLOT1 + slot, k], powers[SOURCE_SLOT1 + slot, k]
            snr[slot, k] = links[rows.su + user, k] * power if user >= 0 else 0.0
    for k in range(rows.subcarriers):
        partner, user = indices[PARTNER, k], indices[USER_SLOT1, k]
        if partner >= 0:
            at_relay = links[rows.sr, k] * powers[SOURCE_SLOT1, k]
            from_relay = links[rows.ru + user, partner] * powers[RELAY, partner]
            snr[SLOT1, k] = pair_snr(at_relay, snr[SLOT1, k], snr[SLOT2, partner], from_relay)
            snr[SLOT2, partner] = 0.0
    return snr
