"""Minimise the dual bound over all prices, in two steps that take turns.

With the pairing fixed, Newton's method finds the best prices. At those prices, an assignment finds
the best pairing, and its value bounds the optimum.
"""

import math

from ...model.allocation import SLOT1, SLOT2
from ...model.protocols import PAIRS_ACROSS
from ...support.jit import subkernel
from ..pricing.pairing import adopt_pairs, choose_partners, guess_partners
from ..pricing.problem import restrict
from ..pricing.profit import has_table
from ..pricing.vectors import set_all
from .channels import offer_all, offer_shortlist
from .choices import Dual, idle_profit
from .instance import (
    budgets_value,
    ceiling,
    has_caps,
    price_floors,
    priced_total,
    priced_weight,
    relays_in_use,
)
from .newton import FIRST_SMOOTHING, ROUGH, Goal, Newton, Smoothing, minimise
from .quasi_newton import quadratic_value
from .shortlist import rank_direct, rank_pairs
from .support import Support, clear_support, widen_support
from .workspace import Pairing

_MAX_ASSIGNMENTS = 10  # after so many, the pairings only take turns
_FEW_ASSIGNMENTS = 5  # enough for a `ROUGH` accuracy
_GUESSES = 2  # sorted pairings that a wide carrier tries before its first assignment
_FIRST_ACCURACY = 5e-3  # about what the first assignment adds, so more would be wasted
_CAPPED_STEPS_SMOOTHING = 0.008  # caps make many users tie, and all their steps would be listed
_WIDE_STEPS_SMOOTHING = 0.0125  # among many subproblems, enough mix even so
_INEXACT = 1e-6  # above this accuracy, short cuts save assignments but never prove a minimum
_RESIDUAL = 0.6  # times √accuracy: a residual r costs about r²
_NEXT_ACCURACY = 0.3  # of what the last assignment added, as the next will add less
_NO_PROGRESS = 0.8  # an assignment that adds this much of what the last did is taking turns with it
_DAMPING = 0.65  # on the part of the new pairs that is then adopted: the best mixes both pairings


@subkernel
def residual_for(accuracy: float) -> float:
    """A residual whose effect is below `accuracy`."""
    return _RESIDUAL * math.sqrt(accuracy) if accuracy > _INEXACT else accuracy


@subkernel
def alternate(
    dual: Dual, pairing: Pairing, newton: Newton, goal: Goal, support: Support
) -> tuple[float, int, Smoothing]:
    """The least bound, the number of assignments, and the last smoothing."""
    instance, prices, channels, _ = dual
    problem, work, bands, _, matched, wide, by_bands = pairing
    curve, assigns = instance.curve, instance.traits & PAIRS_ACROSS != 0
    inexact, guesses = goal.accuracy > _INEXACT, (_GUESSES if assigns else 1) if wide else 0
    most = _MAX_ASSIGNMENTS if goal.accuracy < ROUGH else _FEW_ASSIGNMENTS
    first = FIRST_SMOOTHING
    if inexact and has_table(curve) and (wide or has_caps(prices)):
        first = _CAPPED_STEPS_SMOOTHING if has_caps(prices) else _WIDE_STEPS_SMOOTHING
    bound, relative, assignments, gain, part = ceiling(instance), first, 0, 0.0, 1.0
    accuracy = _FIRST_ACCURACY if assigns else goal.accuracy
    while True:
        if guesses:
            _set_problem(dual, pairing)
            if assigns:
                guess_partners(problem, curve, 1.0, work, bands, channels.partner)
            guesses -= 1
            accuracy = accuracy if guesses or not inexact else goal.accuracy

        # The best prices for this pairing.
        _offer(dual, pairing)
        aim = Goal(accuracy, residual_for(accuracy), goal.price_floor, goal.cutoff)
        taught = gain if inexact and assignments > 1 else 0.0
        value, smoothing = minimise(dual, newton, aim, relative, taught)
        relative = smoothing.relative
        if guesses:
            continue
        if not assigns and len(channels.user) == instance.rows.users:
            return min(value, bound), 1, smoothing
        if assignments and (bound - value <= goal.accuracy * bound or bound <= goal.cutoff):
            break
        if not inexact:
            widen_support(dual, support)
        if assignments == most:  # the support now shows how the pairings take turns
            return bound, assignments, smoothing

        # The best pairing at these prices.
        total = _set_problem(dual, pairing)
        set_all(matched, -1)
        if assigns:
            total += choose_partners(
                problem, curve, instance.ranges, 1.0, False, work, bands, by_bands, matched
            )
        bound, assignments = total if total < bound else bound, assignments + 1
        if accuracy == goal.accuracy and bound - value <= goal.accuracy * bound:
            break
        gain, before = total - value + quadratic_value(newton.quadratic, prices), gain
        takes_turns = gain > max(_NO_PROGRESS * before, _FIRST_ACCURACY * total)
        part *= _DAMPING if inexact and assignments > 1 and takes_turns else 1.0
        adopt_pairs(matched, part, channels.partner, work.labels)
        # The more the new pairing adds, the further the prices will move.
        relative = max(relative, min(gain / priced_total(prices), first))
        rough = min(_NEXT_ACCURACY * gain / total, _FIRST_ACCURACY) if inexact else 0.0
        accuracy = max(goal.accuracy, rough)
    clear_support(support)
    return bound, assignments, smoothing


@subkernel
def _offer(dual: Dual, pairing: Pairing) -> None:
    """Describe the channels of the present pairing."""
    instance, channels, shortlist = dual.instance, dual.channels, pairing.shortlist
    if len(channels.user) < instance.rows.users:
        relays, work = relays_in_use(instance), pairing.assignment
        rank_pairs(pairing.problem, instance.curve, channels.partner, relays, work, shortlist)
        offer_shortlist(instance, shortlist.users, channels)
    else:
        offer_all(instance, channels)


@subkernel
def _set_problem(dual: Dual, pairing: Pairing) -> float:
    """Set the pricing problem at the present prices, and return its dual value without pairs."""
    instance, prices, channels, choices = dual
    problem, work, _, shortlist, _, wide, _ = pairing
    price_floors(instance, prices, problem)
    restrict(problem, instance.ranges)
    for u in range(instance.rows.users):
        problem.weight[u] = priced_weight(instance, prices, u)
    total, size = budgets_value(prices), instance.rows.subcarriers
    if wide:
        slots_alike = prices.buys[SLOT1] == prices.buys[SLOT2]
        rank_direct(problem, instance.curve, slots_alike, work, shortlist)
    for k, mate in enumerate(channels.partner):
        for slot, own in ((SLOT1, k), (SLOT2, mate)):
            if not wide:  # the channels hold every user, at these prices
                idle = idle_profit(instance.ranges, choices, slot, own)
                work.alone[slot, own] = max(idle, channels.best[slot * size + k])
            total += work.alone[slot, own]
    return total
