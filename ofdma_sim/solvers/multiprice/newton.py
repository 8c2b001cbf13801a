"""Find the prices that minimise the dual function of a fixed pairing.

Newton's method minimises the smoothed function, and the smoothing shrinks until it costs no more
than is allowed. Prices of power stay above a floor too low to matter, so that of two allocations
that are equally good, the one with less power wins.
"""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats
from ...support.jit import subkernel
from .channels import Channels
from .choices import Menu
from .smoothing import evaluate
from .stiffness import Stiffness, learn, stiffen
from .system import FIRST_CAP, Prices, System, ceiling, priced_total

FIRST_SOFTNESS = 0.05
_MAX_EVALUATIONS = 300
_SHRINK = 0.25  # of the smoothing, at a time
_NEAR = 0.2  # the residual at which it shrinks
_DEEPEST_CUT = 0.02  # what is left of a price after one step, at least


class Goal(NamedTuple):
    """When to stop. All but the cutoff are relative."""

    accuracy: float
    residual: float  # the most by which a constraint may be missed
    price_floor: float
    cutoff: float  # a dual value this low needs no more work


class _Point(NamedTuple):
    """Along a step."""

    length: float
    height: float
    slope: float


class Scratch(NamedTuple):
    start: Floats  # [rows]: the prices from which the step is taken
    step: Floats  # [rows]
    vectors: Floats  # [2, rows]
    matrix: Floats  # [rows, rows]
    stiffness: Stiffness


@subkernel
def minimise(
    system: System,
    channels: Channels,
    menu: Menu,
    prices: Prices,
    softness: float,
    gain: float,
    goal: Goal,
    scratch: Scratch,
) -> tuple[float, float, float]:
    """Move the prices to the minimum. Returns the least dual value, the softness and the smoothing.

    The softness is the smoothing over a cell's part of `priced_total`. A `gain` above 0 is what the
    pairing earns more than that of the last call, and the stiffness learns from it.
    """
    start, step, cells = scratch.start, scratch.step, len(channels.partner)
    smoothing, lowest = softness * priced_total(prices) / cells, np.inf
    length, detours = 0.0, 0  # of the step being tried; the steps in a row that were cut short
    origin = near = far = _Point(0.0, 0.0, 0.0)
    for turn in range(_MAX_EVALUATIONS):
        value, bonus, regret = evaluate(
            system, prices, channels, menu, smoothing, smoothing, scratch.vectors
        )
        if turn == 0:
            if gain > 0.0:
                learn(scratch.stiffness, prices, gain)
            for row in range(len(step)):
                scratch.stiffness.anchor[row] = prices.value[row]
        satiated = _is_satiated(system, prices, value)
        value += stiffen(scratch.stiffness, prices)
        lowest = value if value < lowest else lowest
        if value <= goal.cutoff or turn == _MAX_EVALUATIONS - 1:
            break
        stalled = False
        if length > 0.0:
            here = _Point(length, value + bonus, _dot(prices.slack, step))
            rose = here.height > origin.height + 1e-14 * value
            too_far = here.slope > 0.0 and (rose or here.slope > -origin.slope)
            too_near = far.length > 0.0 and here.slope < 0.7 * origin.slope
            near, far = (here if too_near else near), (here if too_far else far)
            stalled = not _moves(prices, step, far.length - near.length if far.length else length)
            if (too_far or too_near) and not stalled:
                length = _between(near, far)
                _move(prices, start, step, length)
                continue
            detours = detours + 1 if far.length else 0

        length, scale = 0.0, priced_total(prices)
        if detours >= 3 and softness < 0.1 and turn < _MAX_EVALUATIONS // 2:  # it is too sharp
            softness, detours = softness * 16, 0
        if not 1 / 3 < smoothing * cells / (softness * scale) < 3:
            smoothing = softness * scale / cells
            continue
        for row in range(FIRST_CAP):
            if prices.least[row] > 4 * goal.price_floor * value:
                prices.least[row] = goal.price_floor * value
        # Rounding in the profits shows in the shares, the more so the less the smoothing.
        noise = 1e-15 / softness
        residual = 0.0 if stalled else _residual(prices, scale, satiated) - noise
        rough = regret > 2 * goal.accuracy * value and softness > 1e-12
        if not rough and residual <= goal.residual:
            break
        sharpen = rough and residual <= _NEAR
        _newton_step(prices, scale, satiated, _SHRINK - 1.0 if sharpen else 0.0, scratch)
        if sharpen:
            softness, smoothing = softness * _SHRINK, smoothing * _SHRINK
        else:
            origin = near = _Point(0.0, value + bonus, _dot(prices.slack, step))
            length, far = 1.0, _Point(0.0, 0.0, 0.0)
        _move(prices, start, step, 1.0)
    return lowest, softness, smoothing


@subkernel
def _is_satiated(system: System, prices: Prices, value: float) -> bool:
    """Whether it looks as if every user can have its cap.

    All prices would then fall to 0 together, which changes nothing, so those of power stay put.
    """
    for u in range(len(system.weight)):
        if system.weight[u] > 0.0:
            row = system.row_of[u]
            if row < 0 or prices.value[row] == prices.most[row]:
                return False
    return value >= ceiling(system)


@subkernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@subkernel
def _moves(prices: Prices, step: Floats, length: float) -> bool:
    """Whether a step is more than rounding."""
    moves = False
    for i in range(len(step)):
        moves |= abs(length * step[i]) > 1e-15 * prices.value[i]
    return moves


@subkernel
def _move(prices: Prices, start: Floats, step: Floats, length: float) -> None:
    for i in range(len(step)):
        price = start[i] + length * step[i]
        price = price if price > prices.least[i] else prices.least[i]
        prices.value[i] = price if price < prices.most[i] else prices.most[i]


@subkernel
def _between(near: _Point, far: _Point) -> float:
    """Where the slope is 0 between two points, if it runs up a ramp from one level to another."""
    width, rise = far.length - near.length, far.slope - near.slope
    late = 2.0 * ((far.height - near.height) / width - near.slope) / rise  # below 1, it starts late
    crossing = -near.slope / rise
    place = 1.0 - late + late * crossing if late < 1.0 else (2.0 - late) * crossing
    if not 0.0 <= late <= 2.0:  # the heights differ only by rounding
        place = 0.5
    return near.length + width * (0.95 if place > 0.95 else (place if place > 0.02 else 0.02))


@subkernel
def _residual(prices: Prices, scale: float, satiated: bool) -> float:
    """The most by which a budget is exceeded, or left unspent though it has a price."""
    worst = 0.0
    for i in range(len(prices.value)):
        slack, price = prices.slack[i], prices.value[i]
        if slack < 0.0:
            miss = -slack / abs(prices.budget[i]) if price < prices.most[i] else 0.0
        elif i < FIRST_CAP:
            miss = 0.0 if satiated else slack * (price - prices.least[i]) / scale
        else:
            miss = -slack / prices.budget[i] if price > prices.least[i] else 0.0
        worst = miss if miss > worst else worst
    return worst


@subkernel
def _newton_step(
    prices: Prices, scale: float, satiated: bool, sharpening: float, scratch: Scratch
) -> None:
    """A step within the prices' bounds, which allows for a relative change of the smoothing.

    A damping that vanishes at the minimum keeps the step finite where the function is linear.
    """
    start, step, vectors, matrix, _ = scratch
    held, right, rows = vectors[0], vectors[1], len(step)
    for i in range(rows):
        start[i], step[i], slack = prices.value[i], 0.0, prices.slack[i]
        blocked = start[i] <= prices.least[i] if slack > 0.0 else start[i] >= prices.most[i]
        blocked |= satiated and i < FIRST_CAP and slack > 0.0
        held[i] = 1.0 if blocked or prices.most[i] == 0.0 else 0.0
    for attempt in range(rows + 2):
        diagonal = attempt == rows + 1  # a last resort, which always descends
        for i in range(rows):
            slack = prices.slack[i]
            right[i] = step[i] if held[i] else -slack - sharpening * prices.drift[i]
            for j in range(rows):
                coupled = not held[i] and (i == j or not diagonal)
                matrix[i, j] = prices.hessian[i, j] if coupled else 0.0
            reach = start[i] if slack > 0.0 else (scale if i < FIRST_CAP else 3.0 * start[i])
            damping = (abs(slack) + 1e-13 * abs(prices.budget[i])) / reach
            matrix[i, i] = 1.0 if held[i] else matrix[i, i] * (1.0 + 1e-14) + damping
        _solve_in_place(matrix, right)
        settled = True
        for i in range(rows):
            least = _DEEPEST_CUT * start[i]
            down = (least if least > prices.least[i] else prices.least[i]) - start[i]
            up = prices.most[i] - start[i]
            if not held[i]:
                step[i] = (right[i] if right[i] < up else up) if right[i] > down else down
                if step[i] != right[i]:
                    held[i], settled = 1.0, False
        if diagonal or (settled and (sharpening != 0.0 or _dot(prices.slack, step) <= 0.0)):
            break
        if attempt == rows:
            for i in range(rows):
                held[i], step[i] = (1.0 if prices.most[i] == 0.0 else 0.0), 0.0


@subkernel
def _solve_in_place(matrix: Floats, right: Floats) -> None:
    """Gaussian elimination, which a positive definite matrix needs no pivoting for."""
    rows = len(right)
    for i in range(rows):
        inverse = 1.0 / matrix[i, i]
        for j in range(i + 1, rows):
            factor = matrix[j, i] * inverse
            if factor != 0.0:
                right[j] -= factor * right[i]
                for column in range(i + 1, rows):
                    matrix[j, column] -= factor * matrix[i, column]
    for i in range(rows - 1, -1, -1):
        for column in range(i + 1, rows):
            right[i] -= matrix[i, column] * right[column]
        right[i] /= matrix[i, i]
