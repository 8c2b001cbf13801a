"""Find the prices that minimise the dual function of a fixed pairing.

Newton's method minimises the smoothed function, and the smoothing shrinks until it costs no more
than is allowed. Prices of power stay above a floor too low to matter, so that of two allocations
that are equally good, the one with less power wins.
"""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats
from ...support.jit import allocating, subkernel
from ..pricing.pairing import WIDE
from ..pricing.profit import has_table
from ..pricing.vectors import copy_into, dot, set_all
from .choices import Dual
from .instance import Instance, Prices, ceiling, has_caps, is_wide, priced_total, relays_in_use
from .quasi_newton import Quadratic, add_quadratic, update_quadratic
from .smoothing import evaluate

ROUGH = 1e-3  # an accuracy that needs few assignments, and no shrinking undone
_MAX_EVALUATIONS = 300  # a safeguard: some tens are usual
_ROUNDING = 1e-14  # of a dual value or a pivot, relative
_LAST_DIGITS = 1e-15  # of a price or a profit, relative

# The smoothing, relative to a subproblem's part of `priced_total`.
FIRST_SMOOTHING = 0.05  # about the distance between the best two choices, so that many mix
_LEAST_SMOOTHING = 1e-12  # below this, shares are all rounding
_MOST_SMOOTHING = 0.1  # more would not make the function any easier
_SHRINK = 0.25  # at a time, which one predicted step can follow
_NEAR = 0.2  # the residual at which it shrinks
_SHORT_STEPS = 3  # in a row show that it has shrunk too soon, and then two shrinkings are undone
_RESCALE = 3.0  # the factor by which `priced_total` may move before the smoothing follows it

_CAP_MISS = 3.0  # on a cap's share of the value, as several caps are missed at once

# The step.
_WOLFE = 0.7  # a step is too short while this part of the first slope is left
_SHORTEST, _LONGEST = 0.02, 0.95  # of a bracket, so that it narrows every time
_DEEPEST_CUT = 0.02  # what is left of a price after one step, at least
_HIGHEST_RISE = 3.0  # of a cap's price where the function is linear, over that price
_LEAST_DAMPING = 1e-13  # of a budget, so that a row without slack or curvature has a pivot
_FLOOR_LAG = 4.0  # the floor of a price follows the dual value only in factors this large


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


class Smoothing(NamedTuple):
    relative: float
    absolute: float


class Newton(NamedTuple):
    """The workspace of `minimise`."""

    start: Floats  # [rows]: the prices from which the step is taken
    step: Floats  # [rows]
    vectors: Floats  # [2, rows]
    matrix: Floats  # [rows, rows]
    quadratic: Quadratic


@allocating
def new_newton(rows: int) -> Newton:
    quadratic = Quadratic(np.empty(rows), np.empty(rows), np.empty(rows), np.empty((rows, rows)))
    set_all(quadratic.matrix, 0.0)
    vectors, matrix = np.empty((2, rows)), np.empty((rows, rows))
    return Newton(np.empty(rows), np.empty(rows), vectors, matrix, quadratic)


@subkernel
def minimise(
    dual: Dual, work: Newton, goal: Goal, relative: float, gain: float
) -> tuple[float, Smoothing]:
    """Move the prices to the minimum. Returns the least dual value, and the last smoothing.

    `relative` is the first smoothing. A `gain` above 0 is what the pairing earns more than that of
    the last call, and the quadratic term learns from it.
    """
    prices, start, step, size = dual.prices, work.start, work.step, dual.instance.rows.subcarriers
    smoothing, lowest = relative * priced_total(prices) / size, np.inf
    length, short_steps = 0.0, 0  # of the step being tried; the steps in a row that were cut short
    origin = near = far = _Point(0.0, 0.0, 0.0)
    wide = is_wide(dual.instance, prices, relays_in_use(dual.instance))
    most_smoothing = 0.0 if goal.accuracy >= ROUGH and _many_ties(dual) else _MOST_SMOOTHING
    for turn in range(_MAX_EVALUATIONS):
        value, bonus, loss = evaluate(dual, smoothing, smoothing, work.vectors)
        if turn == 0:
            if gain > 0.0:
                update_quadratic(work.quadratic, prices, gain)
            copy_into(work.quadratic.centre, prices.value)
        caps_met = _meets_every_cap(dual.instance, prices, value)
        value += add_quadratic(work.quadratic, prices)
        lowest = value if value < lowest else lowest
        if value <= goal.cutoff or turn == _MAX_EVALUATIONS - 1:
            break

        # Search along the last step, until its slope has flattened.
        stalled = False
        if length > 0.0:
            here = _Point(length, value + bonus, dot(prices.slack, step))
            rose = here.height > origin.height + _ROUNDING * value
            too_far = here.slope > 0.0 and (rose or here.slope > -origin.slope)
            too_near = far.length > 0.0 and here.slope < _WOLFE * origin.slope
            near, far = (here if too_near else near), (here if too_far else far)
            stalled = not _moves(prices, step, far.length - near.length if far.length else length)
            if (too_far or too_near) and not stalled:
                length = _between(near, far)
                _move(prices, start, step, length)
                continue
            short_steps = short_steps + 1 if far.length else 0

        # Keep the smoothing and the prices' floors to scale.
        length, scale, early = 0.0, priced_total(prices), turn < _MAX_EVALUATIONS // 2
        if short_steps >= _SHORT_STEPS and relative < most_smoothing and early:
            relative, short_steps = relative / _SHRINK**2, 0
        if not 1 / _RESCALE < smoothing * size / (relative * scale) < _RESCALE:
            smoothing = relative * scale / size
            continue
        for row in range(prices.shared + 1):
            if prices.least[row] > _FLOOR_LAG * goal.price_floor * value:
                prices.least[row] = goal.price_floor * value

        # Stop, or step. Rounding shows in the shares, the more so the less the smoothing.
        residual = 0.0 if stalled else _residual(prices, scale, caps_met, wide)
        residual -= _LAST_DIGITS / relative
        rough = loss > 2 * goal.accuracy * value and relative > _LEAST_SMOOTHING
        if not rough and residual <= goal.residual:
            break
        sharpen = rough and residual <= _NEAR
        _newton_step(prices, scale, caps_met, _SHRINK - 1.0 if sharpen else 0.0, work)
        if sharpen:
            relative, smoothing = relative * _SHRINK, smoothing * _SHRINK
        else:
            origin = near = _Point(0.0, value + bonus, dot(prices.slack, step))
            length, far = 1.0, _Point(0.0, 0.0, 0.0)
        _move(prices, start, step, 1.0)
    return lowest, Smoothing(relative, smoothing)


@subkernel
def _many_ties(dual: Dual) -> bool:
    """Whether so many capped steps nearly tie that more smoothing would cost more than it saves."""
    channels = dual.instance.rows.subcarriers * dual.instance.rows.relays
    return has_table(dual.instance.curve) and has_caps(dual.prices) and channels >= WIDE // 2


@subkernel
def _meets_every_cap(instance: Instance, prices: Prices, value: float) -> bool:
    """Whether it looks as if every user can have its cap.

    All prices would then fall to 0 together, which changes nothing, so those of power stay put.
    """
    for u in range(len(instance.weight)):
        if instance.weight[u] > 0.0:
            row = instance.row_of[u]
            if row < 0 or prices.value[row] == prices.most[row]:
                return False
    return value >= ceiling(instance)


@subkernel
def _moves(prices: Prices, step: Floats, length: float) -> bool:
    """Whether a step is more than rounding."""
    moves = False
    for i in range(len(step)):
        moves |= abs(length * step[i]) > _LAST_DIGITS * prices.value[i]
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
    return near.length + width * (min(place, _LONGEST) if place > _SHORTEST else _SHORTEST)


@subkernel
def _residual(prices: Prices, scale: float, caps_met: bool, wide: bool) -> float:
    """The most by which a budget is exceeded, or left unspent though it has a price.

    On a wide carrier, rounding easily mends a cap, so its miss counts only by its value.
    """
    worst = 0.0
    for i in range(len(prices.value)):
        slack, price = prices.slack[i], prices.value[i]
        if slack < 0.0:
            miss = -slack / abs(prices.budget[i]) if price < prices.most[i] else 0.0
        elif i <= prices.shared:
            miss = 0.0 if caps_met else slack * (price - prices.least[i]) / scale
        else:
            miss = -slack / prices.budget[i] if price > prices.least[i] else 0.0
        if wide and i > prices.shared:
            weight = prices.most[i] if slack < 0.0 else price
            miss *= _CAP_MISS * min(-weight * prices.budget[i] / scale, 1.0)
        worst = miss if miss > worst else worst
    return worst


@subkernel
def _newton_step(
    prices: Prices, scale: float, caps_met: bool, sharpening: float, work: Newton
) -> None:
    """A step within the prices' bounds, which allows for a relative change of the smoothing.

    A damping that vanishes at the minimum keeps the step finite where the function is linear.
    """
    start, step, vectors, matrix, _ = work
    held, right, rows = vectors[0], vectors[1], len(step)
    for i in range(rows):
        start[i], step[i], slack = prices.value[i], 0.0, prices.slack[i]
        blocked = start[i] <= prices.least[i] if slack > 0.0 else start[i] >= prices.most[i]
        blocked |= caps_met and i <= prices.shared and slack > 0.0
        held[i] = 1.0 if blocked or prices.most[i] == 0.0 else 0.0
    for attempt in range(rows + 2):
        diagonal = attempt == rows + 1  # a last resort, which always descends
        for i in range(rows):
            slack = prices.slack[i]
            right[i] = step[i] if held[i] else -slack - sharpening * prices.sensitivity[i]
            for j in range(rows):
                coupled = not held[i] and (i == j or not diagonal)
                matrix[i, j] = prices.hessian[i, j] if coupled else 0.0
            distance = (
                start[i]
                if slack > 0.0
                else (scale if i <= prices.shared else _HIGHEST_RISE * start[i])
            )
            damping = (abs(slack) + _LEAST_DAMPING * abs(prices.budget[i])) / distance
            matrix[i, i] = 1.0 if held[i] else matrix[i, i] * (1.0 + _ROUNDING) + damping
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
        if diagonal or (settled and (sharpening != 0.0 or dot(prices.slack, step) <= 0.0)):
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
