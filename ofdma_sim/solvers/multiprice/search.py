"""Minimise the dual bound over all prices, and round the result to an allocation.

`alternate` finds the prices and the pairing. The cells' mixtures are then rounded to one choice
each, and under Shannon's rates the powers are fitted to that plan.
"""

import math

import numpy as np

from ...model.allocation import PARTNER, RELAY, SOURCE_SLOT1, SOURCE_SLOT2
from ...model.protocols import PAIRS_ACROSS
from ...support.arrays import Floats, Ints
from ...support.jit import kernel, subkernel
from ..dual.bands import new_bands
from ..dual.curve import RateCurve
from ..dual.pairing import adopt_pairs
from ..dual.problem import BITS, NEGLIGIBLE, Problem, set_floors, set_weights
from ..dual.surplus import new_workspace
from .allocation import fits, lower_steps, write_allocation, write_plan
from .alternation import Assigning, alternate, is_wide, residual_for
from .channels import PAIR, SILENT_PAIR, Channels, offer_plan
from .choices import CHOICE, CODEWORD, NOTHING, Menu, set_idle
from .knapsack import MAX_DEPTH, MAX_MOVES, Costs, Moves
from .mixtures import clear_spans, widen_spans
from .newton import FIRST_SOFTNESS, Goal, Scratch, minimise
from .rounding import Tally, round_choices
from .shortlist import SHORTLISTED, Shortlist
from .smoothing import evaluate
from .stiffness import Stiffness, forget
from .system import (
    FIRST_CAP,
    SHARED,
    TRANSMITTERS,
    Prices,
    System,
    guess_prices,
    priced_total,
    set_reach,
)

_FIT_REGRET = 1e-6
_FIT_SOFTNESS = 1e-3
_FIT_RESIDUAL = 5e-12
_ROUNDING_WINDOW = 0.15  # of a cell's part of the priced total
_CAP_EXCESS = 2e-10  # by which Shannon's rates aim past a cap, so as to be sure to meet it
_NO_CAP = 1e7  # in nats: more than any user can get


@kernel
def search(
    links: Floats,
    users: Floats,
    limits: Floats,
    efficiencies: Floats,
    snrs: Floats,
    traits: int,
    ranges: Ints,
    plan_is_given: bool,
    accuracy: float,
    cutoff: float,
    indices: Ints,
    powers: Floats,
    spans: Ints,
    stakes: Floats,
) -> tuple[float, int]:
    """Solve one system without branching, into `indices` and `powers`.

    Args:
        users: the weights, the margins and the caps, [3, U].
        limits: on the power of each transmitter, and the shared budget.
        plan_is_given: `indices` holds the pairing and the users, and only powers are sought.
        accuracy: the relative error that the search may add to the duality gap.
        cutoff: the search stops once the bound is this low.
        spans, stakes: receive what `widen_spans` writes.

    Returns:
        The bound, and the number of assignments.
    """
    weights, margins, caps = users
    count, subcarriers = len(weights), links.shape[1]
    assigns = traits & PAIRS_ACROSS != 0 and not plan_is_given
    problem, work = new_workspace(count, subcarriers, assigns)
    labels = np.empty((1, 4, subcarriers), np.int64)[0]
    partner, offered, chosen, matched = labels[0], labels[1], labels[2], labels[3]
    shortlist = Shortlist(
        np.empty((PAIR + 1, SHORTLISTED, subcarriers), np.int64),
        np.empty((1, SHORTLISTED, subcarriers), np.float64)[0],
    )
    assigning = Assigning(problem, work, new_bands(count, subcarriers), shortlist, matched)
    reach = np.empty((1, count, subcarriers), np.float64)[0]
    per_user = np.empty((1, 4, count), np.float64)[0]
    per_step = np.empty((1, 2, len(snrs) + 1), np.float64)[0]
    per_transmitter = np.empty((1, 2, TRANSMITTERS), np.float64)[0]
    row_of = np.empty((1, 1, count), np.int64)[0, 0]
    curve = RateCurve(per_step[0], per_step[1], margins, per_user[1], per_user[2], reach)
    system = System(
        links,
        traits,
        ranges,
        curve,
        per_user[3],
        row_of,
        per_transmitter[0],
        per_transmitter[1],
    )
    unit, rows = _set_up(system, problem, weights, caps, limits, efficiencies, snrs)
    worth = set_reach(system, problem)
    neglected = _neglected(system, weights, unit)

    vectors = np.empty((1, 15, rows), np.float64)[0]
    squares = np.empty((3, rows, rows), np.float64)
    prices = Prices(
        vectors[0], vectors[1], vectors[2], vectors[3], vectors[4], vectors[5], squares[0]
    )
    stiffness = Stiffness(vectors[12], vectors[13], vectors[14], squares[2])
    scratch = Scratch(vectors[6], vectors[7], vectors[8:10], squares[1], stiffness)
    forget(stiffness)
    room = subcarriers * min(32 + 2 * count * count, 512) + 256
    penalty = 1e3 * (worth + (cutoff / unit if cutoff > 0.0 else 0.0))
    codewords, choices = np.empty(room, CODEWORD), np.empty(room, CHOICE)
    menu = Menu(codewords, choices, np.empty((1, 1, subcarriers + 1), np.int64)[0, 0], penalty)
    set_idle(codewords[NOTHING])
    clear_spans(spans, stakes)
    for k in range(subcarriers):
        partner[k], offered[k] = k, -1
    if not worth > 0.0:
        for k in range(subcarriers + 1):
            menu.start[k] = 0
        write_allocation(system, menu, partner, plan_is_given, vectors[10], indices, powers)
        return neglected, 0
    guess_prices(system, limits, worth, prices)

    binding, budgets = np.empty((1, 1, rows), np.int64)[0, 0], 0
    for row in range(rows):
        binding[budgets] = row
        budgets += prices.budget[row] != 0.0
    per_budget = np.empty((1, 3 + MAX_DEPTH, budgets), np.float64)[0]
    per_move = np.empty((1, 2 + budgets, MAX_MOVES), np.float64)[0]
    lists = np.empty((1, 4, MAX_MOVES), np.int64)[0]
    costs = Costs(per_budget[0], per_budget[1], per_budget[2])
    moves = Moves(
        lists[0],
        lists[1],
        per_move[0],
        per_move[1],
        per_move[2:],
        per_budget[3:],
        lists[2],
        lists[3],
    )
    tally = Tally(chosen, binding[:budgets], vectors[10], costs, moves)

    stepped, least = len(snrs) > 0, _least_value(system)
    goal = Goal(accuracy, residual_for(accuracy), accuracy / 100, max(cutoff / unit, least))
    bound, assignments, softness, smoothing = math.inf, 0, FIRST_SOFTNESS, 0.0
    for fitting in range(1 if plan_is_given else 0, 2):
        candidates = count if rows > FIRST_CAP or not is_wide(system) else min(count, SHORTLISTED)
        candidates = 1 if fitting else candidates
        width = ((SILENT_PAIR if fitting or len(ranges) else PAIR) + 1) * subcarriers
        table = np.empty((11, candidates, width), np.float64)
        channels = Channels(
            partner,
            offered,
            np.empty((1, candidates, width), np.int64)[0],
            table[0],
            table[1],
            table[2],
            table[3],
            table[4],
            table[5],
            table[6],
            table[7],
            table[8],
            table[9],
            table[10, 0],
        )
        if fitting:
            adopt_pairs(indices[PARTNER], 1.0, partner, work.labels)
            offer_plan(system, indices, channels)
            regret = accuracy if stepped else _FIT_REGRET
            floor = goal.price_floor if plan_is_given else math.inf
            goal = Goal(regret, goal.residual if stepped else _FIT_RESIDUAL, floor, least)
            softness = softness if plan_is_given else _FIT_SOFTNESS
            _, softness, smoothing = minimise(
                system, channels, menu, prices, softness, 0.0, goal, scratch
            )
        else:
            bound, assignments, softness, smoothing = alternate(
                system, assigning, channels, menu, prices, goal, scratch, spans, stakes
            )
            forget(stiffness)
        if fitting and not stepped:
            break
        mixed = widen_spans(system, menu, partner, spans, stakes)
        if stepped and not mixed:  # only the pairs' splits are open, which need no rounding
            precise = Goal(goal.accuracy, _FIT_RESIDUAL, goal.price_floor, goal.cutoff)
            _, _, smoothing = minimise(
                system, channels, menu, prices, softness, 0.0, precise, scratch
            )
            mixed = widen_spans(system, menu, partner, spans, stakes)
            if not mixed and fits(system, menu, vectors[10]):
                break
        window = max(smoothing, _ROUNDING_WINDOW * priced_total(prices) / subcarriers)
        value, _, _ = evaluate(system, prices, channels, menu, smoothing, window, scratch.vectors)
        round_choices(system, prices, menu, accuracy * value, tally)
        if stepped:
            lower_steps(system, prices, menu, tally.chosen, vectors[10])
            break
        write_plan(menu, partner, tally.chosen, indices)
    write_allocation(system, menu, partner, plan_is_given, vectors[10], indices, powers)
    if bound <= least and stepped:
        return neglected, assignments
    # The margin covers the rounding of the sums.
    bound += (subcarriers + 32) * 2.0**-50 * (abs(bound) + (0.0 if stepped else 1.0))
    return bound * unit + neglected, assignments


@subkernel
def _set_up(
    system: System,
    problem: Problem,
    weights: Floats,
    caps: Floats,
    limits: Floats,
    efficiencies: Floats,
    snrs: Floats,
) -> tuple[float, int]:
    """Change to the search's units. Returns its unit of WSR, and the number of prices."""
    curve, limit, rows = system.curve, system.limit, FIRST_CAP
    for t in range(TRANSMITTERS):
        limit[t] = limits[t] if limits[t] < limits[SHARED] else limits[SHARED]
        system.share[t] = limit[t] / limits[SHARED] if limit[t] > 0.0 else 0.0
    curve.step_rate[0] = curve.step_snr[0] = 0.0
    for step in range(len(snrs)):
        curve.step_rate[1 + step] = efficiencies[step] * math.log(2.0)
        curve.step_snr[1 + step] = snrs[step]
    slot1, slot2, relay = limit[SOURCE_SLOT1], limit[SOURCE_SLOT2], limit[RELAY]
    set_floors(problem, system.links, slot1, slot2, relay, system.traits)
    for u in range(len(weights)):
        system.weight[u] = weights[u] if caps[u] > 0.0 else 0.0
    heaviest = set_weights(problem, system.weight)
    for u in range(len(weights)):
        cap = caps[u] / BITS * (1.0 if len(snrs) else 1.0 + _CAP_EXCESS)
        capped = cap < _NO_CAP and problem.weight[u] > 0.0
        system.weight[u], system.row_of[u] = problem.weight[u], rows if capped else -1
        curve.cap[u], curve.cap_snr[u] = cap, math.expm1(cap) if cap < 600.0 else 1e260
        rows += 1 if capped else 0
    return heaviest * BITS, rows


@subkernel
def _neglected(system: System, weights: Floats, unit: float) -> float:
    """A bound on the WSR that the weights and gains which count as zero could add."""
    heaviest, least_limit, rounded = 0.0, math.inf, False
    for weight in weights:
        heaviest = weight if weight > heaviest else heaviest
        rounded |= 0.0 < weight <= 2 * NEGLIGIBLE * unit / BITS
    for limit in system.limit:
        least_limit = limit if 0.0 < limit < least_limit else least_limit
    for row in range(len(system.links) if len(system.curve.step_snr) == 1 else 0):
        gains = system.links[row]  # under a table, a faint one reaches no step
        for k in range(len(gains)):
            rounded |= (gains[k] > 0.0) & (gains[k] * least_limit <= NEGLIGIBLE)
    return 1e10 * NEGLIGIBLE * heaviest if rounded else 0.0


@subkernel
def _least_value(system: System) -> float:
    """Below the WSR of any allocation that achieves something."""
    curve, least = system.curve, math.inf
    for u in range(len(system.weight)):
        rate = curve.step_rate[1] if len(curve.step_rate) > 1 else NEGLIGIBLE
        value = system.weight[u] * (rate if rate < curve.cap[u] else curve.cap[u]) / 2
        least = value if 0.0 < value < least else least
    return least
