"""Turn each cell's mixture into one choice, at the least loss.

At any prices, an allocation falls short of the dual value by its choices' regrets, and by a loss
for each budget that it leaves unspent or exceeds. Under a table that sum is exact, and minimising
it is a knapsack problem. Under Shannon's rates the powers will adjust, and the loss is an estimate.
"""

import math
from typing import Any, NamedTuple

from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from .choices import Menu
from .smoothing import add_use
from .system import FIRST_CAP, SHARED, TRANSMITTERS, Prices, System, priced_total

_FIRM = 1e9  # what exceeding a budget costs in the end, over the worth of all budgets
_OVERDRAFT = 1e-12  # a budget that fits exactly is not lost to rounding
_MAX_TRIALS = 1500


class Tally(NamedTuple):
    chosen: Ints  # [K]: each cell's choice
    moves: Ints  # choices that are worth trying
    slack: Floats  # [rows]
    codewords: Floats  # [rows]: how many each capped user has


@subkernel
def round_choices(system: System, prices: Prices, menu: Menu, enough: float, tally: Tally) -> None:
    """Give each cell's whole share to one choice. Stops looking once the loss is `enough`."""
    cells, chosen, scale = len(tally.chosen), tally.chosen, priced_total(prices)
    for row in range(len(prices.value)):
        tally.slack[row], tally.codewords[row] = prices.budget[row], 0.0
    for n in range(menu.start[cells]):
        if menu.choices[n]["share"] > 0.0:
            _take(system, menu, menu.choices[n], menu.choices[n]["share"], tally)

    # One cell at a time, so that each makes up for what the ones before it took.
    regret = 0.0
    for k in range(cells):
        first, end, least = menu.start[k], menu.start[k + 1], math.inf
        chosen[k] = first
        for n in range(first, end):
            if menu.choices[n]["share"] > menu.choices[chosen[k]]["share"]:
                chosen[k] = n
        if menu.choices[chosen[k]]["share"] < 1.0:
            for n in range(first, end):
                _take(system, menu, menu.choices[n], -menu.choices[n]["share"], tally)
            for n in range(first, end):
                if menu.choices[n]["share"] > 0.0:
                    _take(system, menu, menu.choices[n], 1.0, tally)
                    loss = menu.choices[n]["regret"] + _loss(system, prices, scale, tally)
                    _take(system, menu, menu.choices[n], -1.0, tally)
                    if loss < least:
                        least, chosen[k] = loss, n
            _take(system, menu, menu.choices[chosen[k]], 1.0, tally)
        regret += menu.choices[chosen[k]]["regret"]

    _improve(system, prices, menu, _FIRM * scale, regret, enough, tally)
    for n in range(menu.start[cells]):
        menu.choices[n]["share"] = 1.0 if chosen[menu.choices[n]["cell"]] == n else 0.0


@subkernel
def _improve(
    system: System,
    prices: Prices,
    menu: Menu,
    penalty: float,
    regret: float,
    enough: float,
    tally: Tally,
) -> None:
    """Change the choices of one cell or of two, for as long as that lowers the loss."""
    chosen, moves, choices = tally.chosen, tally.moves, menu.choices
    least, trials = regret + _loss(system, prices, penalty, tally), 0
    while least > enough and trials < _MAX_TRIALS + 8 * len(chosen):
        count, best_first, best_second = 0, -1, -1
        for n in range(menu.start[len(chosen)]):
            if choices[n]["regret"] < least and chosen[choices[n]["cell"]] != n:
                moves[count], count = n, count + 1
        for pairs in range(2):
            for i in range(count if best_first < 0 else 0):
                undo_first = _switch(system, menu, moves[i], tally)
                after_first = regret + choices[moves[i]]["regret"] - choices[undo_first]["regret"]
                for j in range(i + 1, count) if pairs else range(i, i + 1):
                    cell = choices[moves[j]]["cell"]
                    after = (
                        after_first + choices[moves[j]]["regret"] - choices[chosen[cell]]["regret"]
                    )
                    if after < least and (j == i or chosen[cell] != moves[i]):
                        undo_second = _switch(system, menu, moves[j], tally)
                        loss, trials = after + _loss(system, prices, penalty, tally), trials + 1
                        _switch(system, menu, undo_second, tally)
                        if loss < least * (1.0 - 1e-9):
                            least, best_first, best_second = loss, moves[i], moves[j]
                _switch(system, menu, undo_first, tally)
                if pairs and (least <= enough or trials > _MAX_TRIALS + 8 * len(chosen)):
                    break
        if best_first < 0:
            break
        for n in (best_first, best_second):
            regret += choices[n]["regret"] - choices[_switch(system, menu, n, tally)]["regret"]


@subkernel
def _switch(system: System, menu: Menu, n: int, tally: Tally) -> int:
    """Give choice n its cell, and return the choice that had it."""
    cell = menu.choices[n]["cell"]
    before, tally.chosen[cell] = tally.chosen[cell], n
    if before != n:
        _take(system, menu, menu.choices[before], -1.0, tally)
        _take(system, menu, menu.choices[n], 1.0, tally)
    return before


@subkernel
def _take(system: System, menu: Menu, choice: Any, share: float, tally: Tally) -> None:
    add_use(system, menu, choice, -share, tally.slack)
    for index in (choice["first"], choice["second"]):
        user = menu.codewords[index]["user"]
        if user >= 0 and system.row_of[user] >= 0:
            tally.codewords[system.row_of[user]] += share


@subkernel
def _loss(system: System, prices: Prices, penalty: float, tally: Tally) -> float:
    """What the budgets' slack costs: the most that a change of each price would lower the dual."""
    shannon, total = len(system.curve.step_snr) == 1, 0.0
    tally.slack[SHARED] = prices.budget[SHARED]
    for t in range(TRANSMITTERS):
        tally.slack[SHARED] += system.share[t] * (tally.slack[t] - prices.budget[t])
    for row in range(FIRST_CAP):
        if prices.budget[row] > 0.0:
            slack, price = tally.slack[row] + _OVERDRAFT, prices.value[row]
            if shannon:
                change = -slack / prices.hessian[row, row]
                change = (change if change < penalty else penalty) if change > -price else -price
                total -= change * (slack + 0.5 * change * prices.hessian[row, row])
            else:  # power is not quite free, even where nothing else could use it
                total += (price * slack if slack > 0.0 else -penalty * slack) + prices.least[
                    row
                ] * (1 - slack)
    for row in range(FIRST_CAP, len(prices.value)):
        slack, weight, count = tally.slack[row], prices.value[row], tally.codewords[row]
        if not shannon or count < 1e-6:
            total += slack * (weight if slack > 0.0 else weight - prices.most[row])
        elif weight > 0.0:  # a factor on the weight adds its logarithm to each codeword's rate
            factor, highest = math.exp(-slack / count), prices.most[row] / weight
            if factor < highest:
                total += weight * (slack + count * (factor - 1.0))
            else:
                gained = count * (highest * math.log(highest) - highest + 1.0)
                total -= weight * (slack * (highest - 1.0) + gained)
    return total
