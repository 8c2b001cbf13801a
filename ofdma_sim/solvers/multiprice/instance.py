"""The constrained problem in the search's units, and its prices.

Transmitters are an axis: the source in each slot, and then each relay. Each one's power is counted
in units of the most that it may spend, so every budget is 1. The prices have a row for each
transmitter, then one for the shared budget, and then one for each cap. A cap's price lowers its
user's weight; the search holds that lowered weight, as a price on a negative budget.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...model.allocation import RELAY, SOURCE_SLOT1, SOURCE_SLOT2
from ...model.links import LinkRows
from ...model.pair_gain import pair_snr
from ...model.protocols import BEAMFORMS, PAIRS_ACROSS, RELAYS
from ...support.arrays import Floats, Ints
from ...support.jit import allocating, inlined, subkernel
from ...support.jit_reductions import greater
from ..pricing.pairing import WIDE
from ..pricing.problem import BITS, NEGLECTED, NEGLIGIBLE, Problem, set_floors, set_weights
from ..pricing.profit import RateCurve, has_table
from ..pricing.vectors import set_all

SNR_ROUNDING = 1 + 1e-9  # on a bound on an SNR, so that a step that just fits is not ruled out
_CAP_EXCESS = 2e-10  # by which Shannon's rates aim past a cap, so as to be sure to meet it
_NO_CAP = 1e7  # in nats: more than any user can get
_TOP_RATE = 600.0  # in nats: its SNR is above any that can be reached, and still finite
_LEAST_WEIGHT = 1e-60  # of a user's own, under a cap: as good as 0, and safe to divide by

# First guesses, which affect only speed.
_PAIR_SNR = 0.25  # a typical pair's SNR over the highest that it can reach
_CODEWORDS = 1.5  # on a subcarrier, in both slots: two direct ones, or one relayed
_SOURCE_PART, _RELAY_PART = 0.4, 0.2  # of the value of all power; the relays share theirs
_PART_BESIDE_BUDGET = 0.1  # that of a limit, where the shared budget binds too


class Given(NamedTuple):
    """The problem in the caller's units."""

    links: Floats
    rows: LinkRows
    traits: int
    weights: Floats
    margins: Floats
    caps: Floats
    limits: Floats  # [transmitters]
    budget: float
    efficiencies: Floats
    snrs: Floats


@allocating
def given_from(fields: tuple[Any, ...]) -> Given:
    """Kernels are passed plain tuples, as a named one takes microseconds."""
    return Given(fields[0], LinkRows(*fields[1]), *fields[2:])


class Instance(NamedTuple):
    links: Floats
    rows: LinkRows
    traits: int
    ranges: Ints
    curve: RateCurve
    weight: Floats  # [U], up to 1, before any cap lowers it
    row_of: Ints  # [U]: the row of the user's cap among the prices, or -1
    limit: Floats  # [transmitters]: each one's unit of power
    share: Floats  # [transmitters]: the part of the shared budget that this unit is


class Prices(NamedTuple):
    """A row for each constraint. One that the problem lacks has a budget and a price of 0."""

    shared: int  # the row of the shared budget. Those after it are caps.
    value: Floats
    least: Floats
    most: Floats
    budget: Floats
    slack: Floats  # the budget less what is taken at these prices: the dual's gradient
    sensitivity: Floats  # of the slack to the logarithm of the smoothing
    hessian: Floats
    of_power: Floats  # [transmitters]: what each pays in all, as of the last `price_power`
    buys: Floats  # [transmitters]: the power that a cost of 1 buys, as of the last `price_floors`


@allocating
def new_instance(given: Given, ranges: Ints, problem: Problem) -> tuple[Instance, Prices, float]:
    """Also returns the unit of WSR, and leaves `problem` with the floors at prices of 1."""
    users, transmitters = given.rows.users, len(given.limits)
    step_rate, step_snr = np.empty(len(given.snrs) + 1), np.empty(len(given.snrs) + 1)
    weight, cap, cap_snr = np.empty(users), np.empty(users), np.empty(users)
    limit, share = np.empty(transmitters), np.empty(transmitters)
    paid = np.empty(transmitters), np.empty(transmitters)
    row_of, reach = np.empty(users, np.int64), np.empty(problem.shortfall.shape)
    curve = RateCurve(step_rate, step_snr, given.margins, cap, cap_snr, reach)
    instance = Instance(
        given.links, given.rows, given.traits, ranges, curve, weight, row_of, limit, share
    )
    unit, rows = _change_units(given, instance, problem)
    value, least, most, budget = np.empty(rows), np.empty(rows), np.empty(rows), np.empty(rows)
    slack, sensitivity, hessian = np.empty(rows), np.empty(rows), np.empty((rows, rows))
    prices = Prices(transmitters, value, least, most, budget, slack, sensitivity, hessian, *paid)
    return instance, prices, unit


@subkernel
def _change_units(given: Given, instance: Instance, problem: Problem) -> tuple[float, int]:
    """Returns the unit of WSR, and the number of prices."""
    curve, limit, rows = instance.curve, instance.limit, len(instance.limit) + 1
    for t in range(len(limit)):
        limit[t] = min(given.limits[t], given.budget)
        instance.share[t] = limit[t] / given.budget if limit[t] > 0.0 else 0.0
    curve.step_rate[0] = curve.step_snr[0] = 0.0
    for step in range(len(given.snrs)):
        curve.step_rate[1 + step] = given.efficiencies[step] * math.log(2.0)
        curve.step_snr[1 + step] = given.snrs[step]
    set_floors(problem, given.links, given.rows, limit, given.traits)
    set_all(curve.reach[relays_in_use(instance) :], 0.0)
    for relay in range(relays_in_use(instance)):
        _set_reach(instance, problem, relay)
    for u in range(given.rows.users):
        wanted = given.caps[u] > 0.0 and _reaches_a_step(curve, problem, u)
        instance.weight[u] = given.weights[u] if wanted else 0.0
    heaviest = set_weights(problem, instance.weight)
    for u in range(given.rows.users):
        cap = given.caps[u] / BITS * (1.0 if has_table(curve) else 1.0 + _CAP_EXCESS)
        capped = cap < _NO_CAP and problem.weight[u] > 0.0
        instance.weight[u], instance.row_of[u] = problem.weight[u], rows if capped else -1
        curve.cap[u], curve.cap_snr[u] = cap, math.expm1(min(cap, _TOP_RATE))
        rows += 1 if capped else 0
    return heaviest * BITS, rows


@subkernel
def _set_reach(instance: Instance, problem: Problem, relay: int) -> None:
    """Bound the SNR of a relay's every pair by what it would have with all the power."""
    links, rows, traits, _, curve, _, _, limit, share = instance
    first, budget = limit[SOURCE_SLOT1], limit[SOURCE_SLOT1] / share[SOURCE_SLOT1]
    beamforming = limit[SOURCE_SLOT2] if traits & BEAMFORMS else 0.0
    for u in range(rows.users):
        sr, su = links[rows.sr + relay], links[rows.su + u]
        ru, reach = links[rows.ru + relay * rows.users + u], curve.reach[relay, u]
        strongest = 0.0
        for k in range(rows.subcarriers):  # what the second slot can add
            by_limits = pair_snr(np.inf, 0.0, su[k] * beamforming, ru[k] * limit[RELAY + relay])
            by_budget = (su[k] + ru[k] if beamforming > 0.0 else ru[k]) * budget
            reach[k] = by_budget if by_budget < by_limits else by_limits
            strongest = greater(strongest, reach[k])
        for k in range(rows.subcarriers):
            added = strongest if traits & PAIRS_ACROSS else reach[k]
            snr = min(sr[k] * first, su[k] * first + added) * curve.margin[u] * SNR_ROUNDING
            reach[k] = snr if problem.shortfall[relay, u, k] < np.inf else 0.0


@inlined
def longest_reach(curve: RateCurve, user: int, k: int) -> float:
    """That of the best relay."""
    reach: float = curve.reach[0, user, k]
    for relay in range(1, len(curve.reach)):
        reach = max(reach, curve.reach[relay, user, k])
    return reach


@subkernel
def _reaches_a_step(curve: RateCurve, problem: Problem, u: int) -> bool:
    """With all the power. A user who cannot would keep the others' caps from ending the search."""
    for k in range(problem.unaided.shape[1] if has_table(curve) else 0):
        direct = curve.margin[u] * SNR_ROUNDING / problem.unaided[u, k]
        if max(direct, longest_reach(curve, u, k)) >= curve.step_snr[1]:
            return True
    return not has_table(curve)


@subkernel
def value_of_power(instance: Instance, problem: Problem, best: Floats) -> float:
    """A guess at its marginal value, as if it were spread evenly. 0 if nothing can be sent.

    `best` is work space.
    """
    curve, weight, subcarriers = instance.curve, instance.weight, instance.rows.subcarriers
    top = curve.step_snr[-1] if has_table(curve) else np.inf
    set_all(best, 0.0)
    for u in range(len(weight)):
        margin, unaided = curve.margin[u] * SNR_ROUNDING, problem.unaided[u]
        for relay in range(len(curve.reach)):
            reach = curve.reach[relay, u]
            for k in range(subcarriers):
                snr = (margin / unaided[k] + _PAIR_SNR * reach[k]) / subcarriers
                gain, per = (snr, 1.0 + snr) if snr < top else (top, snr)
                best[k] = greater(best[k], weight[u] * (gain / per))
    total = 0.0
    for k in range(subcarriers):
        total += _CODEWORDS * best[k]
    return total


@subkernel
def guess_prices(instance: Instance, budget: float, value: float, prices: Prices) -> None:
    """Set the budgets of the constraints that can bind, and a first guess at their prices."""
    limit, by_limits, relays = instance.limit, 0.0, instance.rows.relays
    for own in limit:
        by_limits += own
    shared = budget < by_limits
    for row in range(prices.shared + 1):
        if row == prices.shared:
            binds, part = shared, 1.0
        elif shared:
            binds, part = 0.0 < limit[row] < budget, _PART_BESIDE_BUDGET
        else:
            binds, part = limit[row] > 0.0, _SOURCE_PART if row < RELAY else _RELAY_PART / relays
        prices.budget[row] = 1.0 if binds else 0.0
        prices.value[row] = prices.least[row] = part * value if binds else 0.0
        prices.most[row] = np.inf if binds else 0.0
    for u in range(len(instance.weight)):
        row = instance.row_of[u]
        if row >= 0:
            prices.budget[row], prices.slack[row] = -instance.curve.cap[u], 0.0
            prices.value[row] = prices.most[row] = instance.weight[u]
            prices.least[row] = _LEAST_WEIGHT * instance.weight[u]


@subkernel
def is_wide(instance: Instance, prices: Prices, relays: int) -> bool:
    """Whether short cuts save time on the channels of so many relays. Under a table, fewer do."""
    least = WIDE // 2 if has_table(instance.curve) and not has_caps(prices) else WIDE
    any_partner = instance.traits & PAIRS_ACROSS != 0 or instance.traits & RELAYS == 0
    channels = instance.rows.subcarriers * max(relays, 1)
    return channels >= least and any_partner and len(instance.ranges) == 0


@subkernel
def relays_in_use(instance: Instance) -> int:
    return instance.rows.relays if instance.traits & RELAYS else 0


@subkernel
def has_caps(prices: Prices) -> bool:
    return len(prices.value) > prices.shared + 1


@subkernel
def price_power(instance: Instance, prices: Prices) -> None:
    """Set what each transmitter pays, which is never 0. One that may not send pays 1."""
    for t in range(prices.shared):
        price = prices.value[t] + prices.value[prices.shared] * instance.share[t]
        prices.of_power[t] = price if instance.limit[t] > 0.0 else 1.0


@subkernel
def price_floors(instance: Instance, prices: Prices, problem: Problem) -> None:
    """Set the floors of the pricing problem at these prices."""
    price_power(instance, prices)
    for t in range(prices.shared):
        prices.buys[t] = instance.limit[t] / prices.of_power[t]
    set_floors(problem, instance.links, instance.rows, prices.buys, instance.traits)


@subkernel
def priced_weight(instance: Instance, prices: Prices, user: int) -> float:
    row = instance.row_of[user]
    return prices.value[row] if row >= 0 else instance.weight[user]


@subkernel
def budgets_value(prices: Prices) -> float:
    """What the budgets and the caps add to the dual value."""
    total = 0.0
    for row in range(len(prices.value)):
        price = prices.value[row] - (prices.most[row] if row > prices.shared else 0.0)
        total += price * prices.budget[row]
    return total


@subkernel
def priced_total(prices: Prices) -> float:
    """The value of the budgets and of the capped rates: the scale of what prices decide."""
    total = 0.0
    for row in range(len(prices.value)):
        amount = prices.budget[row]
        if row > prices.shared:  # the rate up to the cap, which the quasi-Newton term may hide
            amount = max(0.0, -amount + min(prices.slack[row], 0.0))
        total += prices.value[row] * amount
    return total


@subkernel
def ceiling(instance: Instance) -> float:
    """The WSR if every user had its cap."""
    total = 0.0
    for u in range(len(instance.weight)):
        total += instance.weight[u] * instance.curve.cap[u] if instance.weight[u] > 0.0 else 0.0
    return total


@subkernel
def least_value(instance: Instance) -> float:
    """Below the WSR of any allocation that achieves something."""
    curve, least = instance.curve, math.inf
    for u in range(len(instance.weight)):
        rate = curve.step_rate[1] if has_table(curve) else NEGLIGIBLE
        value = instance.weight[u] * min(rate, curve.cap[u]) / 2
        least = value if 0.0 < value < least else least
    return least


@subkernel
def neglected(instance: Instance, weights: Floats, unit: float) -> float:
    """A bound on the WSR that the weights and gains which count as zero could add."""
    heaviest, least_limit, rounded = 0.0, math.inf, False
    for weight in weights:
        heaviest = weight if weight > heaviest else heaviest
        rounded |= 0.0 < weight <= 2 * NEGLIGIBLE * unit / BITS
    for limit in instance.limit:
        least_limit = limit if 0.0 < limit < least_limit else least_limit
    for row in range(0 if has_table(instance.curve) else len(instance.links)):
        gains = instance.links[row]  # under a table, a faint one reaches no step
        for k in range(len(gains)):
            rounded |= (gains[k] > 0.0) & (gains[k] * least_limit <= NEGLIGIBLE)
    return NEGLECTED * heaviest if rounded else 0.0
