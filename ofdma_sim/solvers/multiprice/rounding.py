"""Turn each subproblem's mixture into one choice, at the least loss.

At any prices, an allocation falls short of the dual value by its choices' reduced costs, and by a
cost for each budget that it leaves unspent or exceeds. Under a table that sum is exact, and
minimising it is a knapsack problem. Under Shannon's rates the powers will adjust, and the cost is
an estimate.
"""

import math
from typing import Any, NamedTuple

from ...model.allocation import RELAY
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from ..pricing.profit import has_table
from ..pricing.vectors import copy_into, set_all
from .choices import Choices, Dual, add_use, codewords_of
from .instance import has_caps, priced_total
from .knapsack import GAIN, MAX_MOVES, Costs, Moves, best_moves, slack_cost
from .smoothing import add_curvature

_PENALTY = 1e9  # what exceeding a budget costs in the end, over the value of all budgets
_OVERDRAFT = 1e-12  # a budget that fits exactly is not lost to rounding
_FREE_POWER = 1e-6  # of its price: what power still costs where nothing else could use it
_LEAST_CURVATURE = 1e-100  # as good as 0, and safe to divide by
_TABLE_TRIALS = 400  # of sets of moves, in all rounds: about the time of the search for the prices
_SHANNON_TRIALS = 100  # fewer, as the loss is only an estimate
_FIRST_ROUND = 8  # takes this part of the trials: while the loss is large, single moves gain most
_ROUNDS = 40  # a safeguard, as the trials run out first
_ANY_ROW = -1


class Rounding(NamedTuple):
    """The workspace of `round_choices`."""

    chosen: Ints  # [K]: each subproblem's choice
    costs: Costs
    moves: Moves


@subkernel
def round_choices(dual: Dual, enough: float, work: Rounding) -> None:
    """Give each subproblem's whole share to one choice. Stops once the loss is `enough`."""
    prices, choices, (chosen, costs, moves) = dual.prices, dual.choices, work
    slack = moves.slack[0]
    for row in range(len(slack)):
        slack[row] = prices.slack[row] + _OVERDRAFT
    _set_costs(dual, costs)
    fixed = _round_in_turn(choices, work)

    for row in range(prices.shared + 1):
        costs.rise[row] *= _PENALTY
    relays = dual.instance.rows.relays
    for relay in range(relays if relays > 1 else 0):  # few sets of all moves would suit any one
        fixed = _improve(dual, RELAY + relay, fixed, enough, work)
    fixed = _improve(dual, _ANY_ROW, fixed, enough, work)
    if fixed + _cost(slack, costs) > enough and has_caps(prices):
        _try_every_choice(choices, work)
    for n, choice in enumerate(choices.listed[: choices.start[-1]]):
        choice["share"] = 1.0 if chosen[choice["subproblem"]] == n else 0.0


@subkernel
def _improve(dual: Dual, focus: int, fixed: float, enough: float, work: Rounding) -> float:
    """Make the best sets of moves that bear on one row. Returns the new total reduced cost."""
    choices, (chosen, costs, moves) = dual.choices, work
    slack = moves.slack[0]
    least = fixed + _cost(slack, costs)
    spare = _TABLE_TRIALS if has_table(dual.instance.curve) else _SHANNON_TRIALS
    for turn in range(_ROUNDS):
        if least <= enough:
            break
        count = _list_moves(choices, focus, least, work)
        trials = spare if turn else spare // _FIRST_ROUND
        size, least, left = best_moves(moves, count, costs, fixed, least, enough, trials)
        spare -= (trials - left) // 2
        for move in moves.best[:size]:
            chosen[moves.subproblem[move]] = moves.choice[move]
            fixed += moves.reduced_cost[move]
            for row in range(len(slack)):
                slack[row] -= moves.take[row, move]
        if size == 0 and (turn or left > 0):
            break
    return fixed


@subkernel
def _round_in_turn(choices: Choices, work: Rounding) -> float:
    """Each subproblem makes up for what those before it took. Returns the total reduced cost."""
    listed, start, chosen = choices.listed, choices.start, work.chosen
    slack, total = work.moves.slack[0], 0.0
    for k in range(len(chosen)):
        chosen[k], least = start[k], math.inf  # in case an overflow has left no share
        for n in range(start[k], start[k + 1]):
            if listed[n]["share"] == 1.0:
                chosen[k], least = n, 0.0
            elif listed[n]["share"] > 0.0:
                add_use(choices, listed[n], listed[n]["share"], slack)
        if least > 0.0:
            for n in range(start[k], start[k + 1]):
                if listed[n]["share"] > 0.0:
                    loss = _loss_with(choices, listed[n], work)
                    if not loss >= least:
                        least, chosen[k] = loss, n
            add_use(choices, listed[chosen[k]], -1.0, slack)
        total += listed[chosen[k]]["reduced_cost"]
    return total


@subkernel
def _try_every_choice(choices: Choices, work: Rounding) -> None:
    """Where caps are easily met, most choices cost nothing, and a short list misses the best."""
    listed, start, chosen = choices.listed, choices.start, work.chosen
    slack = work.moves.slack[0]
    for k in range(len(chosen)):
        least = listed[chosen[k]]["reduced_cost"] + _cost(slack, work.costs)
        add_use(choices, listed[chosen[k]], 1.0, slack)
        for n in range(start[k], start[k + 1]):
            loss = _loss_with(choices, listed[n], work)
            if loss < least * GAIN:
                least, chosen[k] = loss, n
        add_use(choices, listed[chosen[k]], -1.0, slack)


@subkernel
def _loss_with(choices: Choices, choice: Any, work: Rounding) -> float:
    """A choice's reduced cost, and the cost of the slack that it would leave."""
    left = work.moves.slack[1]
    copy_into(left, work.moves.slack[0])
    add_use(choices, choice, -1.0, left)
    loss: float = choice["reduced_cost"] + _cost(left, work.costs)
    return loss


@subkernel
def _set_costs(dual: Dual, costs: Costs) -> None:
    """Work out how the mixtures' powers would answer a change of each price."""
    instance, prices, _, choices = dual
    hessian, shared, scale = prices.hessian, prices.shared, priced_total(prices)
    set_all(hessian, 0.0)
    for choice in choices.listed[: 0 if has_table(instance.curve) else choices.start[-1]]:
        if choice["share"] > 0.0:
            for codeword in codewords_of(choices, choice):
                add_curvature(instance, codeword, choice["share"], prices)
    for t in range(shared):
        hessian[shared, shared] += instance.share[t] ** 2 * hessian[t, t]
    for row in range(len(prices.value)):
        price, curvature = prices.value[row], hessian[row, row]
        if row <= shared:
            costs.fall[row] = price - min(prices.least[row], _FREE_POWER * price)
            costs.rise[row] = scale * prices.budget[row]
        else:  # the user may lose a codeword
            costs.fall[row], costs.rise[row] = price, prices.most[row] - price
            curvature -= 1.0 / price
        costs.curvature[row] = curvature if curvature > _LEAST_CURVATURE else _LEAST_CURVATURE


@subkernel
def _cost(slack: Floats, costs: Costs) -> float:
    total = 0.0
    for i in range(len(slack)):
        total += slack_cost(slack[i], costs.fall[i], costs.rise[i], costs.curvature[i])
    return total


@subkernel
def _uses(choices: Choices, n: int, relay: int) -> bool:
    codeword = choices.codewords[choices.listed[n]["first"]]
    return bool(codeword["relay"] == relay and codeword["power"][RELAY] > 0.0)


@subkernel
def _list_moves(choices: Choices, focus: int, most: float, work: Rounding) -> int:
    """List the changes of a subproblem's choice that add the least reduced cost, up to `most`."""
    listed, chosen, moves, count = choices.listed, work.chosen, work.moves, 0
    added, choice = moves.reduced_cost, moves.choice
    for n in range(choices.start[-1]):
        held, own = chosen[listed[n]["subproblem"]], listed[n]["reduced_cost"]
        more = own - listed[held]["reduced_cost"]
        bears = focus == _ANY_ROW or _uses(choices, n, focus) or _uses(choices, held, focus)
        if n != held and bears and own < most and (count < MAX_MOVES or more < added[count - 1]):
            count += count < MAX_MOVES
            i = count - 1
            while i > 0 and added[i - 1] > more:
                added[i], choice[i] = added[i - 1], choice[i - 1]
                i -= 1
            added[i], choice[i] = more, n
    change = moves.slack[1]
    for move in range(count):
        moves.subproblem[move] = k = listed[choice[move]]["subproblem"]
        set_all(change, 0.0)
        add_use(choices, listed[choice[move]], 1.0, change)
        add_use(choices, listed[chosen[k]], -1.0, change)
        for row in range(len(change)):
            moves.take[row, move] = change[row]
    return count
