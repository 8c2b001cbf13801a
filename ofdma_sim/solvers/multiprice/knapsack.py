"""Find the few moves, out of a short list, that together lower a loss the most.

A move adds its reduced cost to the loss, and takes an amount from each budget. A budget's slack
costs the most that a change of its price would lower the dual value.
"""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats, Ints
from ...support.jit import allocating, inlined, subkernel
from ..pricing.vectors import LANES, copy_into

MAX_MOVES = 64  # a move with a higher reduced cost than so many others is hardly ever needed
MAX_DEPTH = 6  # moves in a set: the trials run out before larger sets are reached
GAIN = 1.0 - 1e-9  # a loss must fall by this factor, so that rounding cannot cause a cycle


class Costs(NamedTuple):
    """For each row of the prices."""

    fall: Floats  # how far its price may fall
    rise: Floats
    curvature: Floats  # of the dual in that price; not 0


class Moves(NamedTuple):
    """In order of reduced cost. Two moves of one subproblem exclude each other."""

    choice: Ints  # [MAX_MOVES]
    subproblem: Ints
    reduced_cost: Floats
    losses: Floats  # work space
    take: Floats  # [rows, MAX_MOVES]
    slack: Floats  # [MAX_DEPTH, rows]: at the start, then after each move of `path`
    path: Ints
    best: Ints


@allocating
def new_knapsack(rows: int) -> tuple[Costs, Moves]:
    choice, subproblem = np.empty(MAX_MOVES, np.int64), np.empty(MAX_MOVES, np.int64)
    path, best = np.empty(MAX_DEPTH, np.int64), np.empty(MAX_DEPTH, np.int64)
    reduced_cost, losses = np.empty(MAX_MOVES), np.empty(MAX_MOVES)
    take, slack = np.empty((rows, MAX_MOVES)), np.empty((MAX_DEPTH, rows))
    moves = Moves(choice, subproblem, reduced_cost, losses, take, slack, path, best)
    return Costs(np.empty(rows), np.empty(rows), np.empty(rows)), moves


@subkernel
def slack_cost(slack: float, fall: float, rise: float, curvature: float) -> float:
    change = -slack * (1.0 / curvature)
    change = change if change > -fall else -fall
    change = change if change < rise else rise
    return -change * (slack + 0.5 * change * curvature)


@subkernel
def best_moves(
    moves: Moves, count: int, costs: Costs, fixed: float, least: float, enough: float, trials: int
) -> tuple[int, float, int]:
    """Try single moves, then pairs, and so on, until the loss is `enough` or `trials` run out.

    The loss starts at `least`, of which `fixed` is not from slack. Returns the number of moves in
    `moves.best`, their loss, and the trials that are left.
    """
    found, path, slack = 0, moves.path, moves.slack
    for size in range(1, MAX_DEPTH + 1):
        depth, path[0], total, deepest = 0, -1, fixed, 0
        while depth >= 0 and least > enough and (trials > 0 or size == 1):
            move = path[depth] + 1
            if depth == size - 1:  # the last move of a set is tried for all candidates at once
                deepest, trials = depth, trials - 1
                last, loss = _best_last(moves, move, count, depth, costs, total, least)
                if last >= 0:
                    found, least, path[depth] = size, loss, last
                    copy_into(moves.best[:size], path)
            elif move < count and total + (size - depth) * moves.reduced_cost[move] < least:
                path[depth] = move
                if not _clashes(moves, depth, move):
                    for row in range(len(costs.fall)):
                        slack[depth + 1, row] = slack[depth, row] - moves.take[row, move]
                    depth, total = depth + 1, total + moves.reduced_cost[move]
                    path[depth] = move
                continue
            depth -= 1
            total -= moves.reduced_cost[path[depth]] if depth >= 0 else 0.0
        if deepest < size - 1:
            break
    return found, least, trials


@inlined
def _best_last(
    moves: Moves, first: int, count: int, depth: int, costs: Costs, fixed: float, least: float
) -> tuple[int, float]:
    """The move from `first` on that takes the loss furthest below `least`, or -1, and that loss."""
    first &= -LANES  # whole vectors
    losses, own = moves.losses[first:count], moves.reduced_cost[first:count]
    for i in range(len(losses)):
        losses[i] = fixed + own[i]
    for row in range(len(costs.fall)):
        slack, take = moves.slack[depth, row], moves.take[row, first:count]
        fall, rise, curvature = costs.fall[row], costs.rise[row], costs.curvature[row]
        for i in range(len(losses) if fall or rise else 0):
            losses[i] += slack_cost(slack - take[i], fall, rise, curvature)
    better, best = 0, -1
    for i in range(len(losses)):
        better += losses[i] < least * GAIN
    for i in range(len(losses) if better else 0):
        if losses[i] < least * GAIN and not _clashes(moves, depth, first + i):
            best, least = first + i, losses[i]
    return best, least


@subkernel
def _clashes(moves: Moves, depth: int, move: int) -> bool:
    clashes = False
    for i in range(depth):
        clashes |= moves.subproblem[moves.path[i]] == moves.subproblem[move]
    return clashes
