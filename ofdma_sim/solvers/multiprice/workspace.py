"""All the memory of one search."""

from typing import NamedTuple

import numpy as np

from ...model.protocols import PAIRS_ACROSS
from ...support.arrays import Ints
from ...support.jit import allocating
from ..pricing.bands import Bands, new_bands
from ..pricing.problem import Problem
from ..pricing.profit import has_table
from ..pricing.surplus import Assignment, new_pricing
from ..pricing.vectors import count_up
from .channels import PAIR, new_channels
from .choices import Dual, new_choices
from .instance import (
    Given,
    guess_prices,
    has_caps,
    is_wide,
    new_instance,
    relays_in_use,
    value_of_power,
)
from .knapsack import new_knapsack
from .newton import Newton, new_newton
from .rounding import Rounding
from .shortlist import SHORTLISTED, Shortlist

_IDLE_PENALTY = 1e3  # times the likely WSR, so that a node that must idle is cut off
_STEPS_PART = 0.65  # of `value_of_power`: a better first guess on a wide carrier with a table


class Pairing(NamedTuple):
    """What an assignment needs."""

    problem: Problem
    assignment: Assignment
    bands: Bands
    shortlist: Shortlist
    matched: Ints  # [K]: its result
    wide: bool  # pairings are then guessed first, and users ranked
    by_bands: bool  # which each relay has for itself, and so they need a wider carrier


class Workspace(NamedTuple):
    """The two duals differ only in their channels."""

    free: Dual  # in which the users are still open
    planned: Dual  # of one plan
    pairing: Pairing
    newton: Newton
    rounding: Rounding
    unit: float  # of WSR
    can_send: bool
    plan_is_given: bool


@allocating
def new_workspace(given: Given, ranges: Ints, plan_is_given: bool, cutoff: float) -> Workspace:
    """With each subcarrier paired with itself, and a first guess at the prices."""
    users, size, relays = given.rows.users, given.rows.subcarriers, given.rows.relays
    assigns = given.traits & PAIRS_ACROSS != 0 and not plan_is_given
    problem, assignment = new_pricing(given.rows, assigns)
    instance, prices, unit = new_instance(given, ranges, problem)
    value = value_of_power(instance, problem, assignment.profits)
    wide = is_wide(instance, prices, relays_in_use(instance))
    part = _STEPS_PART if wide and has_table(instance.curve) else 1.0
    guess_prices(instance, given.budget, part * value, prices)

    partner, matched = np.empty(size, np.int64), np.empty(size, np.int64)
    count_up(partner)
    candidates = min(users, SHORTLISTED) if wide and not has_caps(prices) else users
    penalty = _IDLE_PENALTY * (value + (cutoff / unit if cutoff else 0.0))
    choices = new_choices(given.rows, prices.shared, penalty)
    channels = new_channels(partner, candidates, relays_in_use(instance), len(ranges) > 0)
    free = Dual(instance, prices, channels, choices)
    planned = Dual(instance, prices, new_channels(partner, 1, relays, True), choices)

    ranked = np.empty((PAIR + relays, SHORTLISTED, size), np.int64)
    shortlist = Shortlist(ranked, np.empty((SHORTLISTED, size)))
    bands, by_bands = new_bands(given.rows), is_wide(instance, prices, 1)
    pairing = Pairing(problem, assignment, bands, shortlist, matched, wide, by_bands)
    newton = new_newton(len(prices.value))
    rounding = Rounding(np.empty(size, np.int64), *new_knapsack(len(prices.value)))
    return Workspace(free, planned, pairing, newton, rounding, unit, value > 0.0, plan_is_given)
