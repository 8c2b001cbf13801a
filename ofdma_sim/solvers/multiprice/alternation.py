"""Minimise the dual bound over all prices, in two steps that take turns.

With the pairing fixed, Newton's method finds the best prices. At those prices, an assignment finds
the best pairing, and its value bounds the optimum.
"""

import math
from typing import NamedTuple

from ...model.allocation import RELAY, SLOT1, SLOT2, SOURCE_SLOT1, SOURCE_SLOT2
from ...model.protocols import PAIRS_ACROSS
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from ..dual.bands import Bands
from ..dual.pairing import WIDE, adopt_pairs, choose_partners, guess_partners, sort_first_hops
from ..dual.problem import Problem, restrict, set_floors
from ..dual.surplus import Workspace
from .channels import Channels, offer_all, offer_shortlist
from .choices import Menu, idle_profit
from .mixtures import clear_spans, widen_spans
from .newton import FIRST_SOFTNESS, Goal, Scratch, minimise
from .shortlist import Shortlist, rank_direct, rank_pairs
from .stiffness import stiffness_at
from .system import Prices, System, budgets_worth, ceiling, power_price, priced_total, priced_weight

_MAX_ASSIGNMENTS = 10
_GUESSES = 2  # sorted pairings that a wide carrier tries before its first assignment
_FIRST_ACCURACY = 5e-3


class Assigning(NamedTuple):
    """What an assignment needs."""

    problem: Problem
    work: Workspace
    bands: Bands
    shortlist: Shortlist
    matched: Ints  # [K]: its result


@subkernel
def is_wide(system: System) -> bool:
    subcarriers = system.links.shape[1]
    return subcarriers >= WIDE and system.traits & PAIRS_ACROSS != 0 and len(system.ranges) == 0


@subkernel
def residual_for(accuracy: float) -> float:
    """A residual whose effect is below `accuracy`: with a loose one, it is of second order."""
    return 0.6 * math.sqrt(accuracy) if accuracy > 1e-6 else accuracy


@subkernel
def alternate(
    system: System,
    assigning: Assigning,
    channels: Channels,
    menu: Menu,
    prices: Prices,
    goal: Goal,
    scratch: Scratch,
    spans: Ints,
    stakes: Floats,
) -> tuple[float, int, float, float]:
    """The least bound, the number of assignments, and the last softness and smoothing."""
    problem, work, bands, shortlist, matched = assigning
    assigns, guesses = system.traits & PAIRS_ACROSS != 0, _GUESSES if is_wide(system) else 0
    hasty = goal.accuracy > 1e-6  # short cuts save assignments, but give no proof of having arrived
    bound, softness, assignments, gain, part = ceiling(system), FIRST_SOFTNESS, 0, 0.0, 1.0
    accuracy = _FIRST_ACCURACY if assigns else goal.accuracy  # rough will do for the first pairing
    most = _MAX_ASSIGNMENTS if goal.accuracy < 1e-3 else _MAX_ASSIGNMENTS // 2
    if guesses:
        sort_first_hops(problem, bands)
    while True:
        if guesses:
            _price(system, assigning, channels, menu, prices)
            guess_partners(problem, system.curve, 1.0, work, bands, channels.partner)
            guesses -= 1
            accuracy = accuracy if guesses or not hasty else goal.accuracy
        if len(channels.user) < len(system.weight):
            rank_pairs(problem, system.curve, channels.partner, work, shortlist)
            offer_shortlist(system, shortlist.users, channels)
        else:
            offer_all(system, channels)
        aim = Goal(accuracy, residual_for(accuracy), goal.price_floor, goal.cutoff)
        taught = gain if hasty and assignments > 1 else 0.0
        value, softness, smoothing = minimise(
            system, channels, menu, prices, softness, taught, aim, scratch
        )
        if guesses:
            continue
        if not assigns:
            return value, 1, softness, smoothing
        if assignments and (bound - value <= goal.accuracy * bound or bound <= goal.cutoff):
            break
        if not hasty:
            widen_spans(system, menu, channels.partner, spans, stakes)
        if assignments == most:  # the spans now show how the pairings take turns
            return bound, assignments, softness, smoothing

        dual = _price(system, assigning, channels, menu, prices)
        dual += choose_partners(
            problem, system.curve, system.ranges, 1.0, False, work, bands, matched
        )
        bound, assignments = dual if dual < bound else bound, assignments + 1
        if accuracy == goal.accuracy and bound - value <= goal.accuracy * bound:
            break
        gain, before = dual - value + stiffness_at(scratch.stiffness, prices), gain
        if hasty and assignments > 1 and gain > max(0.8 * before, _FIRST_ACCURACY * dual):
            part *= 0.65  # the pairings take turns, and the best is a mixture of them
        adopt_pairs(matched, part, channels.partner, work.labels)
        # The more the new pairing adds, the further the prices will move.
        softness = max(softness, min(gain / priced_total(prices), FIRST_SOFTNESS))
        accuracy = max(goal.accuracy, min(0.3 * gain / dual, _FIRST_ACCURACY) if hasty else 0.0)
    clear_spans(spans, stakes)
    return bound, assignments, softness, smoothing


@subkernel
def _price(
    system: System, assigning: Assigning, channels: Channels, menu: Menu, prices: Prices
) -> float:
    """Set the problem at these prices, and return its dual value without any pairs."""
    problem, work, _, shortlist, matched = assigning
    slot1 = system.limit[SOURCE_SLOT1] / power_price(system, prices, SOURCE_SLOT1)
    slot2 = system.limit[SOURCE_SLOT2] / power_price(system, prices, SOURCE_SLOT2)
    relay = system.limit[RELAY] / power_price(system, prices, RELAY)
    set_floors(problem, system.links, slot1, slot2, relay, system.traits)
    restrict(problem, system.ranges)
    for u in range(len(system.weight)):
        problem.weight[u] = priced_weight(system, prices, u)
    total, subcarriers, wide = budgets_worth(prices), len(matched), is_wide(system)
    if wide:
        rank_direct(problem, system.curve, work, shortlist)
    for k in range(subcarriers):
        for slot, own in ((SLOT1, k), (SLOT2, channels.partner[k])):
            if not wide:  # the channels hold every user, at these prices
                best, idle = (
                    channels.best[slot * subcarriers + k],
                    idle_profit(system, menu, slot, own),
                )
                work.alone[slot, own] = best if best > idle else idle
            total += work.alone[slot, own]
    return total
