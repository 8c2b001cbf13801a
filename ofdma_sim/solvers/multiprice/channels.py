"""The channels that a fixed pairing offers, and what each earns at the prices.

A cell is first-slot subcarrier k with its partner l. It carries either a direct codeword in each
slot, or one relayed codeword. At the prices c1, c2 and cr of the three transmitters, any channel's
floor is

    c1·first + shortfall / (source / c2 + relay / cr)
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
from ...model.gains import SR, SU
from ...model.protocols import BEAMFORMS, RELAYS
from ...support.arrays import Floats, Ints
from ...support.jit import inlined, subkernel
from ..dual.curve import snr_range
from ..dual.problem import NEGLIGIBLE, floor_of
from ..dual.profit import capped_profit
from ..dual.ranges import DIRECT, MODE, PAIRING, RELAYED, USER, allows
from .system import FIRST_CAP, Prices, System, power_price, priced_weight

# The kinds of channel. A pair that leaves its second slot silent matters only where it must pair.
DIRECT_SLOT1, DIRECT_SLOT2, PAIR, SILENT_PAIR = range(4)


class Channels(NamedTuple):
    """Each table is [candidates, kinds·K], with cell k's channel of a kind at kind·K + k."""

    partner: Ints  # [K]: a permutation
    offered: Ints  # [K]: the partner that the tables are for, or -1
    user: Ints
    first: Floats  # inf for a channel that is useless or not allowed
    shortfall: Floats
    source: Floats
    relay: Floats
    cap: Floats  # on the rate under a table, and on the SNR under Shannon's rates
    least_snr: Floats  # of a step
    most_snr: Floats
    weight: Floats  # this and the rest depend on the prices
    floor: Floats
    profit: Floats
    best: Floats  # [kinds·K]: the highest profit of any candidate


@subkernel
def offer_all(system: System, channels: Channels) -> None:
    """Make every user a candidate wherever the ranges allow it."""
    ranges, subcarriers = system.ranges, len(channels.partner)
    for k in range(subcarriers):
        mate = channels.partner[k]
        if channels.offered[k] == mate:
            continue
        channels.offered[k] = mate
        direct1, direct2 = (
            allows(ranges, SLOT1, MODE, k, DIRECT),
            allows(ranges, SLOT2, MODE, mate, DIRECT),
        )
        pairs = _may_pair(ranges, SLOT1, k, mate) and _may_pair(ranges, SLOT2, mate, k)
        for u in range(len(channels.user)):
            first, second = allows(ranges, SLOT1, USER, k, u), allows(ranges, SLOT2, USER, mate, u)
            _offer(system, channels, u, DIRECT_SLOT1, k, u, first and direct1)
            _offer(system, channels, u, DIRECT_SLOT2, k, u, second and direct2)
            helps = _offer(system, channels, u, PAIR, k, u, first and second and pairs)
            if len(ranges):
                _offer(system, channels, u, SILENT_PAIR, k, u, helps)


@subkernel
def _may_pair(ranges: Ints, slot: int, k: int, mate: int) -> bool:
    return allows(ranges, slot, MODE, k, RELAYED) and allows(ranges, slot, PAIRING, k, mate)


@subkernel
def offer_shortlist(system: System, users: Ints, channels: Channels) -> None:
    for c in range(len(channels.user)):
        for k in range(len(channels.partner)):
            _offer(system, channels, c, DIRECT_SLOT1, k, users[DIRECT_SLOT1, c, k], True)
            _offer(
                system,
                channels,
                c,
                DIRECT_SLOT2,
                k,
                users[DIRECT_SLOT2, c, channels.partner[k]],
                True,
            )
            _offer(system, channels, c, PAIR, k, users[PAIR, c, k], True)


@subkernel
def offer_plan(system: System, plan: Ints, channels: Channels) -> None:
    """Make the users of `plan`, an allocation's indices, the only candidates."""
    for k in range(plan.shape[1]):
        paired, user = plan[PARTNER, k] >= 0, plan[USER_SLOT1, k]
        second = plan[USER_SLOT2, channels.partner[k]]
        _offer(system, channels, 0, DIRECT_SLOT1, k, user, not paired)
        _offer(system, channels, 0, DIRECT_SLOT2, k, second, not paired)
        _offer(system, channels, 0, PAIR, k, user, paired)
        _offer(system, channels, 0, SILENT_PAIR, k, user, paired)


@inlined
def _offer(
    system: System, channels: Channels, candidate: int, kind: int, k: int, user: int, allowed: bool
) -> bool:
    """Describe one channel, and say whether it is of any use."""
    links, curve, limit, mate = system.links, system.curve, system.limit, channels.partner[k]
    u = user if user >= 0 else 0
    sr, su = links[SR, k], links[SU + u, k]
    source, relay = links[SU + u, mate] * limit[SOURCE_SLOT2], 0.0
    first, shortfall, reach = 0.0, 0.0, curve.reach[u, k]
    if kind == DIRECT_SLOT2:
        shortfall, reach = 1.0, source * curve.margin[u] * (1 + 1e-9)
        allowed &= source > NEGLIGIBLE
    elif kind == PAIR:
        source = source if system.traits & BEAMFORMS else 0.0
        relay = links[SU + len(curve.margin) + u, mate] * limit[RELAY]
        first, shortfall = floor_of(sr * limit[SOURCE_SLOT1]), (sr - su) / sr
        allowed &= system.traits & RELAYS != 0 and sr > su and source + relay > NEGLIGIBLE
    else:
        snr = (sr if kind == SILENT_PAIR and sr < su else su) * limit[SOURCE_SLOT1]
        first, source, alone = floor_of(snr), 1.0, snr * curve.margin[u] * (1 + 1e-9)
        reach = alone if alone > reach else reach  # a pair may take part of its SNR this way
    allowed &= user >= 0 and system.weight[u] > 0.0 and first < np.inf

    i, scale = kind * len(channels.partner) + k, 1.0 / curve.margin[u]
    channels.user[candidate, i] = u
    channels.first[candidate, i] = first * scale if allowed else np.inf
    channels.shortfall[candidate, i] = shortfall * scale if allowed else 0.0
    channels.source[candidate, i], channels.relay[candidate, i] = source if allowed else 1.0, relay
    channels.cap[candidate, i] = curve.cap[u] if len(curve.step_snr) > 1 else curve.cap_snr[u]
    slot, start = (SLOT2, mate) if kind == DIRECT_SLOT2 else (SLOT1, k)
    least, most = snr_range(curve, system.ranges, slot, start, reach)
    channels.least_snr[candidate, i], channels.most_snr[candidate, i] = least, most
    channels.weight[candidate, i] = system.weight[u]
    return allowed


@subkernel
def set_profits(system: System, prices: Prices, channels: Channels) -> None:
    """Price every channel. Under a table, a profit is that of the best step, and may be a loss."""
    curve, best = system.curve, channels.best
    price1 = power_price(system, prices, SOURCE_SLOT1)
    per_source = 1.0 / power_price(system, prices, SOURCE_SLOT2)
    per_relay = 1.0 / power_price(system, prices, RELAY)
    for i in range(len(best)):
        best[i] = -np.inf
    for c in range(len(channels.user)):
        weight, floor, profit, cap = (
            channels.weight[c],
            channels.floor[c],
            channels.profit[c],
            channels.cap[c],
        )
        first, shortfall = channels.first[c], channels.shortfall[c]
        source, relay = channels.source[c], channels.relay[c]
        for i in range(len(best) if len(prices.value) > FIRST_CAP else 0):
            weight[i] = priced_weight(system, prices, channels.user[c, i])
        for i in range(len(best)):
            floor[i] = price1 * first[i] + shortfall[i] / (
                source[i] * per_source + relay[i] * per_relay
            )
        if len(curve.step_snr) == 1:
            for i in range(len(best)):
                profit[i] = weight[i] * capped_profit(floor[i] / weight[i], cap[i])
        else:
            least, most = channels.least_snr[c], channels.most_snr[c]
            for i in range(len(best)):
                profit[i] = -np.inf
            for step in range(1, len(curve.step_snr)):
                rate, snr = curve.step_rate[step], curve.step_snr[step]
                for i in range(len(best)):
                    offer = weight[i] * (rate if rate < cap[i] else cap[i]) - floor[i] * snr
                    better = (least[i] <= snr) & (snr <= most[i]) & (offer > profit[i])
                    profit[i] = offer if better else profit[i]
        for i in range(len(best)):
            best[i] = profit[i] if profit[i] > best[i] else best[i]
