"""How a pair best divides its power, where all power has one price."""

from ..model.allocation import PARTNER, RELAY, SOURCE_SLOT1, SOURCE_SLOT2, USER_SLOT1, USER_SLOT2
from ..model.gains import SR, SU
from ..model.protocols import BEAMFORMS
from ..support.arrays import Floats, Ints
from ..support.jit import subkernel

# Of a pair's power, for each slot. It is too little to show in a sum, and keeps the power of a far
# stronger hop from rounding to zero, which would break the pair.
_LEAST_SHARE = 1e-100


@subkernel
def split_pairs(links: Floats, traits: int, indices: Ints, powers: Floats) -> None:
    """Turn a power per codeword, in the source's rows, into the three power vectors, in place.

    Whatever has no power becomes idle and unpaired.
    """
    subcarriers = links.shape[1]
    for k in range(subcarriers):
        powers[RELAY, k] = 0.0
        if indices[USER_SLOT2, k] < 0 or not powers[SOURCE_SLOT2, k] > 0.0:
            indices[USER_SLOT2, k], powers[SOURCE_SLOT2, k] = -1, 0.0
    for k in range(subcarriers):
        partner, user, power = indices[PARTNER, k], indices[USER_SLOT1, k], powers[SOURCE_SLOT1, k]
        if user < 0 or not power > 0.0:
            indices[PARTNER, k], indices[USER_SLOT1, k], powers[SOURCE_SLOT1, k] = -1, -1, 0.0
            if partner >= 0:
                indices[USER_SLOT2, partner], powers[SOURCE_SLOT2, partner] = -1, 0.0
        elif partner >= 0:
            _, first, source, relay = best_split(links, traits, user, k, partner)
            indices[USER_SLOT2, partner] = user
            powers[SOURCE_SLOT1, k] = power * first
            powers[SOURCE_SLOT2, partner] = power * source
            powers[RELAY, partner] = power * relay


@subkernel
def best_split(
    links: Floats, traits: int, user: int, k: int, partner: int
) -> tuple[float, float, float, float]:
    """A pair's gain, and the shares of its power for slot 1, the source in slot 2 and the relay.

    With second-hop gain S, the relay and the user have equal SNRs when the slots share the power
    as S to sr − su. The two transmitters share the second slot's in proportion to their gains.
    """
    sr, su = links[SR, k], links[SU + user, k]
    source = links[SU + user, partner] if traits & BEAMFORMS else 0.0
    relay = links[SU + links.shape[0] // 2 + user, partner]
    hop = source + relay
    if sr <= su or hop <= su:
        return (sr if sr < su else su), 1.0, 0.0, 0.0
    total = sr - su + hop
    first, second = hop / total, (sr - su) / total
    gain = sr * first if sr < hop else hop * (sr / total)
    first = first if first > _LEAST_SHARE else _LEAST_SHARE
    second = second if second > _LEAST_SHARE else _LEAST_SHARE
    return gain, first, second * (source / hop), second * (relay / hop)
