"""The best powers for a given pairing and given users."""

import numpy as np
from numpy.typing import ArrayLike

from ..model.allocation import INDEX_NAMES, Allocation, indices_of, wrap_allocation
from ..model.checks import checked_power, checked_weights, index_array
from ..model.feasibility import broken_rule
from ..model.gains import Gains, links_of
from ..model.protocols import BEAMFORMS, ProtocolName, traits_of
from ..support.arrays import Floats, Ints
from ..support.errors import InputError
from ..support.jit import kernel, subkernel
from .water_level import pour

# Of a pair's power, for each slot. It is too little to show in a sum, and keeps the power of a far
# stronger hop from rounding to zero, which would break the pair.
_LEAST_SHARE = 1e-100


def water_fill(
    gains: Gains,
    weights: ArrayLike,
    power: float,
    partner: ArrayLike,
    user_slot1: ArrayLike,
    user_slot2: ArrayLike,
    protocol: ProtocolName = "proposed",
) -> Allocation:
    """Complete a pairing and a choice of users with the powers that maximise the WSR.

    The budget is water-filled over the codewords, and each pair's part is split in the best way
    between the slots and the transmitters. Subcarriers that get no power come back idle and
    unpaired. The three index arrays are those of `Allocation`.

    Raises:
        InputError: an argument is malformed, or the indices break a rule of the protocol.
    """
    links_of(gains)
    traits_of(protocol)
    users, subcarriers = gains.su.shape
    weights, power = checked_weights(weights, users), checked_power(power)
    chosen = Allocation.idle(subcarriers)
    for name, values in zip(INDEX_NAMES, (partner, user_slot1, user_slot2), strict=True):
        setattr(chosen, name, index_array(name, values))
    if rule := broken_rule(chosen, subcarriers, users, power, protocol):
        raise InputError(rule)
    return fill(gains, weights, power, protocol, indices_of(chosen))


def fill(
    gains: Gains, weights: Floats, power: float, protocol: ProtocolName, indices: Ints
) -> Allocation:
    """`water_fill` without its checks. `indices`, int64 [3, K], must be feasible, and is copied."""
    indices, powers = indices.copy(), np.empty(indices.shape)
    _fill(links_of(gains), weights.copy(), float(power), traits_of(protocol), indices, powers)
    return wrap_allocation(indices, powers)


def split(
    gains: Gains, protocol: ProtocolName, indices: Ints, codeword_powers: Floats
) -> Allocation:
    """Give each codeword the caller's power, and split each pair's in the best way. Unchecked.

    `codeword_powers` is [2, K], laid out as `codeword_snr` is. Entries of idle subcarriers, and of
    second-slot subcarriers that are paired, are ignored.
    """
    indices, powers = indices.copy(), np.empty(indices.shape)
    powers[:2] = codeword_powers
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
            user = indices[1 + slot, k]
            if user >= 0 and weights[user] > heaviest:
                heaviest = weights[user]
    for slot in range(2):
        for k in range(subcarriers):
            user, i = indices[1 + slot, k], slot * subcarriers + k
            weight[i] = weights[user] / heaviest if user >= 0 and weights[user] > 0.0 else 0.0
            onset[i] = 1.0 / abs(weight[i] * links[1 + user, k] * power)
    for k in range(subcarriers):
        if indices[0, k] >= 0:
            gain = _best_split(links, traits, indices[1, k], k, indices[0, k])[0]
            onset[k] = 1.0 / abs(weight[k] * gain * power)
            onset[subcarriers + indices[0, k]] = np.inf
    pour(weight, onset, share)
    for k in range(subcarriers):
        powers[0, k], powers[1, k] = power * share[k], power * share[subcarriers + k]
    split_pairs(links, traits, indices, powers)


@kernel
def _split(links: Floats, traits: int, indices: Ints, powers: Floats) -> None:
    split_pairs(links, traits, indices, powers)


@subkernel
def split_pairs(links: Floats, traits: int, indices: Ints, powers: Floats) -> None:
    """Turn a power per codeword, in rows 0 and 1, into the three power vectors, in place.

    Whatever has no power becomes idle and unpaired.
    """
    subcarriers = links.shape[1]
    for k in range(subcarriers):
        powers[2, k] = 0.0
        if indices[2, k] < 0 or not powers[1, k] > 0.0:
            indices[2, k], powers[1, k] = -1, 0.0
    for k in range(subcarriers):
        partner, user, power = indices[0, k], indices[1, k], powers[0, k]
        if user < 0 or not power > 0.0:
            indices[0, k], indices[1, k], powers[0, k] = -1, -1, 0.0
            if partner >= 0:
                indices[2, partner], powers[1, partner] = -1, 0.0
        elif partner >= 0:
            _, first, source, relay = _best_split(links, traits, user, k, partner)
            indices[2, partner] = user
            powers[0, k] = power * first
            powers[1, partner] = power * source
            powers[2, partner] = power * relay


@subkernel
def _best_split(
    links: Floats, traits: int, user: int, k: int, partner: int
) -> tuple[float, float, float, float]:
    """A pair's gain, and the shares of its power for slot 1, the source in slot 2 and the relay.

    With second-hop gain S, the relay and the user have equal SNRs when the slots share the power
    as S to sr − su. The two transmitters share the second slot's in proportion to their gains.
    """
    sr, su = links[0, k], links[1 + user, k]
    source = links[1 + user, partner] if traits & BEAMFORMS else 0.0
    relay = links[1 + links.shape[0] // 2 + user, partner]
    hop = source + relay
    if sr <= su or hop <= su:
        return (sr if sr < su else su), 1.0, 0.0, 0.0
    total = sr - su + hop
    first, second = hop / total, (sr - su) / total
    gain = sr * first if sr < hop else hop * (sr / total)
    first = first if first > _LEAST_SHARE else _LEAST_SHARE
    second = second if second > _LEAST_SHARE else _LEAST_SHARE
    return gain, first, second * (source / hop), second * (relay / hop)
