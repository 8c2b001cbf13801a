"""All the memory of one search. Nothing else in the search takes any."""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from ...model.protocols import PAIRS_ACROSS
from ...support.arrays import Ints
from ..pricing.bands import Bands, new_bands
from ..pricing.problem import Problem
from ..pricing.surplus import Assignment, new_pricing
from ..pricing.vectors import count_up
from .channels import PAIR, new_channels
from .choices import Dual, new_choices
from .greedy import Greedy, new_greedy
from .instance import Given, guess_prices, has_caps, is_wide, new_instance, value_of_power
from .knapsack import new_knapsack
from .newton import Newton, new_newton
from .rounding import Rounding
from .shortlist import SHORTLISTED, Shortlist

_IDLE_PENALTY = 1e3  # times the likely WSR, so that a node that must idle is cut off


class Pairing(NamedTuple):
    """What an assignment needs."""

    problem: Problem
    assignment: Assignment
    bands: Bands
    shortlist: Shortlist
    matched: Ints  # [K]: its result


class Workspace(NamedTuple):
    """The two duals differ only in their channels."""

    free: Dual  # in which the users are still open
    planned: Dual  # of one plan
    pairing: Pairing
    newton: Newton
    rounding: Rounding
    greedy: Greedy
    unit: float  # of WSR
    can_send: bool
    plan_is_given: bool


@register_jitable
def new_workspace(given: Given, ranges: Ints, plan_is_given: bool, cutoff: float) -> Workspace:
    """With each subcarrier paired with itself, and a first guess at the prices."""
    users, size, relays = given.rows.users, given.rows.subcarriers, given.rows.relays
    assigns = given.traits & PAIRS_ACROSS != 0 and not plan_is_given
    problem, assignment = new_pricing(given.rows, assigns)
    instance, prices, unit = new_instance(given, ranges, problem)
    value = value_of_power(instance, problem)
    guess_prices(instance, given.budget, value, prices)

    partner, matched = np.empty(size, np.int64), np.empty(size, np.int64)
    count_up(partner)
    candidates = min(users, SHORTLISTED) if is_wide(instance) and not has_caps(prices) else users
    penalty = _IDLE_PENALTY * (value + (cutoff / unit if cutoff else 0.0))
    choices = new_choices(given.rows, prices.shared, penalty)
    channels = new_channels(partner, candidates, relays, len(ranges) > 0)
    free = Dual(instance, prices, channels, choices)
    planned = Dual(instance, prices, new_channels(partner, 1, relays, True), choices)

    ranked = np.empty((PAIR + relays, SHORTLISTED, size), np.int64)
    shortlist = Shortlist(ranked, np.empty((SHORTLISTED, size)))
    pairing = Pairing(problem, assignment, new_bands(given.rows), shortlist, matched)
    newton, greedy = new_newton(len(prices.value)), new_greedy(given.rows, len(prices.value))
    rounding = Rounding(np.empty(size, np.int64), *new_knapsack(len(prices.value)))
    return Workspace(
        free, planned, pairing, newton, rounding, greedy, unit, value > 0.0, plan_is_given
    )
