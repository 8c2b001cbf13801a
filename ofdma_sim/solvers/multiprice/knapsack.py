"""Find the few moves, out of a short list, that together lower a loss the most.

A move adds its regret to the loss, and takes an amount from each budget. A budget's slack costs
the most that a change of its price would lower the dual value.
"""

from typing import NamedTuple

from ...support.arrays import Floats, Ints
from ...support.jit import inlined, subkernel

MAX_MOVES, MAX_DEPTH = 64, 6


class Costs(NamedTuple):
    """For each budget."""

    fall: Floats  # how far its price may fall
    rise: Floats
    curvature: Floats  # of the dual in that price; not 0


class Moves(NamedTuple):
    """In order of regret. Two moves of one cell exclude each other."""

    choice: Ints  # [MAX_MOVES]
    cell: Ints
    regret: Floats
    losses: Floats  # work space
    take: Floats  # [budgets, MAX_MOVES]
    slack: Floats  # [MAX_DEPTH, budgets]: at the start, then after each move of `path`
    path: Ints
    best: Ints


@subkernel
def slack_cost(slack: float, fall: float, rise: float, curvature: float) -> float:
    change = -slack * (1.0 / curvature)
    change = change if change > -fall else -fall
    change = change if change < rise else rise
    return -change * (slack + 0.5 * change * curvature)


@subkernel
def best_moves(
    moves: Moves, count: int, costs: Costs, regret: float, least: float, enough: float, trials: int
) -> tuple[int, float, int]:
    """Try single moves, then pairs, and so on, until the loss is `enough` or `trials` run out.

    The loss starts at `least`, of which `regret` is not from slack. Returns the number of moves in
    `moves.best`, their loss, and the trials that are left.
    """
    found, path, slack = 0, moves.path, moves.slack
    for size in range(1, MAX_DEPTH + 1):
        depth, path[0], total, deepest = 0, -1, regret, 0
        while depth >= 0 and least > enough and (trials > 0 or size == 1):
            move = path[depth] + 1
            if depth == size - 1:  # the last move of a set is tried for all candidates at once
                deepest, trials = depth, trials - 1
                last, loss = _best_last(moves, move, count, depth, costs, total, least)
                if last >= 0:
                    found, least, path[depth] = size, loss, last
                    for i in range(size):
                        moves.best[i] = path[i]
            elif move < count and total + (size - depth) * moves.regret[move] < least:
                path[depth] = move
                if not _clashes(moves, depth, move):
                    for row in range(len(costs.fall)):
                        slack[depth + 1, row] = slack[depth, row] - moves.take[row, move]
                    depth, total = depth + 1, total + moves.regret[move]
                    path[depth] = move
                continue
            depth -= 1
            total -= moves.regret[path[depth]] if depth >= 0 else 0.0
        if deepest < size - 1:
            break
    return found, least, trials


@inlined
def _best_last(
    moves: Moves, first: int, count: int, depth: int, costs: Costs, regret: float, least: float
) -> tuple[int, float]:
    """The move from `first` on that takes the loss furthest below `least`, or -1, and that loss."""
    first &= ~7  # whole vectors
    losses, own = moves.losses[first:count], moves.regret[first:count]
    for i in range(len(losses)):
        losses[i] = regret + own[i]
    for row in range(len(costs.fall)):
        slack, take = moves.slack[depth, row], moves.take[row, first:count]
        fall, rise, curvature = costs.fall[row], costs.rise[row], costs.curvature[row]
        for i in range(len(losses)):
            losses[i] += slack_cost(slack - take[i], fall, rise, curvature)
    better, best = 0, -1
    for i in range(len(losses)):
        better += losses[i] < least * (1.0 - 1e-9)
    for i in range(len(losses) if better else 0):
        if losses[i] < least * (1.0 - 1e-9) and not _clashes(moves, depth, first + i):
            best, least = first + i, losses[i]
    return best, least


@subkernel
def _clashes(moves: Moves, depth: int, move: int) -> bool:
    clashes = False
    for i in range(depth):
        clashes |= moves.cell[moves.path[i]] == moves.cell[move]
    return clashes
