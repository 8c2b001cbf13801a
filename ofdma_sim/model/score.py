"""What an allocation achieves, from the signal model alone. Nothing here knows the solvers."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Floats, Ints
from ..support.errors import InputError
from ..support.jit import kernel
from .allocation import POWER_NAMES, Allocation, check_is_allocation
from .checks import LARGEST, check_range, checked_weights
from .feasibility import broken_rule
from .gains import Gains, links_of
from .protocols import WIDEST


def score(gains: Gains, weights: ArrayLike, allocation: Allocation) -> float:
    """The weighted sum rate of an allocation, in bits per OFDM symbol.

    Each codeword carries ½·log2(1 + SNR). No budget applies here: compare
    `allocation.total_power` with yours.

    Raises:
        InputError: an argument is malformed, or no protocol could send the allocation.
    """
    links = links_of(gains)
    users, subcarriers = gains.su.shape
    weights = checked_weights(weights, users)
    check_is_allocation(allocation)
    if rule := broken_rule(allocation, subcarriers, users, math.inf, WIDEST):
        raise InputError(f"allocation is infeasible. {rule}")
    if allocation._powers.max() > 2 * LARGEST:  # the largest budget, with room for rounding
        for name, powers in zip(POWER_NAMES, allocation._powers, strict=True):
            check_range(name, powers)
    snr = codeword_snr(links, allocation._indices, allocation._powers)
    # An idle subcarrier's -1 picks the last weight, which its SNR of zero cancels.
    return float((weights[allocation._indices[1:]] * np.log1p(snr)).sum() / math.log(4))


@kernel
def codeword_snr(links: Floats, indices: Ints, powers: Floats) -> Floats:
    """The SNR of each codeword of a feasible allocation, [2, K].

    Row 0 holds the codewords that start on first-slot subcarrier k, and row 1 those sent directly
    in the second slot; the other entries are 0. A direct codeword has su·p. One relayed on l must
    be decoded by the relay, and by the user, who combines both slots:

        min(sr[k]·p1,  su[u,k]·p1 + (√(su[u,l]·p2) + √(ru[u,l]·pr))²)
    """
    users, subcarriers = links.shape[0] // 2, links.shape[1]
    snr = np.empty((2, subcarriers), np.float64)
    for slot in range(2):
        for k in range(subcarriers):
            user = indices[1 + slot, k]
            snr[slot, k] = links[1 + user, k] * powers[slot, k] if user >= 0 else 0.0
    for k in range(subcarriers):
        partner, user = indices[0, k], indices[1, k]
        if partner >= 0:
            from_relay = links[1 + users + user, partner] * powers[2, partner]
            amplitude = math.sqrt(snr[1, partner]) + math.sqrt(from_relay)
            at_relay, at_user = links[0, k] * powers[0, k], snr[0, k] + amplitude * amplitude
            snr[0, k] = at_relay if at_relay < at_user else at_user
            snr[1, partner] = 0.0
    return snr
