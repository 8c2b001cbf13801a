"""One search with several prices: steps 1 to 3 of docs/solver.md."""

import math
from typing import Any

from ...model.allocation import PARTNER
from ...support.arrays import Floats, Ints
from ...support.jit import kernel, subkernel
from ..pricing.pairing import adopt_pairs
from ..pricing.profit import has_table
from ..pricing.vectors import dot, set_all, sum_rounding
from .allocation import fits, lower_steps, name_relays, write_allocation, write_plan
from .alternation import alternate, residual_for
from .channels import offer_plan
from .choices import Dual
from .instance import given_from, has_caps, least_value, neglected, priced_total
from .newton import FIRST_SMOOTHING, Goal, Newton, Smoothing, minimise
from .rounding import Rounding, round_choices
from .smoothing import evaluate
from .support import Support, clear_support, widen_support
from .workspace import Workspace, new_workspace

_PRICE_FLOOR = 0.01  # of the accuracy: what keeping the prices of power above 0 may cost
_WINDOW = 0.15  # of a subproblem's part of the priced total: a dearer choice is hardly ever taken
_WINDOWS_A_BUDGET = 8.0  # those parts, summed over the subproblems that send; less widens the gaps

# Fitting powers to a plan, whose prices are known roughly and whose only mixtures are of powers.
_FIT_SMOOTHING = 1e-3
_FIT_ACCURACY = 1e-6
_FIT_RESIDUAL = 5e-12  # within the overdraft of a budget


@kernel
def search(
    fields: tuple[Any, ...],
    ranges: Ints,
    plan_is_given: bool,
    accuracy: float,
    cutoff: float,
    indices: Ints,
    relay: Ints,
    powers: Floats,
    support: tuple[Ints, Floats],
) -> tuple[float, int]:
    """Solve one system without branching, into `indices`, `relay`, `powers` and `support`.

    Args:
        fields: those of a `Given`. Like `support`, they pass faster as a plain tuple.
        indices: empty where only the bound is wanted.
        plan_is_given: `indices` holds the pairing and the users, and only powers are sought,
            with a relay for each pair whose `relay` is -1.
        accuracy: the relative error that the search may add to the duality gap.
        cutoff: the search stops once the bound is this low.

    Returns:
        The bound, and the number of assignments.
    """
    given = given_from(fields)
    work = new_workspace(given, ranges, plan_is_given, cutoff)
    bound, assignments = _run(work, accuracy, cutoff, indices, relay, powers, Support(*support))
    return bound * work.unit + neglected(work.free.instance, given.weights, work.unit), assignments


@subkernel
def _run(
    work: Workspace,
    accuracy: float,
    cutoff: float,
    indices: Ints,
    relay: Ints,
    powers: Floats,
    support: Support,
) -> tuple[float, int]:
    dual, planned, pairing, newton, rounding, unit, can_send, plan_is_given = work
    instance, stepped = dual.instance, has_table(dual.instance.curve)
    least, bound, assignments = least_value(instance), 0.0, 0
    smoothing = Smoothing(0.0, 0.0)
    goal = Goal(
        accuracy, residual_for(accuracy), _PRICE_FLOOR * accuracy, max(cutoff / unit, least)
    )
    clear_support(support)

    if can_send and not plan_is_given:
        # Steps 1 and 2: the prices and the pairing.
        bound, assignments, smoothing = alternate(dual, pairing, newton, goal, support)
        # Under Shannon's rates, a profit is the difference of terms near 1.
        rounding_error = sum_rounding(len(relay)) * (abs(bound) + (0.0 if stepped else 1.0))
        bound = 0.0 if stepped and bound <= least else bound + 2 * rounding_error
    if indices.size == 0:
        return bound, assignments

    if can_send and not plan_is_given:
        # Step 3: one choice from each mixture.
        set_all(newton.quadratic.matrix, 0.0)
        _round(dual, newton, rounding, goal, smoothing, support)
        if not stepped:
            write_plan(dual, rounding.chosen, indices)
            set_all(relay, -1)
            name_relays(dual, rounding.chosen, relay)

    if can_send and (plan_is_given or not stepped):
        # The best powers for the plan.
        dual = planned
        adopt_pairs(indices[PARTNER], 1.0, dual.channels.partner, pairing.matched)
        offer_plan(instance, indices, relay, dual.channels)
        floor = goal.price_floor if plan_is_given else math.inf
        if stepped or (plan_is_given and instance.rows.relays > 1):  # steps or relays are open
            rough = max(accuracy, _FIT_ACCURACY)
            goal = Goal(rough, residual_for(rough), floor, least)
            _, smoothing = minimise(dual, newton, goal, FIRST_SMOOTHING, 0.0)
            _round(dual, newton, rounding, goal, smoothing, support)
            if not stepped:
                name_relays(dual, rounding.chosen, relay)
                offer_plan(instance, indices, relay, dual.channels)
        if not stepped:
            goal = Goal(_FIT_ACCURACY, _FIT_RESIDUAL, floor, least)
            minimise(dual, newton, goal, FIRST_SMOOTHING if plan_is_given else _FIT_SMOOTHING, 0.0)

    write_allocation(dual, plan_is_given, newton.step, indices, relay, powers)
    return bound, assignments


@subkernel
def _round(
    dual: Dual, newton: Newton, work: Rounding, goal: Goal, smoothing: Smoothing, support: Support
) -> None:
    """Leave one choice to each subproblem, and under a table keep within the limits."""
    mixed, stepped = widen_support(dual, support), has_table(dual.instance.curve)
    if stepped and not mixed:  # only the pairs' splits are open, which need no rounding
        precise = Goal(goal.accuracy, _FIT_RESIDUAL, goal.price_floor, goal.cutoff)
        _, smoothing = minimise(dual, newton, precise, smoothing.relative, 0.0)
        if not widen_support(dual, support) and fits(dual.choices, newton.step):
            return
    window = max(smoothing.absolute, _window(dual))
    value, _, _ = evaluate(dual, smoothing.absolute, window, newton.vectors)
    round_choices(dual, goal.accuracy * value, work)
    if stepped:
        lower_steps(dual, work.chosen, newton.step)


@subkernel
def _window(dual: Dual) -> float:
    """The reduced cost up to which rounding considers a choice."""
    instance, prices, channels, choices = dual
    window = _WINDOW * priced_total(prices) / len(channels.partner)
    if not has_table(instance.curve) or has_caps(prices):
        return window
    # Many subproblems that send offer enough steps in a narrower window.
    sending = 1
    for k in range(len(channels.partner)):
        sending += choices.codewords[choices.listed[choices.start[k]]["first"]]["user"] >= 0
    budgets = dot(prices.budget, prices.budget)  # each is 0 or 1
    return min(window, _WINDOWS_A_BUDGET * budgets * priced_total(prices) / (sending * sending))
