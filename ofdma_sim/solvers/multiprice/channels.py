"""The channels that a fixed pairing offers, and what each earns at the prices.

At given prices the problem falls apart into K subproblems. Subproblem k is first-slot subcarrier k
with its partner, and carries either a direct codeword in each slot, or one relayed codeword. Every
channel's floor is written as a pair's, which lets one loop price them all.
"""

from typing import NamedTuple

import numpy as np

from ...model.allocation import (
    PARTNER,
    RELAY,
    SLOT1,
    SLOT2,
    SOURCE_SLOT1,
    SOURCE_SLOT2,
    USER_SLOT1,
    USER_SLOT2,
)
from ...model.pair_gain import pair_floor, shortfall_of
from ...model.protocols import BEAMFORMS, RELAYS
from ...support.arrays import Floats, Ints
from ...support.jit import allocating, inlined, subkernel
from ...support.jit_reductions import greater
from ..pricing.problem import (
    DIRECT,
    FORWARDER,
    MODE,
    NEGLIGIBLE,
    PAIRING,
    RELAYED,
    USER,
    allows,
    floor_of,
)
from ..pricing.profit import capped_profit, has_table, snr_range
from ..pricing.vectors import least_of, set_all
from .instance import (
    SNR_ROUNDING,
    Instance,
    Prices,
    has_caps,
    longest_reach,
    price_power,
    priced_weight,
    relays_in_use,
)

# The kinds of channel. A pair that leaves its second slot silent matters only where it must pair.
# Each relay has a block of its own for those two: see `_block_of`.
DIRECT_SLOT1, DIRECT_SLOT2, PAIR, SILENT_PAIR = range(4)


class Channels(NamedTuple):
    """Each table is [candidates, blocks·K], with subproblem k's channel at block·K + k."""

    partner: Ints  # [K]: a permutation
    offered: Ints  # [K]: the partner that the tables are for, or -1
    forwarder: Ints  # [blocks·K]: the channel's relay, as a transmitter
    user: Ints
    first: Floats  # the first slot's power for an SNR of 1; inf for what is useless or not allowed
    shortfall: Floats
    source: Floats  # this and the next are gains in the second slot
    relay: Floats
    cap: Floats  # on the rate under a table, and on the SNR under Shannon's rates
    least_snr: Floats  # of a step
    most_snr: Floats
    weight: Floats  # this and the rest depend on the prices
    floor: Floats
    profit: Floats
    best: Floats  # [blocks·K]: the highest profit of any candidate
    per_relay: Floats  # [blocks·K]: one over the price of the forwarder


@allocating
def new_channels(partner: Ints, candidates: int, relays: int, silent_pairs: bool) -> Channels:
    size, blocks = len(partner), PAIR + (2 if silent_pairs else 1) * relays
    width = blocks * size
    offered, forwarder = np.empty(size, np.int64), np.empty(width, np.int64)
    set_all(offered, -1)
    for block in range(blocks):
        own = (block - PAIR) % relays if block > PAIR else 0
        set_all(forwarder[block * size : (block + 1) * size], RELAY + own)
    user, fixed = np.empty((candidates, width), np.int64), np.empty((7, candidates, width))
    first, shortfall, source, relay = fixed[0], fixed[1], fixed[2], fixed[3]
    cap, least_snr, most_snr = fixed[4], fixed[5], fixed[6]
    weight, floor, profit = np.empty(user.shape), np.empty(user.shape), np.empty(user.shape)
    offer = user, first, shortfall, source, relay, cap, least_snr, most_snr
    priced = weight, floor, profit, np.empty(width), np.empty(width)
    return Channels(partner, offered, forwarder, *offer, *priced)


@inlined
def _block_of(kind: int, relay: int, relays: int) -> int:
    return kind if kind < PAIR else PAIR + (kind - PAIR) * relays + relay


@subkernel
def offer_all(instance: Instance, channels: Channels) -> None:
    """Make every user a candidate wherever the ranges allow it."""
    ranges, subcarriers = instance.ranges, len(channels.partner)
    for k in range(subcarriers):
        mate = channels.partner[k]
        if channels.offered[k] == mate:
            continue
        channels.offered[k] = mate
        direct1 = allows(ranges, SLOT1, MODE, k, DIRECT)
        direct2 = allows(ranges, SLOT2, MODE, mate, DIRECT)
        for u in range(len(channels.user)):
            first, second = allows(ranges, SLOT1, USER, k, u), allows(ranges, SLOT2, USER, mate, u)
            _offer(instance, channels, u, DIRECT_SLOT1, k, u, 0, first and direct1)
            _offer(instance, channels, u, DIRECT_SLOT2, k, u, 0, second and direct2)
        for r in range(relays_in_use(instance)):
            pairs = _may_pair(ranges, SLOT1, k, mate, r) and _may_pair(ranges, SLOT2, mate, k, r)
            for u in range(len(channels.user)):
                served = allows(ranges, SLOT1, USER, k, u) and allows(ranges, SLOT2, USER, mate, u)
                helps = _offer(instance, channels, u, PAIR, k, u, r, served and pairs)
                if len(ranges):
                    _offer(instance, channels, u, SILENT_PAIR, k, u, r, helps)


@subkernel
def _may_pair(ranges: Ints, slot: int, k: int, mate: int, relay: int) -> bool:
    relayed = allows(ranges, slot, MODE, k, RELAYED) and allows(ranges, slot, FORWARDER, k, relay)
    return relayed and allows(ranges, slot, PAIRING, k, mate)


@subkernel
def offer_shortlist(instance: Instance, users: Ints, channels: Channels) -> None:
    for c in range(len(channels.user)):
        for k in range(len(channels.partner)):
            _offer(instance, channels, c, DIRECT_SLOT1, k, users[DIRECT_SLOT1, c, k], 0, True)
        for k, mate in enumerate(channels.partner):
            _offer(instance, channels, c, DIRECT_SLOT2, k, users[DIRECT_SLOT2, c, mate], 0, True)
        for r in range(relays_in_use(instance)):
            for k in range(len(channels.partner)):
                _offer(instance, channels, c, PAIR, k, users[PAIR + r, c, k], r, True)


@subkernel
def offer_plan(instance: Instance, plan: Ints, relay: Ints, channels: Channels) -> None:
    """Make the users of `plan`, an allocation's indices, the only candidates.

    A pair goes through its `relay`, or through any where that is -1.
    """
    for k, mate in enumerate(channels.partner):
        paired, user, second = plan[PARTNER, k] >= 0, plan[USER_SLOT1, k], plan[USER_SLOT2, mate]
        _offer(instance, channels, 0, DIRECT_SLOT1, k, user, 0, not paired)
        _offer(instance, channels, 0, DIRECT_SLOT2, k, second, 0, not paired)
        for r in range(instance.rows.relays):
            forwards = paired and (relay[mate] < 0 or relay[mate] == r)
            _offer(instance, channels, 0, PAIR, k, user, r, forwards)
            _offer(instance, channels, 0, SILENT_PAIR, k, user, r, forwards)


@inlined
def _offer(
    instance: Instance,
    channels: Channels,
    candidate: int,
    kind: int,
    k: int,
    user: int,
    r: int,
    allowed: bool,
) -> bool:
    """Describe one channel, through relay r if it is a pair, and say whether it is of any use."""
    links, rows, curve, limit = instance.links, instance.rows, instance.curve, instance.limit
    u, mate = user if user >= 0 else 0, channels.partner[k]
    sr, su = links[rows.sr + r, k], links[rows.su + u, k]
    source, relay = links[rows.su + u, mate] * limit[SOURCE_SLOT2], 0.0
    first, shortfall, reach = 0.0, 0.0, curve.reach[r, u, k]
    if kind == DIRECT_SLOT2:
        shortfall, reach = 1.0, source * curve.margin[u] * SNR_ROUNDING
        allowed &= source > NEGLIGIBLE
    elif kind == PAIR:
        source = source if instance.traits & BEAMFORMS else 0.0
        relay = links[rows.ru + r * rows.users + u, mate] * limit[RELAY + r]
        first, shortfall = floor_of(sr * limit[SOURCE_SLOT1]), shortfall_of(sr, su)
        allowed &= instance.traits & RELAYS != 0 and sr > su and source + relay > NEGLIGIBLE
    else:
        snr = (sr if kind == SILENT_PAIR and sr < su else su) * limit[SOURCE_SLOT1]
        first, source, alone = floor_of(snr), 1.0, snr * curve.margin[u] * SNR_ROUNDING
        reach = max(alone, longest_reach(curve, u, k))  # a pair may take part of its SNR this way
    allowed &= user >= 0 and instance.weight[u] > 0.0 and first < np.inf

    i, scale = _block_of(kind, r, rows.relays) * len(channels.partner) + k, 1.0 / curve.margin[u]
    channels.user[candidate, i] = u
    channels.first[candidate, i] = first * scale if allowed else np.inf
    channels.shortfall[candidate, i] = shortfall * scale if allowed else 0.0
    channels.source[candidate, i], channels.relay[candidate, i] = source if allowed else 1.0, relay
    channels.cap[candidate, i] = curve.cap[u] if has_table(curve) else curve.cap_snr[u]
    slot, start = (SLOT2, mate) if kind == DIRECT_SLOT2 else (SLOT1, k)
    least, most = snr_range(curve, instance.ranges, slot, start, reach)
    channels.least_snr[candidate, i], channels.most_snr[candidate, i] = least, most
    channels.weight[candidate, i] = instance.weight[u]
    return allowed


@subkernel
def set_profits(instance: Instance, prices: Prices, channels: Channels) -> None:
    """Price every channel. Under a table, a profit is that of the best step, and may be a loss."""
    curve, best, size = instance.curve, channels.best, len(channels.partner)
    price_power(instance, prices)
    price1 = prices.of_power[SOURCE_SLOT1]
    per_source, per_relay = 1.0 / prices.of_power[SOURCE_SLOT2], channels.per_relay
    for i in range(0, len(best), size):
        set_all(per_relay[i : i + size], 1.0 / prices.of_power[channels.forwarder[i]])
    set_all(best, -np.inf)
    for c in range(len(channels.user)):
        weight, floor, profit = channels.weight[c], channels.floor[c], channels.profit[c]
        first, shortfall, cap = channels.first[c], channels.shortfall[c], channels.cap[c]
        source, relay = channels.source[c], channels.relay[c]
        for i in range(len(best) if has_caps(prices) else 0):
            weight[i] = priced_weight(instance, prices, channels.user[c, i])
        for i in range(len(best)):
            beam = source[i] * per_source + relay[i] * per_relay[i]  # see `beam_powers`
            floor[i] = pair_floor(price1 * first[i], shortfall[i], 1.0 / beam)
        if not has_table(curve):
            for i in range(len(best)):
                profit[i] = weight[i] * capped_profit(floor[i] / weight[i], cap[i])
        else:
            for start in range(0, len(best), size):
                _price_steps(instance, channels, c, slice(start, start + size))
        for i in range(len(best)):
            best[i] = greater(best[i], profit[i])


@inlined
def _price_steps(instance: Instance, channels: Channels, c: int, part: slice) -> None:
    """Set the profit of the best step on a part of candidate c's channels."""
    weight, floor, cap = channels.weight[c][part], channels.floor[c][part], channels.cap[c][part]
    least, most = channels.least_snr[c][part], channels.most_snr[c][part]
    rates, snrs, profit = (
        instance.curve.step_rate,
        instance.curve.step_snr,
        channels.profit[c][part],
    )
    heaviest, lowest = 0.0, least_of(floor) if len(instance.ranges) == 0 else 0.0
    for i in range(len(profit)):
        heaviest, profit[i] = greater(heaviest, weight[i]), -np.inf
    for step in range(1, len(snrs)):
        rate, snr = rates[step], snrs[step]
        if step > 1 and heaviest * (rate - rates[step - 1]) < lowest * (snr - snrs[step - 1]):
            continue  # the step below earns more on every channel
        for i in range(len(profit)):
            offer = weight[i] * (rate if rate < cap[i] else cap[i]) - floor[i] * snr
            allowed = (least[i] <= snr) & (snr <= most[i])
            profit[i] = greater(profit[i], offer if allowed else -np.inf)
