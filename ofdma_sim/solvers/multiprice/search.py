"""Minimise the dual bound over all prices, and round the result to an allocation.

Two steps take turns. With the pairing fixed, Newton's method finds the best prices. At those
prices, an assignment finds the best pairing, and its value bounds the optimum. When the assignment
has little to add, the cells' mixtures are rounded, and the powers fitted to the plan.
"""

import math

import numpy as np

from ...model.allocation import PARTNER, RELAY, SLOT1, SLOT2, SOURCE_SLOT1, SOURCE_SLOT2
from ...model.protocols import PAIRS_ACROSS
from ...support.arrays import Floats, Ints
from ...support.jit import kernel, subkernel
from ..dual.curve import RateCurve
from ..dual.matching import SIDE_ROWS
from ..dual.pairing import Workspace, choose_partners
from ..dual.problem import BITS, NEGLIGIBLE, Problem, restrict, set_floors, set_weights
from .allocation import fits, lower_steps, write_allocation, write_plan
from .channels import PAIR, SILENT_PAIR, Channels, offer_all, offer_plan
from .choices import CHOICE, CODEWORD, NOTHING, Menu, idle_profit, set_idle
from .mixtures import clear_spans, widen_spans
from .newton import Goal, Scratch, minimise
from .rounding import Tally, round_choices
from .smoothing import evaluate
from .system import (
    FIRST_CAP,
    SHARED,
    TRANSMITTERS,
    Prices,
    System,
    budgets_worth,
    guess_prices,
    power_price,
    priced_total,
    priced_weight,
    set_reach,
)

_MAX_ASSIGNMENTS = 8
_FIRST_SOFTNESS = 0.5
_FIT_REGRET = 1e-6
_FIT_RESIDUAL = 5e-12
_ROUNDING_WINDOW = 0.3  # of a cell's part of the priced total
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
    side = subcarriers if traits & PAIRS_ACROSS and not plan_is_given else 0
    # All work space has three axes, because each further form of np.empty takes long to compile.
    tables = np.empty((7, count, subcarriers), np.float64)
    per_subcarrier = np.empty((1, 5, subcarriers), np.float64)[0]
    per_user = np.empty((1, 4, count), np.float64)[0]
    per_step = np.empty((1, 2, len(snrs) + 1), np.float64)[0]
    per_transmitter = np.empty((1, 2, TRANSMITTERS), np.float64)[0]
    labels = np.empty((4, SIDE_ROWS, subcarriers), np.int64)
    row_of = np.empty((1, 1, count), np.int64)[0, 0]
    problem = Problem(per_user[0], tables[:2], tables[2], per_subcarrier[0], tables[3], tables[4])
    work = Workspace(
        per_subcarrier[3:],
        per_subcarrier[1],
        tables[5],
        per_subcarrier[2],
        labels[2, 0],
        np.empty((2, side, side), np.int64),
        labels,
    )
    curve = RateCurve(per_step[0], per_step[1], margins, per_user[1], per_user[2], tables[6])
    system = System(
        links, traits, ranges, curve, per_user[3], row_of, per_transmitter[0], per_transmitter[1]
    )
    unit, rows = _set_up(system, problem, weights, caps, limits, efficiencies, snrs)
    worth = set_reach(system, problem)

    vectors = np.empty((1, 12, rows), np.float64)[0]
    squares = np.empty((2, rows, rows), np.float64)
    prices = Prices(
        vectors[0], vectors[1], vectors[2], vectors[3], vectors[4], vectors[5], squares[0]
    )
    scratch = Scratch(vectors[6], vectors[7], vectors[8:10], squares[1])
    room = subcarriers * min(32 + 2 * count * count, 512) + 256
    lists = np.empty((1, 2, room), np.int64)[0]
    tally = Tally(labels[2, 1], lists[0], vectors[10], vectors[11])
    penalty = 1e3 * (worth + (cutoff / unit if cutoff > 0.0 else 0.0))
    codewords, choices = np.empty(room, CODEWORD), np.empty(room, CHOICE)
    menu = Menu(codewords, choices, lists[1, : subcarriers + 1], penalty)
    partner, matched = labels[2, 2], labels[2, 3]
    set_idle(codewords[NOTHING])
    clear_spans(spans, stakes)
    for k in range(subcarriers):
        partner[k], work.duals[k] = k, 0.0
    if not worth > 0.0:
        for k in range(subcarriers + 1):
            menu.start[k] = 0
        write_allocation(system, menu, partner, plan_is_given, tally.slack, indices, powers)
        return 1e10 * NEGLIGIBLE * unit, 0
    guess_prices(system, limits, worth, prices)

    stepped, least = len(snrs) > 0, _least_value(system)
    goal = Goal(accuracy, _residual_for(accuracy), accuracy / 100, max(cutoff / unit, least))
    bound, assignments, softness, smoothing = math.inf, 0, _FIRST_SOFTNESS, 0.0
    for fitting in range(1 if plan_is_given else 0, 2):
        candidates = 1 if fitting else count
        width = ((SILENT_PAIR if fitting or len(ranges) else PAIR) + 1) * subcarriers
        table = np.empty((11, candidates, width), np.float64)
        channels = Channels(
            partner,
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
            _complete_pairing(indices[PARTNER], partner, work.labels)
            offer_plan(system, indices, channels)
            regret = accuracy if stepped else _FIT_REGRET
            floor = goal.price_floor if plan_is_given else math.inf
            goal = Goal(regret, goal.residual if stepped else _FIT_RESIDUAL, floor, least)
            softness = softness if plan_is_given else min(softness, 1e-3)
            _, softness, smoothing = minimise(
                system, channels, menu, prices, softness, goal, scratch
            )
        else:
            bound, assignments, softness, smoothing = _alternate(
                system, problem, work, channels, menu, prices, goal, scratch, matched, spans, stakes
            )
        if fitting and not stepped:
            break
        mixed = widen_spans(system, menu, partner, spans, stakes)
        if stepped and not mixed:  # only the pairs' splits are open, which need no rounding
            precise = Goal(goal.regret, _FIT_RESIDUAL, goal.price_floor, goal.cutoff)
            _, _, smoothing = minimise(system, channels, menu, prices, softness, precise, scratch)
            mixed = widen_spans(system, menu, partner, spans, stakes)
            if not mixed and fits(system, menu, tally.slack):
                break
        window = max(smoothing, _ROUNDING_WINDOW * priced_total(prices) / subcarriers)
        value, _, _ = evaluate(system, prices, channels, menu, smoothing, window, scratch.vectors)
        round_choices(system, prices, menu, accuracy * value, tally)
        if stepped:
            lower_steps(system, prices, menu, tally.chosen, tally.slack)
            break
        write_plan(menu, partner, tally.chosen, indices)
    write_allocation(system, menu, partner, plan_is_given, tally.slack, indices, powers)
    if bound <= least and stepped:
        return 0.0, assignments
    # The margins cover the rounding of the sums, and all that was set aside as negligible.
    bound += (subcarriers + 32) * 2.0**-50 * (abs(bound) + (0.0 if stepped else 1.0))
    return (bound + 1e10 * NEGLIGIBLE) * unit, assignments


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
def _least_value(system: System) -> float:
    """Below the WSR of any allocation that achieves something."""
    curve, least = system.curve, math.inf
    for u in range(len(system.weight)):
        rate = curve.step_rate[1] if len(curve.step_rate) > 1 else NEGLIGIBLE
        value = system.weight[u] * (rate if rate < curve.cap[u] else curve.cap[u]) / 2
        least = value if 0.0 < value < least else least
    return least


@subkernel
def _residual_for(accuracy: float) -> float:
    """A residual whose effect is below `accuracy`: with a loose one, it is of second order."""
    return 0.3 * math.sqrt(accuracy) if accuracy > 1e-6 else accuracy


@subkernel
def _alternate(
    system: System,
    problem: Problem,
    work: Workspace,
    channels: Channels,
    menu: Menu,
    prices: Prices,
    goal: Goal,
    scratch: Scratch,
    matched: Ints,
    spans: Ints,
    stakes: Floats,
) -> tuple[float, int, float, float]:
    """The least bound, the number of assignments, and the last softness and smoothing."""
    assigns = system.traits & PAIRS_ACROSS != 0
    rough = Goal(1e-2, 0.1, goal.price_floor, goal.cutoff)  # will do for the first pairing
    bound, softness, assignments = math.inf, _FIRST_SOFTNESS, 0
    while True:
        offer_all(system, channels)
        aim = rough if assigns and not assignments else goal
        value, softness, smoothing = minimise(
            system, channels, menu, prices, softness, aim, scratch
        )
        if not assigns:
            return value, 1, softness, smoothing
        if assignments and (bound - value <= goal.regret * bound or bound <= goal.cutoff):
            break
        widen_spans(system, menu, channels.partner, spans, stakes)
        if assignments == _MAX_ASSIGNMENTS:  # the spans now show how the pairings take turns
            return bound, assignments, softness, smoothing
        dual = _assign(system, problem, work, channels, menu, prices, matched)
        bound, assignments = dual if dual < bound else bound, assignments + 1
        if assignments > 1 and bound - value <= goal.regret * bound:
            break
        _complete_pairing(matched, channels.partner, work.labels)
        # The more the new pairing adds, the further the prices will move.
        softness = max(softness, min((dual - value) / priced_total(prices), _FIRST_SOFTNESS))
    clear_spans(spans, stakes)
    return bound, assignments, softness, smoothing


@subkernel
def _assign(
    system: System,
    problem: Problem,
    work: Workspace,
    channels: Channels,
    menu: Menu,
    prices: Prices,
    matched: Ints,
) -> float:
    """Find the best pairs at the prices of the channels' profits, and return the dual value."""
    slot1 = system.limit[SOURCE_SLOT1] / power_price(system, prices, SOURCE_SLOT1)
    slot2 = system.limit[SOURCE_SLOT2] / power_price(system, prices, SOURCE_SLOT2)
    relay = system.limit[RELAY] / power_price(system, prices, RELAY)
    set_floors(problem, system.links, slot1, slot2, relay, system.traits)
    restrict(problem, system.ranges)
    for u in range(len(system.weight)):
        problem.weight[u] = priced_weight(system, prices, u)
    total, subcarriers = 0.0, len(matched)
    for k in range(subcarriers):
        for slot, own in ((SLOT1, k), (SLOT2, channels.partner[k])):
            best, idle = channels.best[slot * subcarriers + k], idle_profit(system, menu, slot, own)
            work.alone[slot, own] = best if best > idle else idle
            total += work.alone[slot, own]
    total += choose_partners(problem, system.curve, system.ranges, 1.0, work, matched)
    return total + budgets_worth(prices)


@subkernel
def _complete_pairing(matched: Ints, partner: Ints, owner: Ints) -> None:
    """Change the permutation `partner` as little as it takes to hold the pairs in `matched`."""
    for k in range(len(partner)):
        owner[partner[k]] = k
    for k in range(len(partner)):
        if matched[k] >= 0:
            other, freed = owner[matched[k]], partner[k]
            partner[other], owner[freed] = freed, other
            partner[k], owner[matched[k]] = matched[k], k
