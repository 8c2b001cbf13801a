"""The uses of a cell that earn nearly the most at the prices.

A codeword is a channel at one SNR. A choice is what a cell carries: a codeword for each slot, or
one for the pair. Its regret is how much less it earns than the cell's best choice.
"""

from typing import Any, NamedTuple

import numpy as np

from ...model.allocation import RELAY, SLOT1, SLOT2, SOURCE_SLOT2
from ...model.protocols import ONE_USER
from ...support.arrays import Ints
from ...support.jit import inlined, subkernel
from ..dual.ranges import STEP, allows
from .channels import PAIR, Channels
from .system import Prices, System, power_price

CODEWORD = np.dtype(
    [
        ("user", np.int64),  # -1 for idling
        ("step", np.int64),
        ("copies", np.float64),  # idling stands for all of Shannon's channels that take no power
        ("snr", np.float64),
        ("rate", np.float64),  # up to the cap
        ("value", np.float64),  # the rate at its priced weight
        ("cost", np.float64),  # apart from the value, in whose rounding it may be lost
        ("source_slot1", np.float64),  # its powers
        ("source_slot2", np.float64),
        ("relay", np.float64),
    ]
)
CHOICE = np.dtype(
    [
        ("cell", np.int64),
        ("first", np.int64),  # its codewords
        ("second", np.int64),  # NOTHING for a pair
        ("copies", np.float64),
        ("regret", np.float64),
        ("share", np.float64),  # of the cell, in a mixture
    ]
)
NOTHING = 0  # the first codeword of a menu, which is all zeros


class Menu(NamedTuple):
    codewords: Any  # of CODEWORD
    choices: Any  # of CHOICE
    start: Ints  # [K + 1]: each cell's first choice
    idle_penalty: float  # for idling where the ranges forbid it: any finite one keeps the bound


@subkernel
def idle_profit(system: System, menu: Menu, slot: int, k: int) -> float:
    return 0.0 if allows(system.ranges, slot, STEP, k, 0) else -menu.idle_penalty


@inlined
def list_choices(
    system: System,
    prices: Prices,
    channels: Channels,
    k: int,
    window: float,
    menu: Menu,
    codewords: int,
    room: int,
) -> tuple[float, int]:
    """List those within `window` of cell k's best, or as many of the nearest as there is room for.

    Writes after the first `codewords` codewords and from menu.start[k], up to `room` of each.
    Returns the best profit and the new count of codewords.
    """
    subcarriers, candidates = len(channels.partner), len(channels.user)
    idle1, idle2 = (
        idle_profit(system, menu, SLOT1, k),
        idle_profit(system, menu, SLOT2, channels.partner[k]),
    )
    # Where both slots must serve one user, each user is a group of its own.
    group = 1 if system.traits & ONE_USER else candidates
    best = -np.inf
    for c in range(0, candidates, group):
        profits = channels.best if group == candidates else channels.profit[c]
        direct = _larger(profits[k], idle1) + _larger(profits[subcarriers + k], idle2)
        best = _larger(best, direct)
    for i in range(PAIR * subcarriers + k, len(channels.best), subcarriers):
        best = _larger(best, channels.best[i])

    count, end = codewords, menu.start[k]
    for attempt in range(8):
        enough = best - (window * 0.25**attempt if attempt < 7 else 0.0) - 1e-14 * abs(best) - 1e-15
        count, end = codewords, menu.start[k]
        last_codeword, last_choice = count + room, end + room
        for c in range(0, candidates, group):
            profits = channels.best if group == candidates else channels.profit[c]
            top1, top2 = _larger(profits[k], idle1), _larger(profits[subcarriers + k], idle2)
            if top1 + top2 >= enough:
                firsts = count
                seconds = _list_codewords(
                    system,
                    prices,
                    channels,
                    c,
                    c + group,
                    k,
                    idle1,
                    enough - top2,
                    menu,
                    firsts,
                    last_codeword - 1,
                )
                count = _list_codewords(
                    system,
                    prices,
                    channels,
                    c,
                    c + group,
                    subcarriers + k,
                    idle2,
                    enough - top1,
                    menu,
                    seconds,
                    last_codeword,
                )
                for first in range(firsts, seconds):
                    for second in range(seconds, count):
                        end = _add_choice(menu, k, first, second, enough, end, last_choice)
        for i in range(PAIR * subcarriers + k, len(channels.best), subcarriers):
            if channels.best[i] >= enough:
                firsts = count
                count = _list_codewords(
                    system,
                    prices,
                    channels,
                    0,
                    candidates,
                    i,
                    -np.inf,
                    enough,
                    menu,
                    firsts,
                    last_codeword,
                )
                for first in range(firsts, count):
                    end = _add_choice(menu, k, first, NOTHING, enough, end, last_choice)
        if count < last_codeword - 1 and end < last_choice:
            break
    if end == menu.start[k]:  # an overflow has hidden them all, but every cell must have a choice
        end = _add_choice(menu, k, NOTHING, NOTHING, -np.inf, end, end + 1)
    menu.start[k + 1] = end
    _set_regrets(menu, k)
    return best, count


@subkernel
def _larger(a: float, b: float) -> float:
    return a if a > b else b


@inlined
def _list_codewords(
    system: System,
    prices: Prices,
    channels: Channels,
    first_candidate: int,
    end_candidate: int,
    i: int,
    idle: float,
    enough: float,
    menu: Menu,
    count: int,
    limit: int,
) -> int:
    """Append the codewords on the candidates' channels i that earn `enough`; return the count."""
    curve, shannon = system.curve, len(system.curve.step_snr) == 1
    idlers = 0 if shannon else 1
    for c in range(first_candidate, end_candidate):
        profit = channels.profit[c, i]
        if profit < enough:
            continue
        weight, floor, cap = channels.weight[c, i], channels.floor[c, i], channels.cap[c, i]
        if shannon and not profit > 0.0:
            idlers += 1
        elif shannon and count < limit:
            snr = min(cap, (weight - floor) / floor)
            rate = (profit + floor * snr) / weight
            _describe(system, prices, channels, c, i, 0, snr, rate, menu.codewords[count])
            count += 1
        lowest, highest = len(curve.step_snr), 0
        for step in range(1, len(curve.step_snr)):  # without a branch, which would be mispredicted
            rate, snr = min(cap, curve.step_rate[step]), curve.step_snr[step]
            earns = weight * rate - floor * snr >= enough
            lowest, highest = min(lowest, step if earns else lowest), step if earns else highest
        for step in range(lowest, highest + 1):
            rate, snr = min(cap, curve.step_rate[step]), curve.step_snr[step]
            if (
                weight * rate - floor * snr >= enough
                and count < limit
                and channels.least_snr[c, i] <= snr <= channels.most_snr[c, i]
            ):
                _describe(system, prices, channels, c, i, step, snr, rate, menu.codewords[count])
                count += 1
    idle = 0.0 if shannon else idle
    if idlers and idle >= enough and count < limit:
        set_idle(menu.codewords[count])
        menu.codewords[count]["copies"], menu.codewords[count]["value"] = idlers, idle
        count += 1
    return count


@subkernel
def set_idle(codeword: Any) -> None:
    codeword["user"], codeword["step"], codeword["copies"] = -1, 0, 1.0
    codeword["snr"] = codeword["rate"] = codeword["value"] = codeword["cost"] = 0.0
    codeword["source_slot1"] = codeword["source_slot2"] = codeword["relay"] = 0.0


@inlined
def _describe(
    system: System,
    prices: Prices,
    channels: Channels,
    c: int,
    i: int,
    step: int,
    snr: float,
    rate: float,
    codeword: Any,
) -> None:
    """A channel at an SNR, with the cheapest powers that reach it."""
    codeword["user"], codeword["step"], codeword["copies"] = channels.user[c, i], step, 1.0
    codeword["snr"], codeword["rate"] = snr, rate
    codeword["value"], codeword["cost"] = channels.weight[c, i] * rate, channels.floor[c, i] * snr
    codeword["source_slot1"] = snr * channels.first[c, i]
    # The two amplitudes of the second slot are in proportion to each one's gain over its price.
    source_price, relay_price = (
        power_price(system, prices, SOURCE_SLOT2),
        power_price(system, prices, RELAY),
    )
    source, relay = channels.source[c, i], channels.relay[c, i]
    needed, scale = (
        snr * channels.shortfall[c, i],
        1.0 / (source * relay_price + relay * source_price),
    )
    codeword["source_slot2"] = (needed * relay_price * scale) * (source * relay_price * scale)
    codeword["relay"] = (needed * source_price * scale) * (relay * source_price * scale)


@inlined
def _add_choice(
    menu: Menu, k: int, first: int, second: int, enough: float, end: int, limit: int
) -> int:
    a, b = menu.codewords[first], menu.codewords[second]
    if end == limit or (a["value"] - a["cost"]) + (b["value"] - b["cost"]) < enough:
        return end
    choice = menu.choices[end]
    choice["cell"], choice["first"], choice["second"] = k, first, second
    choice["copies"] = a["copies"] * b["copies"]
    return end + 1


@inlined
def _set_regrets(menu: Menu, k: int) -> None:
    first, end = menu.start[k], menu.start[k + 1]
    value = cost = least = 0.0
    for n in range(first, end):
        choice = menu.choices[n]
        a, b = menu.codewords[choice["first"]], menu.codewords[choice["second"]]
        if n == first:
            value, cost = a["value"] + b["value"], a["cost"] + b["cost"]
        choice["regret"] = (value - (a["value"] + b["value"])) - (cost - (a["cost"] + b["cost"]))
        least = choice["regret"] if choice["regret"] < least else least
    for n in range(first, end):
        menu.choices[n]["regret"] -= least
