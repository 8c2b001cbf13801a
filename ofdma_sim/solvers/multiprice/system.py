"""The constrained problem as the kernels see it, and its prices.

A transmitter's power is counted in units of the most that it may spend, so every budget is 1. The
source counts as two transmitters, one in each slot. A cap on a user's rate has a price too, which
lowers the user's weight; the search holds that lowered weight, as a price on a negative budget.
"""

import math
from typing import NamedTuple

import numpy as np

from ...model.allocation import RELAY, SOURCE_SLOT1, SOURCE_SLOT2
from ...model.gains import SR, SU
from ...model.protocols import BEAMFORMS, PAIRS_ACROSS
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from ..dual.curve import RateCurve
from ..dual.problem import Problem

TRANSMITTERS = 3
SHARED = TRANSMITTERS  # the row of the shared budget, after SOURCE_SLOT1, SOURCE_SLOT2 and RELAY
FIRST_CAP = SHARED + 1


class System(NamedTuple):
    links: Floats
    traits: int
    ranges: Ints
    curve: RateCurve
    weight: Floats  # [U], up to 1, before any cap lowers it
    row_of: Ints  # [U]: the row of the user's cap among the prices, or -1
    limit: Floats  # [TRANSMITTERS]: each one's unit of power
    share: Floats  # [TRANSMITTERS]: the part of the shared budget that this unit is


class Prices(NamedTuple):
    """A row for each constraint. One that the problem lacks has a budget and a price of 0."""

    value: Floats
    least: Floats
    most: Floats
    budget: Floats
    slack: Floats  # the budget less what is taken at these prices: the dual's gradient
    drift: Floats  # how the slack changes with the logarithm of the smoothing
    hessian: Floats


@subkernel
def power_price(system: System, prices: Prices, transmitter: int) -> float:
    """What a transmitter pays, which is never 0. One that may not send pays 1."""
    price = prices.value[transmitter] + prices.value[SHARED] * system.share[transmitter]
    return price if system.limit[transmitter] > 0.0 else 1.0


@subkernel
def priced_weight(system: System, prices: Prices, user: int) -> float:
    row = system.row_of[user]
    return prices.value[row] if row >= 0 else system.weight[user]


@subkernel
def ceiling(system: System) -> float:
    """The WSR if every user had its cap."""
    total = 0.0
    for u in range(len(system.weight)):
        total += system.weight[u] * system.curve.cap[u] if system.weight[u] > 0.0 else 0.0
    return total


@subkernel
def budgets_worth(prices: Prices) -> float:
    """What the budgets and the caps add to the dual value."""
    total = 0.0
    for row in range(len(prices.value)):
        price = prices.value[row] - (prices.most[row] if row >= FIRST_CAP else 0.0)
        total += price * prices.budget[row]
    return total


@subkernel
def priced_total(prices: Prices) -> float:
    """The worth of the budgets and of the capped rates: the scale of what prices decide."""
    total = 0.0
    for row in range(len(prices.value)):
        amount = prices.budget[row]
        if row >= FIRST_CAP:
            # The rate up to the cap. The stiffness adds to the slack, and could take it below 0.
            amount = max(0.0, -amount + min(prices.slack[row], 0.0))
        total += prices.value[row] * amount
    return total


@subkernel
def set_reach(system: System, problem: Problem) -> float:
    """Bound the SNR of every pair, given the floors at prices of 1, and guess the worth of power.

    The guess is what power would be worth if it were spread evenly, or 0 if nothing can be sent.
    """
    links, curve, limit = system.links, system.curve, system.limit
    users, subcarriers = curve.reach.shape
    beamforming = limit[SOURCE_SLOT2] if system.traits & BEAMFORMS else 0.0
    shared = limit[SOURCE_SLOT1] / system.share[SOURCE_SLOT1]
    lowest, top = (
        (curve.step_snr[1], curve.step_snr[-1]) if len(curve.step_snr) > 1 else (0.0, np.inf)
    )
    for u in range(users):
        su, ru, reach = links[SU + u], links[SU + users + u], curve.reach[u]
        strongest = 0.0
        for k in range(subcarriers):
            amplitude = math.sqrt(su[k] * beamforming) + math.sqrt(ru[k] * limit[RELAY])
            both = (su[k] + ru[k] if beamforming > 0.0 else ru[k]) * shared
            reach[k] = both if both < amplitude * amplitude else amplitude * amplitude
            strongest = reach[k] if reach[k] > strongest else strongest
        for k in range(subcarriers):
            hop = strongest if system.traits & PAIRS_ACROSS else reach[k]
            at_relay, at_user = (
                links[SR, k] * limit[SOURCE_SLOT1],
                su[k] * limit[SOURCE_SLOT1] + hop,
            )
            snr = at_relay if at_relay < at_user else at_user
            reach[k] = (
                snr * curve.margin[u] * (1 + 1e-9) if problem.shortfall[u, k] < np.inf else 0.0
            )
    worth, usable = 0.0, len(curve.step_snr) == 1
    for k in range(subcarriers):
        best = 0.0
        for u in range(users):
            direct = curve.margin[u] * (1 + 1e-9) / problem.unaided[u, k]
            snr = (direct + curve.reach[u, k] / 4) / subcarriers
            usable |= system.weight[u] > 0.0 and max(direct, curve.reach[u, k]) >= lowest
            marginal = system.weight[u] * (snr / (1.0 + snr) if snr < top else top / snr)
            best = marginal if marginal > best else best
        worth += 1.5 * best
    return worth if usable else 0.0


@subkernel
def guess_prices(system: System, limits: Floats, worth: float, prices: Prices) -> None:
    """Set the budgets of the constraints that can bind, and a first guess at their prices."""
    limit = system.limit
    shared = limits[SHARED] < limit[SOURCE_SLOT1] + limit[SOURCE_SLOT2] + limit[RELAY]
    for row in range(FIRST_CAP):
        binds = (
            shared
            if row == SHARED
            else 0.0 < limit[row] < limits[SHARED] or (limit[row] > 0.0 and not shared)
        )
        part = 1.0 if row == SHARED else (0.1 if shared else (0.2 if row == RELAY else 0.4))
        prices.budget[row] = 1.0 if binds else 0.0
        prices.value[row] = prices.least[row] = part * worth if binds else 0.0
        prices.most[row] = np.inf if binds else 0.0
    for u in range(len(system.weight)):
        row = system.row_of[u]
        if row >= 0:
            prices.budget[row], prices.slack[row] = -system.curve.cap[u], 0.0
            prices.value[row] = prices.most[row] = system.weight[u]
            prices.least[row] = 1e-60 * system.weight[u]
