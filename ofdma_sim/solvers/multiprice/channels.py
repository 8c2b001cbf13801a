"""The channels that a fixed pairing offers, and what each earns at the prices.

At given prices the problem falls apart into K subproblems. Subproblem k is first-slot subcarrier k
with its partner, and carries either a direct codeword in each slot, or one relayed codeword. Every
channel's floor is written as a pair's, which lets one loop price them all.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from ...model.allocation import PARTNER, RELAY, SLOT1, SLOT2, SOURCE_SLOT1, SOURCE_SLOT2, USER_SLOT1
from ...model.pair_gain import pair_floor, shortfall_of
from ...model.protocols import BEAMFORMS, RELAYS
from ...support.arrays import Floats, Ints
from ...support.jit import inlined, subkernel
from ...support.jit_reductions import greater
from ..pricing.problem import DIRECT, MODE, NEGLIGIBLE, PAIRING, RELAYED, USER, allows, floor_of
from ..pricing.profit import capped_profit, has_table, snr_range
from ..pricing.vectors import least_of, set_all
from .instance import SNR_ROUNDING, Instance, Prices, has_caps, price_power, priced_weight

# The kinds of channel. A pair that leaves its second slot silent matters only where it must pair.
DIRECT_SLOT1, DIRECT_SLOT2, PAIR, SILENT_PAIR = range(4)


class Channels(NamedTuple):
    """Each table is [candidates, kinds·K], with subproblem k's channel at kind·K + k."""

    partner: Ints  # [K]: a permutation
    offered: Ints  # [K]: the partner that the tables are for, or -1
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
    best: Floats  # [kinds·K]: the highest profit of any candidate


@register_jitable
def new_channels(partner: Ints, candidates: int, kinds: int) -> Channels:
    width, offered = kinds * len(partner), np.empty(len(partner), np.int64)
    set_all(offered, -1)
    user, fixed = np.empty((candidates, width), np.int64), np.empty((7, candidates, width))
    first, shortfall, source, relay = fixed[0], fixed[1], fixed[2], fixed[3]
    cap, least_snr, most_snr = fixed[4], fixed[5], fixed[6]
    weight, floor, profit = np.empty(user.shape), np.empty(user.shape), np.empty(user.shape)
    offer = user, first, shortfall, source, relay, cap, least_snr, most_snr
    return Channels(partner, offered, *offer, weight, floor, profit, np.empty(width))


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
        pairs = _may_pair(ranges, SLOT1, k, mate) and _may_pair(ranges, SLOT2, mate, k)
        for u in range(len(channels.user)):
            first, second = allows(ranges, SLOT1, USER, k, u), allows(ranges, SLOT2, USER, mate, u)
            _offer(instance, channels, u, DIRECT_SLOT1, k, u, first and direct1)
            _offer(instance, channels, u, DIRECT_SLOT2, k, u, second and direct2)
            helps = _offer(instance, channels, u, PAIR, k, u, first and second and pairs)
            if len(ranges):
                _offer(instance, channels, u, SILENT_PAIR, k, u, helps)


@subkernel
def _may_pair(ranges: Ints, slot: int, k: int, mate: int) -> bool:
    return allows(ranges, slot, MODE, k, RELAYED) and allows(ranges, slot, PAIRING, k, mate)


@subkernel
def offer_shortlist(instance: Instance, users: Ints, channels: Channels) -> None:
    for c in range(len(channels.user)):
        for k in range(len(channels.partner)):
            for kind in range(PAIR + 1):
                own = channels.partner[k] if kind == DIRECT_SLOT2 else k
                _offer(instance, channels, c, kind, k, users[kind, c, own], True)


@subkernel
def offer_plan(instance: Instance, plan: Ints, channels: Channels) -> None:
    """Make the users of `plan`, an allocation's indices, the only candidates."""
    for k in range(plan.shape[1]):
        paired, users = plan[PARTNER, k] >= 0, plan[USER_SLOT1:]
        user, second = users[SLOT1, k], users[SLOT2, channels.partner[k]]
        _offer(instance, channels, 0, DIRECT_SLOT1, k, user, not paired)
        _offer(instance, channels, 0, DIRECT_SLOT2, k, second, not paired)
        _offer(instance, channels, 0, PAIR, k, user, paired)
        _offer(instance, channels, 0, SILENT_PAIR, k, user, paired)


@inlined
def _offer(
    instance: Instance,
    channels: Channels,
    candidate: int,
    kind: int,
    k: int,
    user: int,
    allowed: bool,
) -> bool:
    """Describe one channel, and say whether it is of any use."""
    links, rows, curve, limit = instance.links, instance.rows, instance.curve, instance.limit
    u, mate = user if user >= 0 else 0, channels.partner[k]
    sr, su = links[rows.sr, k], links[rows.su + u, k]
    source, relay = links[rows.su + u, mate] * limit[SOURCE_SLOT2], 0.0
    first, shortfall, reach = 0.0, 0.0, curve.reach[u, k]
    if kind == DIRECT_SLOT2:
        shortfall, reach = 1.0, source * curve.margin[u] * SNR_ROUNDING
        allowed &= source > NEGLIGIBLE
    elif kind == PAIR:
        source = source if instance.traits & BEAMFORMS else 0.0
        relay = links[rows.ru + u, mate] * limit[RELAY]
        first, shortfall = floor_of(sr * limit[SOURCE_SLOT1]), shortfall_of(sr, su)
        allowed &= instance.traits & RELAYS != 0 and sr > su and source + relay > NEGLIGIBLE
    else:
        snr = (sr if kind == SILENT_PAIR and sr < su else su) * limit[SOURCE_SLOT1]
        first, source, alone = floor_of(snr), 1.0, snr * curve.margin[u] * SNR_ROUNDING
        reach = alone if alone > reach else reach  # a pair may take part of its SNR this way
    allowed &= user >= 0 and instance.weight[u] > 0.0 and first < np.inf

    i, scale = kind * len(channels.partner) + k, 1.0 / curve.margin[u]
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
    per_source, per_relay = 1.0 / prices.of_power[SOURCE_SLOT2], 1.0 / prices.of_power[RELAY]
    set_all(best, -np.inf)
    for c in range(len(channels.user)):
        weight, floor, profit = channels.weight[c], channels.floor[c], channels.profit[c]
        first, shortfall, cap = channels.first[c], channels.shortfall[c], channels.cap[c]
        source, relay = channels.source[c], channels.relay[c]
        for i in range(len(best) if has_caps(prices) else 0):
            weight[i] = priced_weight(instance, prices, channels.user[c, i])
        for i in range(len(best)):
            beam = source[i] * per_source + relay[i] * per_relay  # see `beam_powers`
            floor[i] = pair_floor(price1 * first[i], shortfall[i], 1.0 / beam)
        if not has_table(curve):
            for i in range(len(best)):
                profit[i] = weight[i] * capped_profit(floor[i] / weight[i], cap[i])
        else:
            for start in range(0, len(best), size):
                _price_steps(instance, channels, c, slice(start, start + size))
        for i in range(len(best)):
            best[i] = profit[i] if profit[i] > best[i] else best[i]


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
            offer, held = offer if (least[i] <= snr) & (snr <= most[i]) else -np.inf, profit[i]
            profit[i] = offer if offer > held else held
