"""A greedy allocation that meets every cap, which ends the search at light load.

Where every cap can be met, all prices tend to 0, which Newton's method handles worst. But any
allocation that meets them all is optimal. This one aims at the least power: each user water-fills
its cap over its own channels, and the user who would save the most takes its best free channel.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...model.allocation import PARTNER, SLOT1, SLOT2, USER_SLOT1, USER_SLOT2
from ...model.links import LinkRows
from ...model.pair_gain import pair_floor
from ...model.protocols import ONE_USER
from ...support.arrays import Floats, Ints
from ...support.jit import allocating, kernel, subkernel
from ...support.jit_reductions import lesser
from ..pricing.problem import Problem
from ..pricing.profit import RateCurve, capped_profit, has_table, log1p
from ..pricing.vectors import count_up, dot, set_all
from .allocation import fits, lower_steps, write_allocation
from .channels import DIRECT_SLOT1, DIRECT_SLOT2, PAIR, offer_plan, set_profits
from .choices import NOTHING, Dual, describe, set_idle
from .instance import Instance, ceiling, given_from, has_caps, neglected, price_floors
from .workspace import new_workspace

_PASSES = 5  # more hardly ever succeed
_RELAYS_PASSES, _RELAYS_DAMPING = 20, 0.2  # pairs jump between relays, until the response dies down
_HOPELESS = 4.0  # times the budgets: no later pass saves that much power
_RESPONSE = 0.3  # of a price to its budget's use, as an exponent; a higher one oscillates
_LEAST_USE = 0.1  # over the mean: a budget that is used even less counts as used that much
_MOST_EFFICIENCY = 5.0  # in nats a slot: from there on, a pair hardly ever beats direct codewords
_LOWEST_LEVEL, _HIGHEST_LEVEL = 1e-40, 1e30  # far either side of the weights, which are up to 1
_TABLE_HALVINGS, _SHANNON_HALVINGS = 13, 32  # of that range: to 2%, and to 4e-8


class Greedy(NamedTuple):
    """The workspace. Channels are numbered as in `Channels`, and unmarked arrays are [U]."""

    merit: Floats  # [U, blocks·K]: a channel's floor; for a pair, that of direct channels as good
    taken: Floats  # [blocks·K]: 0, or inf
    chosen: Ints  # [K]
    use: Floats  # [rows of the prices]
    efficiency: Floats  # a user's rate in each of its slots
    slots: Floats
    codewords: Floats
    log_floors: Floats  # their sum
    saving: Floats  # by one more slot
    levels: Floats  # [3, U]: one that is too low for the cap, one on trial, and one that meets it
    rate: Floats


@allocating
def _new_greedy(rows: LinkRows, prices: int) -> Greedy:
    users, width = rows.users, (PAIR + rows.relays) * rows.subcarriers
    channels = np.empty((users, width)), np.empty(width), np.empty(rows.subcarriers, np.int64)
    dealing = np.empty(users), np.empty(users), np.empty(users), np.empty(users), np.empty(users)
    loading = np.empty((3, users)), np.empty(users)
    return Greedy(*channels, np.empty(prices), *dealing, *loading)


@kernel
def meet_every_cap(
    fields: tuple[Any, ...], unrestricted: Ints, indices: Ints, relay: Ints, powers: Floats
) -> float:
    """Returns the bound, or 0 if it finds no such allocation. Its arguments are as for `search`."""
    given = given_from(fields)
    work = new_workspace(given, unrestricted, False, 0.0)
    dual, problem = work.planned, work.pairing.problem
    greedy = _new_greedy(given.rows, len(dual.prices.value))
    worth_trying = work.can_send and has_caps(dual.prices)
    if not (worth_trying and _meet_caps(dual, problem, greedy, indices, relay)):
        return 0.0
    write_allocation(dual, False, greedy.use, indices, relay, powers)
    return ceiling(dual.instance) * work.unit + neglected(dual.instance, given.weights, work.unit)


@subkernel
def _meet_caps(dual: Dual, problem: Problem, work: Greedy, plan: Ints, relay: Ints) -> bool:
    """Try to leave `dual`, which is that of one plan, with choices that meet every cap."""
    instance, prices, channels, choices = dual
    demand, power_rows = 0.0, prices.shared + 1
    for u in range(instance.rows.users):
        demand += instance.curve.cap[u] if instance.weight[u] > 0.0 else 0.0
    set_all(work.efficiency, demand / (2 * instance.rows.subcarriers))
    passes, damping = (
        (_RELAYS_PASSES, _RELAYS_DAMPING) if instance.rows.relays > 1 else (_PASSES, 0.0)
    )
    for turn in range(passes if demand < np.inf else 0):
        price_floors(instance, prices, problem)
        _choose_plan(instance, problem, channels.partner, work, plan, relay)
        offer_plan(instance, plan, relay, channels)
        set_profits(instance, prices, channels)
        _find_levels(instance.curve, channels.user[0], channels.floor[0], work)
        met = _load_channels(dual, work)
        if fits(choices, work.use) and met:
            if has_table(instance.curve):
                count_up(work.chosen)
                lower_steps(dual, work.chosen, work.use)
            return True
        # The budgets that are used the most become dearer.
        value = prices.value[:power_rows]
        mean_use = dot(value, work.use) / dot(value, prices.budget)
        if not 0.0 < mean_use < _HOPELESS:
            break
        response = _RESPONSE / (1.0 + damping * turn)
        for row in range(power_rows):
            value[row] *= max(work.use[row] / mean_use, _LEAST_USE) ** response
    return False


@subkernel
def _choose_plan(
    instance: Instance, problem: Problem, partner: Ints, work: Greedy, plan: Ints, relay: Ints
) -> None:
    """`work.efficiency` decides between pairs and direct codewords, and receives a better guess."""
    merit, taken, _, _, efficiency, slots, codewords, log_floors, saving, _, _ = work
    curve, size = instance.curve, len(partner)
    top_rate = curve.step_rate[-1] if has_table(curve) else np.inf
    set_all(plan, -1)
    set_all(taken, 0.0)
    for u in range(len(saving)):
        _set_merits(problem, partner, u, _pair_handicap(efficiency[u]), merit[u])
        slots[u] = codewords[u] = log_floors[u] = 0.0
        saving[u] = np.inf if instance.weight[u] > 0.0 else 0.0
    while True:
        u = 0
        for other in range(len(saving)):
            u = other if saving[other] > saving[u] else u
        if not saving[u] > 0.0:
            break
        i = _best_free(merit[u], taken)
        if i < 0:
            saving[u] = 0.0
            continue
        kind, k = min(i // size, PAIR), i % size
        both = kind == PAIR or instance.traits & ONE_USER != 0
        for pair in range(PAIR * size + k, len(taken), size):
            taken[pair] = np.inf
        if kind == PAIR:
            plan[PARTNER, k], relay[partner[k]] = partner[k], i // size - PAIR
        if both or kind == DIRECT_SLOT1:
            plan[USER_SLOT1, k], taken[k] = u, np.inf
        if both or kind == DIRECT_SLOT2:
            plan[USER_SLOT2, partner[k]], taken[size + k] = u, np.inf

        # The user's level by Shannon's formula, and what another channel like this would save.
        width, count = 2.0 if both else 1.0, 2.0 if both and kind != PAIR else 1.0
        floor = merit[u, i] / curve.margin[u]
        floor /= _pair_handicap(efficiency[u]) if kind == PAIR else 1.0
        slots[u], codewords[u] = slots[u] + width, codewords[u] + count
        log_floors[u] += count * math.log(floor)
        level = _HIGHEST_LEVEL
        if curve.cap[u] < codewords[u] * top_rate:
            level = min(level, math.exp((curve.cap[u] + log_floors[u]) / codewords[u]))
        top_snr = min(curve.cap_snr[u], math.expm1(top_rate))
        saving[u] = level * capped_profit(floor / level, top_snr) * count / width
    for u in range(len(saving)):
        efficiency[u] = curve.cap[u] / max(slots[u], 1.0)


@subkernel
def _pair_handicap(efficiency: float) -> float:
    """A pair must carry twice as much as each of two direct codewords, at this factor in SNR."""
    return (1.0 + math.exp(min(efficiency, _MOST_EFFICIENCY))) / 2


@subkernel
def _set_merits(problem: Problem, partner: Ints, u: int, handicap: float, merit: Floats) -> None:
    _, direct, _, first_hop, shortfall, second_hop = problem
    size = len(partner)
    for k, mate in enumerate(partner):
        merit[k], merit[size + k] = direct[SLOT1, u, k], direct[SLOT2, u, mate]
    for r in range(len(first_hop)):
        for k, mate in enumerate(partner):
            floor = pair_floor(first_hop[r, k], shortfall[r, u, k], second_hop[r, u, mate])
            merit[(PAIR + r) * size + k] = floor * handicap


@subkernel
def _best_free(merit: Floats, taken: Floats) -> int:
    """Or -1. Two loops are faster than one, as the first vectorises."""
    least = np.inf
    for i in range(len(merit)):
        least = lesser(least, merit[i] + taken[i])
    for i in range(len(merit) if least < np.inf else 0):
        if merit[i] + taken[i] == least:
            return i
    return -1


@subkernel
def _find_levels(curve: RateCurve, user: Ints, floor: Floats, work: Greedy) -> None:
    """Bisect for the lowest level at which each user's channels meet its cap."""
    low, trial, high, rate = work.levels[0], work.levels[1], work.levels[2], work.rate
    set_all(low, _LOWEST_LEVEL)
    set_all(high, _HIGHEST_LEVEL)
    for _ in range(_TABLE_HALVINGS if has_table(curve) else _SHANNON_HALVINGS):
        for u in range(len(rate)):
            trial[u], rate[u] = math.sqrt(low[u] * high[u]), 0.0
        for i in range(len(work.taken)):
            if floor[i] < np.inf:
                rate[user[i]] += _best_use(curve, user[i], trial[user[i]], floor[i])[2]
        for u in range(len(rate)):
            low[u], high[u] = (low[u], trial[u]) if rate[u] >= curve.cap[u] else (trial[u], high[u])


@subkernel
def _load_channels(dual: Dual, work: Greedy) -> bool:
    """Give each subproblem one choice at those levels. Returns whether every cap is met."""
    instance, _, channels, choices = dual
    curve, size, level = instance.curve, len(channels.partner), work.levels[2]
    user, floor, met = channels.user[0], channels.floor[0], True
    set_all(work.rate, 0.0)
    for k in range(size):
        pair = PAIR * size + k
        while pair < len(work.taken) and floor[pair] == np.inf:  # find the plan's relay
            pair += size
        choice, paired = choices.listed[k], pair < len(work.taken)
        choice["subproblem"], choice["share"], choices.start[k + 1] = k, 1.0, k + 1
        choice["first"], choice["second"] = 2 * k + 1, NOTHING if paired else 2 * k + 2
        for slot in range(1 if paired else 2):
            i, codeword = pair if paired else slot * size + k, choices.codewords[2 * k + 1 + slot]
            step, snr, rate = _best_use(curve, user[i], level[user[i]], floor[i])
            set_idle(codeword)
            if rate > 0.0:
                describe(dual, 0, i, step, snr, rate, codeword)
                work.rate[user[i]] += rate
    for u in range(len(level)):
        met &= work.rate[u] >= curve.cap[u] or instance.weight[u] == 0.0
    return met


@subkernel
def _best_use(curve: RateCurve, user: int, level: float, floor: float) -> tuple[int, float, float]:
    """The step, the SNR and the rate at which a channel earns the most."""
    best, most, cap = 0, 0.0, curve.cap[user]
    if not has_table(curve):
        snr = level / floor - 1.0 if floor < level else 0.0
        return (0, snr, log1p(snr)) if snr < curve.cap_snr[user] else (0, curve.cap_snr[user], cap)
    for step in range(1, len(curve.step_snr)):
        earned = level * min(curve.step_rate[step], cap) - floor * curve.step_snr[step]
        best, most = (step, earned) if earned > most else (best, most)
    return best, curve.step_snr[best], min(curve.step_rate[best], cap)
