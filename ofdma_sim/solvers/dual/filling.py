"""The best powers where all power has one price: water-filling, and the split within each pair."""

import numpy as np

from ...model.allocation import PARTNER, RELAY, SOURCE_SLOT1, SOURCE_SLOT2, USER_SLOT1, USER_SLOT2
from ...model.links import LinkRows
from ...model.pair_gain import pair_gain, pair_shares
from ...model.protocols import BEAMFORMS
from ...support.arrays import Floats, Ints
from ...support.jit import kernel, subkernel
from ...support.jit_reductions import greater, lesser, plus

_SUM_ROUNDING = 1e-11  # more than the relative error of a sum over the widest carrier
_LAST_DIGIT = 2.0**-53
# Of a pair's power, for each slot. It is too little to show in a sum, and keeps the power of a far
# stronger hop from rounding to zero, which would break the pair.
_LEAST_SHARE = 1e-100


@kernel
def fill_powers(
    links: Floats,
    rows: LinkRows,
    weights: Floats,
    power: float,
    traits: int,
    indices: Ints,
    relay: Ints,
) -> Floats:
    """Water-fill the codewords of any feasible `indices`, and idle those that get nothing.

    `relay` is as for `split_pairs`.
    """
    subcarriers, powers = rows.subcarriers, np.empty(indices.shape)
    codewords = np.empty((3, 2 * subcarriers))
    weight, onset, share = codewords[0], codewords[1], codewords[2]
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
            onset[i] = 1.0 / abs(weight[i] * links[rows.su + user, k] * power)
    for k in range(subcarriers):
        partner, user = indices[PARTNER, k], indices[USER_SLOT1, k]
        if partner >= 0:
            if relay[partner] < 0:
                relay[partner] = _best_relay(links, rows, traits, user, k, partner)
            gain = _gain_through(relay[partner], links, rows, traits, user, k, partner)
            onset[k] = 1.0 / abs(weight[k] * gain * power)
            onset[subcarriers + partner] = np.inf
    fill_to_level(weight, onset, share)
    for k in range(subcarriers):
        powers[SOURCE_SLOT1, k] = power * share[k]
        powers[SOURCE_SLOT2, k] = power * share[subcarriers + k]
    split_pairs(links, rows, traits, indices, relay, powers)
    return powers


@subkernel
def fill_to_level(weight: Floats, onset: Floats, share: Floats) -> float:
    """Set share = weight·max(level − onset, 0), summing to 1, and return that level.

    A channel of gain G takes power above its onset, 1/(weight·G), which is inf where it is of no
    use. Where all are, the level is inf and no share is given.

    Depths are measured from the highest onset under water, so that a budget far smaller than the
    onsets is not lost to rounding.
    """
    ceiling = np.inf
    for i in range(len(onset)):
        ceiling = lesser(ceiling, onset[i] + 1.0 / weight[i])
        share[i] = 0.0
    if ceiling == np.inf:
        return ceiling
    while True:
        top = width = needed = 0.0
        for i in range(len(onset)):
            top = greater(top, onset[i] if onset[i] <= ceiling else 0.0)
        for i in range(len(onset)):
            w, below = weight[i], top - onset[i]
            width = plus(width, w if below >= 0.0 else 0.0)
            needed = plus(needed, w * below if below >= 0.0 else 0.0)
        depth = (1.0 - needed) / width
        if not depth < 0.0:
            break
        # Newton's step, lengthened to drop the top channel and shortened to allow for rounding.
        ceiling, below_top = top * (1.0 + _SUM_ROUNDING) + depth, top * (1.0 - _LAST_DIGIT)
        ceiling = ceiling if ceiling < below_top else below_top
    for i in range(len(onset)):
        share[i] = weight[i] * (top - onset[i] + depth) if onset[i] <= top else 0.0
    return top + depth


@kernel
def split_pairs(
    links: Floats, rows: LinkRows, traits: int, indices: Ints, relay: Ints, powers: Floats
) -> None:
    """Turn a power per codeword, in the source's rows, into the three power vectors, in place.

    Whatever has no power becomes idle and unpaired. `relay` is an allocation's, and a pair for
    which it holds -1 gets its best relay.
    """
    for k in range(rows.subcarriers):
        powers[RELAY, k] = 0.0
        if indices[USER_SLOT2, k] < 0 or not powers[SOURCE_SLOT2, k] > 0.0:
            indices[USER_SLOT2, k], powers[SOURCE_SLOT2, k] = -1, 0.0
    for k in range(rows.subcarriers):
        partner, user, power = indices[PARTNER, k], indices[USER_SLOT1, k], powers[SOURCE_SLOT1, k]
        if user < 0 or not power > 0.0:
            indices[PARTNER, k], indices[USER_SLOT1, k], powers[SOURCE_SLOT1, k] = -1, -1, 0.0
            if partner >= 0:
                indices[USER_SLOT2, partner], powers[SOURCE_SLOT2, partner] = -1, 0.0
                relay[partner] = -1
        elif partner >= 0:
            if relay[partner] < 0:
                relay[partner] = _best_relay(links, rows, traits, user, k, partner)
            sr, su = links[rows.sr + relay[partner], k], links[rows.su + user, k]
            source, ru = _second_hops(relay[partner], links, rows, traits, user, partner)
            hop, indices[USER_SLOT2, partner] = source + ru, user
            powers[SOURCE_SLOT2, partner] = 0.0
            if sr > su and hop > su:
                first, second = pair_shares(sr, su, hop)
                first, second = max(first, _LEAST_SHARE), max(second, _LEAST_SHARE)
                powers[SOURCE_SLOT1, k] = power * first
                powers[SOURCE_SLOT2, partner] = power * (second * (source / hop))
                powers[RELAY, partner] = power * (second * (ru / hop))


@subkernel
def _best_relay(links: Floats, rows: LinkRows, traits: int, user: int, k: int, partner: int) -> int:
    best, highest = 0, 0.0
    for relay in range(rows.relays if rows.relays > 1 else 0):
        gain = _gain_through(relay, links, rows, traits, user, k, partner)
        if gain > highest:
            best, highest = relay, gain
    return best


@subkernel
def _gain_through(
    relay: int, links: Floats, rows: LinkRows, traits: int, user: int, k: int, partner: int
) -> float:
    source, ru = _second_hops(relay, links, rows, traits, user, partner)
    gain: float = pair_gain(links[rows.sr + relay, k], links[rows.su + user, k], source + ru)
    return gain


@subkernel
def _second_hops(
    relay: int, links: Floats, rows: LinkRows, traits: int, user: int, partner: int
) -> tuple[float, float]:
    """The gains of the source and of the relay, which share the second slot in that proportion."""
    source = links[rows.su + user, partner] if traits & BEAMFORMS else 0.0
    return source, links[rows.ru + relay * rows.users + user, partner]
