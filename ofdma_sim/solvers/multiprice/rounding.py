"""Turn each cell's mixture into one choice, at the least loss.

At any prices, an allocation falls short of the dual value by its choices' regrets, and by a cost
for each budget that it leaves unspent or exceeds. Under a table that sum is exact, and minimising
it is a knapsack problem. Under Shannon's rates the powers will adjust, and the cost is an estimate.
"""

import math
from typing import Any, NamedTuple

from ...support.arrays import Floats, Ints
from ...support.jit import inlined, subkernel
from .choices import Menu
from .knapsack import MAX_MOVES, Costs, Moves, best_moves, slack_cost
from .smoothing import add_curvature, add_use
from .system import FIRST_CAP, SHARED, TRANSMITTERS, Prices, System, priced_total

_FIRM = 1e9  # what exceeding a budget costs in the end, over the worth of all budgets
_OVERDRAFT = 1e-12  # a budget that fits exactly is not lost to rounding
_TRIALS = 400  # of sets of moves, in all rounds together
_ROUNDS = 40


class Tally(NamedTuple):
    chosen: Ints  # [K]: each cell's choice
    binding: Ints  # the rows of the prices that the problem has
    use: Floats  # [rows]: work space
    costs: Costs  # for the binding rows
    moves: Moves


@subkernel
def round_choices(system: System, prices: Prices, menu: Menu, enough: float, tally: Tally) -> None:
    """Give each cell's whole share to one choice. Stops looking once the loss is `enough`."""
    cells, chosen, choices, moves = len(tally.chosen), tally.chosen, menu.choices, tally.moves
    slack, costs = moves.slack[0], tally.costs
    for i in range(len(slack)):
        slack[i] = prices.slack[tally.binding[i]] + _OVERDRAFT
    _set_costs(system, prices, menu, tally)

    # One cell at a time, so that each makes up for what the ones before it took.
    regret = 0.0
    for k in range(cells):
        first, end, least = menu.start[k], menu.start[k + 1], math.inf
        chosen[k] = first  # in case an overflow has left no share
        for n in range(first, end):
            if choices[n]["share"] == 1.0:
                chosen[k], least = n, 0.0
            elif choices[n]["share"] > 0.0:
                _take(system, menu, choices[n], -choices[n]["share"], tally, slack)
        if least > 0.0:
            for n in range(first, end):
                if choices[n]["share"] > 0.0:
                    loss = _loss_with(system, menu, choices[n], tally)
                    if not loss >= least:
                        least, chosen[k] = loss, n
            _take(system, menu, choices[chosen[k]], 1.0, tally, slack)
        regret += choices[chosen[k]]["regret"]

    for i in range(len(slack)):
        if tally.binding[i] < FIRST_CAP:
            costs.rise[i] *= _FIRM
    least = regret + _cost(slack, costs)
    spare = _TRIALS if len(system.curve.step_snr) > 1 else _TRIALS // 4  # its loss is an estimate
    for turn in range(_ROUNDS):
        if least <= enough:
            break
        count = _list_moves(system, menu, least, tally)
        # Where the loss is far above any move's regret, single moves gain the most for their time.
        trials = spare if turn else spare // 8
        size, least, left = best_moves(moves, count, costs, regret, least, enough, trials)
        spare -= (trials - left) // 2
        for move in moves.best[:size]:
            n, cell = moves.choice[move], moves.cell[move]
            chosen[cell], regret = n, regret + moves.regret[move]
            for i in range(len(slack)):
                slack[i] -= moves.take[i, move]
        if size == 0 and (turn or left > 0):
            break
    if least > enough and len(prices.value) > FIRST_CAP:
        _try_every_choice(system, menu, tally)
    for n in range(menu.start[cells]):
        choices[n]["share"] = 1.0 if chosen[choices[n]["cell"]] == n else 0.0


@subkernel
def _try_every_choice(system: System, menu: Menu, tally: Tally) -> None:
    """Where caps are easily met, most choices have no regret, and a short list misses the best."""
    choices, chosen, slack = menu.choices, tally.chosen, tally.moves.slack[0]
    for k in range(len(chosen)):
        least = choices[chosen[k]]["regret"] + _cost(slack, tally.costs)
        _take(system, menu, choices[chosen[k]], -1.0, tally, slack)
        for n in range(menu.start[k], menu.start[k + 1]):
            loss = _loss_with(system, menu, choices[n], tally)
            if loss < least * (1.0 - 1e-9):
                least, chosen[k] = loss, n
        _take(system, menu, choices[chosen[k]], 1.0, tally, slack)


@subkernel
def _loss_with(system: System, menu: Menu, choice: Any, tally: Tally) -> float:
    """A choice's regret, and the cost of the slack that it would leave."""
    slack, left = tally.moves.slack[0], tally.moves.slack[1]
    for i in range(len(slack)):
        left[i] = slack[i]
    _take(system, menu, choice, 1.0, tally, left)
    regret: float = choice["regret"]
    return regret + _cost(left, tally.costs)


@subkernel
def _set_costs(system: System, prices: Prices, menu: Menu, tally: Tally) -> None:
    """Work out how the mixtures' powers would answer a change of each price."""
    costs, scale = tally.costs, priced_total(prices)
    for row in range(len(prices.value)):
        prices.hessian[row, row] = 0.0
    for n in range(menu.start[-1] if len(system.curve.step_snr) == 1 else 0):
        choice = menu.choices[n]
        if choice["share"] > 0.0:
            for index in (choice["first"], choice["second"]):
                add_curvature(system, menu.codewords[index], choice["share"], prices)
    for t in range(TRANSMITTERS):
        prices.hessian[SHARED, SHARED] += system.share[t] ** 2 * prices.hessian[t, t]
    for i in range(len(tally.binding)):
        row = tally.binding[i]
        price, curvature = prices.value[row], prices.hessian[row, row]
        if row < FIRST_CAP:  # power is not quite free, even where nothing else could use it
            costs.fall[i], costs.rise[i] = price - min(prices.least[row], 1e-6 * price), scale
        else:  # the user may lose a codeword
            costs.fall[i], costs.rise[i] = price, prices.most[row] - price
            curvature -= 1.0 / price
        costs.curvature[i] = curvature if curvature > 1e-100 else 1e-100


@subkernel
def _cost(slack: Floats, costs: Costs) -> float:
    total = 0.0
    for i in range(len(slack)):
        total += slack_cost(slack[i], costs.fall[i], costs.rise[i], costs.curvature[i])
    return total


@inlined
def _take(
    system: System, menu: Menu, choice: Any, share: float, tally: Tally, slack: Floats
) -> None:
    """Lower the slack of the binding rows by a share of what a choice takes."""
    use = tally.use
    for row in range(len(use)):
        use[row] = 0.0
    add_use(system, menu, choice, share, use)
    for t in range(TRANSMITTERS):
        use[SHARED] += system.share[t] * use[t]
    for i in range(len(slack)):
        slack[i] -= use[tally.binding[i]]


@subkernel
def _list_moves(system: System, menu: Menu, most: float, tally: Tally) -> int:
    """List the changes of a cell's choice that add the least regret, up to `most`."""
    choices, chosen, moves, count = menu.choices, tally.chosen, tally.moves, 0
    for n in range(menu.start[-1]):
        held = chosen[choices[n]["cell"]]
        regret = choices[n]["regret"] - choices[held]["regret"]
        if (
            n != held
            and choices[n]["regret"] < most
            and (count < MAX_MOVES or regret < moves.regret[count - 1])
        ):
            count += count < MAX_MOVES
            i = count - 1
            while i > 0 and moves.regret[i - 1] > regret:
                moves.regret[i], moves.choice[i] = moves.regret[i - 1], moves.choice[i - 1]
                i -= 1
            moves.regret[i], moves.choice[i] = regret, n
    change = moves.slack[1]
    for move in range(count):
        choice = choices[moves.choice[move]]
        for i in range(len(change)):
            change[i] = 0.0
        _take(system, menu, choice, 1.0, tally, change)
        _take(system, menu, choices[chosen[choice["cell"]]], -1.0, tally, change)
        moves.cell[move] = choice["cell"]
        for i in range(len(change)):
            moves.take[i, move] = -change[i]
    return count
