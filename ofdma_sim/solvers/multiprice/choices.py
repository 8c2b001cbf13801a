"""The choices of each subproblem that earn nearly the most at the prices.

A codeword is a channel at one SNR. A choice is what a subproblem carries: a codeword for each slot,
or one for the pair. Its reduced cost is how much less it earns than the subproblem's best choice.
"""

from typing import Any, NamedTuple

import numpy as np

from ...model.allocation import RELAY, SLOT1, SLOT2, SOURCE_SLOT1, SOURCE_SLOT2
from ...model.links import LinkRows
from ...model.pair_gain import beam_powers
from ...model.protocols import ONE_USER
from ...support.arrays import Floats, Ints
from ...support.jit import allocating, inlined, subkernel
from ..pricing.problem import STEP, allows
from ..pricing.profit import has_table
from ..pricing.vectors import set_all
from .channels import PAIR, Channels
from .instance import Instance, Prices

SENDERS = 3  # of one codeword: the source in each slot, and one relay
CODEWORD = np.dtype(
    [
        ("user", np.int64),  # -1 for idling
        ("step", np.int64),
        ("relay", np.int64),  # the transmitter that forwards it
        ("cap_row", np.int64),  # among the prices, or -1
        ("copies", np.float64),  # idling stands for all of Shannon's channels that take no power
        ("snr", np.float64),
        ("rate", np.float64),  # up to the cap
        ("value", np.float64),  # the rate at its priced weight
        ("cost", np.float64),  # apart from the value, in whose rounding it may be lost
        ("power", np.float64, (SENDERS,)),
        ("shared", np.float64),  # what that takes of the shared budget
    ]
)
CHOICE = np.dtype(
    [
        ("subproblem", np.int64),
        ("first", np.int64),  # its codewords
        ("second", np.int64),  # NOTHING for a pair
        ("copies", np.float64),
        ("reduced_cost", np.float64),
        ("share", np.float64),  # of the subproblem, in a mixture
    ]
)
NOTHING = 0  # the first codeword, which is all zeros

_ROOM, _MOST_ROOM = 32, 512  # choices for a subproblem, besides those of tied users, and with them
_SPARE_ROOM = 256  # for the few subproblems of a narrow carrier, which cannot borrow from others
_NARROWINGS, _NARROWING = 7, 0.25  # of a window that holds too many; after these, it closes
_ROUNDING, _LEAST_ROUNDING = 1e-14, 1e-15  # of a profit: relative, and absolute


class Choices(NamedTuple):
    codewords: Any  # of CODEWORD
    listed: Any  # of CHOICE
    start: Ints  # [K + 1]: each subproblem's first choice
    shared: int  # the shared budget's row among the prices
    idle_penalty: float  # for idling where the ranges forbid it: any finite one keeps the bound


class Dual(NamedTuple):
    """The dual function of a fixed pairing, and all that its last evaluation found."""

    instance: Instance
    prices: Prices
    channels: Channels
    choices: Choices


@allocating
def new_choices(rows: LinkRows, shared: int, idle_penalty: float) -> Choices:
    room = (
        rows.subcarriers * min(_ROOM + 2 * rows.users * max(rows.users, rows.relays), _MOST_ROOM)
        + _SPARE_ROOM
    )
    codewords, start = np.empty(room, CODEWORD), np.empty(rows.subcarriers + 1, np.int64)
    set_idle(codewords[NOTHING])
    set_all(start, 0)
    return Choices(codewords, np.empty(room, CHOICE), start, shared, idle_penalty)


@inlined
def codewords_of(choices: Choices, choice: Any) -> tuple[Any, Any]:
    return choices.codewords[choice["first"]], choices.codewords[choice["second"]]


@inlined
def is_pair(choices: Choices, choice: Any) -> bool:
    return bool(choice["second"] == NOTHING and choices.codewords[choice["first"]]["user"] >= 0)


@inlined
def profit_of(first: Any, second: Any) -> float:
    profit: float = (first["value"] - first["cost"]) + (second["value"] - second["cost"])
    return profit


@inlined
def transmitter_of(codeword: Any, sender: int) -> int:
    return sender if sender < RELAY else codeword["relay"]


@inlined
def add_use(choices: Choices, choice: Any, amount: float, total: Floats) -> None:
    """Add a multiple of what a choice takes from each budget, in the rows of the prices."""
    for codeword in codewords_of(choices, choice):
        if codeword["user"] >= 0:
            for sender in range(SENDERS):
                total[transmitter_of(codeword, sender)] += amount * codeword["power"][sender]
            total[choices.shared] += amount * codeword["shared"]
            if codeword["cap_row"] >= 0:
                total[codeword["cap_row"]] -= amount * codeword["rate"]


@subkernel
def idle_profit(ranges: Ints, choices: Choices, slot: int, k: int) -> float:
    return 0.0 if allows(ranges, slot, STEP, k, 0) else -choices.idle_penalty


@inlined
def list_choices(dual: Dual, k: int, window: float, taken: int, room: int) -> tuple[float, int]:
    """List those within `window` of subproblem k's best, or as many of the nearest as fit.

    Writes after the first `taken` codewords and from choices.start[k], up to `room` of each.
    Returns the best profit and the new count of codewords.
    """
    instance, _, channels, choices = dual
    size, candidates = len(channels.partner), len(channels.user)
    idle1 = idle_profit(instance.ranges, choices, SLOT1, k)
    idle2 = idle_profit(instance.ranges, choices, SLOT2, channels.partner[k])
    # Where both slots must serve one user, each user is a group of its own.
    group = 1 if instance.traits & ONE_USER else candidates
    best = -np.inf
    for c in range(0, candidates, group):
        profits = channels.best if group == candidates else channels.profit[c]
        best = _larger(best, _larger(profits[k], idle1) + _larger(profits[size + k], idle2))
    for i in range(PAIR * size + k, len(channels.best), size):
        best = _larger(best, channels.best[i])

    count, end, limit, last = taken, choices.start[k], taken + room, choices.start[k] + room
    for attempt in range(_NARROWINGS + 1):
        enough = best - (window if attempt < _NARROWINGS else 0.0)
        enough -= _ROUNDING * abs(best) + _LEAST_ROUNDING
        count, end, window = taken, choices.start[k], window * _NARROWING
        for c in range(0, candidates, group):
            profits = channels.best if group == candidates else channels.profit[c]
            top1, top2 = _larger(profits[k], idle1), _larger(profits[size + k], idle2)
            if top1 + top2 >= enough:
                firsts, users = count, (c, c + group)
                seconds = _list_codewords(dual, users, k, idle1, enough - top2, firsts, limit - 1)
                count = _list_codewords(dual, users, size + k, idle2, enough - top1, seconds, limit)
                for first in range(firsts, seconds):
                    for second in range(seconds, count):
                        end = _add_choice(choices, k, first, second, enough, end, last)
        for i in range(PAIR * size + k, len(channels.best), size):
            if channels.best[i] >= enough:
                firsts = count
                count = _list_codewords(dual, (0, candidates), i, -np.inf, enough, firsts, limit)
                for first in range(firsts, count):
                    end = _add_choice(choices, k, first, NOTHING, enough, end, last)
        if count < limit - 1 and end < last:
            break
    if end == choices.start[k]:  # an overflow has hidden them all, but there must be a choice
        end = _add_choice(choices, k, NOTHING, NOTHING, -np.inf, end, end + 1)
    choices.start[k + 1] = end
    _set_reduced_costs(choices, k)
    return best, count


@subkernel
def _larger(a: float, b: float) -> float:
    return a if a > b else b


@inlined
def _list_codewords(
    dual: Dual, users: tuple[int, int], i: int, idle: float, enough: float, count: int, limit: int
) -> int:
    """Append those on channel i of a range of candidates that earn `enough`; return the count."""
    curve, channels, codewords = dual.instance.curve, dual.channels, dual.choices.codewords
    shannon = not has_table(curve)
    idlers = 0 if shannon else 1
    for c in range(users[0], users[1]):
        profit = channels.profit[c, i]
        if profit < enough:
            continue
        weight, floor, cap = channels.weight[c, i], channels.floor[c, i], channels.cap[c, i]
        if shannon and not profit > 0.0:
            idlers += 1
        elif shannon and count < limit:
            snr = min(cap, (weight - floor) / floor)
            describe(dual, c, i, 0, snr, (profit + floor * snr) / weight, codewords[count])
            count += 1
        lowest, highest = len(curve.step_snr), 0
        for step in range(1, len(curve.step_snr)):  # without a branch, which would be mispredicted
            rate, snr = min(cap, curve.step_rate[step]), curve.step_snr[step]
            earns = weight * rate - floor * snr >= enough
            lowest, highest = min(lowest, step if earns else lowest), step if earns else highest
        for step in range(lowest, highest + 1):
            rate, snr = min(cap, curve.step_rate[step]), curve.step_snr[step]
            allowed = channels.least_snr[c, i] <= snr <= channels.most_snr[c, i]
            if weight * rate - floor * snr >= enough and count < limit and allowed:
                describe(dual, c, i, step, snr, rate, codewords[count])
                count += 1
    idle = 0.0 if shannon else idle
    if idlers and idle >= enough and count < limit:
        set_idle(codewords[count])
        codewords[count]["copies"], codewords[count]["value"] = idlers, idle
        count += 1
    return count


@subkernel
def set_idle(codeword: Any) -> None:
    codeword["user"], codeword["step"], codeword["copies"] = -1, 0, 1.0
    codeword["relay"], codeword["cap_row"], codeword["shared"] = RELAY, -1, 0.0
    codeword["snr"] = codeword["rate"] = codeword["value"] = codeword["cost"] = 0.0
    for sender in range(SENDERS):
        codeword["power"][sender] = 0.0


@inlined
def describe(dual: Dual, c: int, i: int, step: int, snr: float, rate: float, codeword: Any) -> None:
    """Candidate c's channel i at an SNR, with the cheapest powers that reach it."""
    instance, prices, channels, _ = dual
    codeword["user"], codeword["step"] = channels.user[c, i], step
    codeword["relay"] = channels.forwarder[i]
    codeword["copies"], codeword["snr"], codeword["rate"] = 1.0, snr, rate
    codeword["value"], codeword["cost"] = channels.weight[c, i] * rate, channels.floor[c, i] * snr
    power = codeword["power"]
    power[SOURCE_SLOT1] = snr * channels.first[c, i]
    power[SOURCE_SLOT2], power[RELAY] = beam_powers(
        snr * channels.shortfall[c, i],
        channels.source[c, i],
        channels.relay[c, i],
        prices.of_power[SOURCE_SLOT2],
        prices.of_power[codeword["relay"]],
    )
    codeword["cap_row"], codeword["shared"] = instance.row_of[codeword["user"]], 0.0
    for sender in range(SENDERS):
        codeword["shared"] += power[sender] * instance.share[transmitter_of(codeword, sender)]


@inlined
def _add_choice(
    choices: Choices, k: int, first: int, second: int, enough: float, end: int, limit: int
) -> int:
    a, b = choices.codewords[first], choices.codewords[second]
    if end == limit or profit_of(a, b) < enough:
        return end
    choice = choices.listed[end]
    choice["subproblem"], choice["first"], choice["second"] = k, first, second
    choice["copies"] = a["copies"] * b["copies"]
    return end + 1


@inlined
def _set_reduced_costs(choices: Choices, k: int) -> None:
    own = choices.listed[choices.start[k] : choices.start[k + 1]]
    a, b = codewords_of(choices, own[0])
    value, cost, least = a["value"] + b["value"], a["cost"] + b["cost"], 0.0
    for choice in own:
        a, b = codewords_of(choices, choice)
        behind = (value - (a["value"] + b["value"])) - (cost - (a["cost"] + b["cost"]))
        choice["reduced_cost"], least = behind, behind if behind < least else least
    for choice in own:
        choice["reduced_cost"] -= least
