"""On a wide carrier with many users, only the few best are candidates for each channel."""

from typing import NamedTuple

import numpy as np

from ...model.pair_gain import pair_floor
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from ..pricing.problem import Problem
from ..pricing.profit import Bidder, RateCurve, raise_profits
from ..pricing.surplus import Assignment
from ..pricing.vectors import least_of, set_all
from .channels import PAIR

SHORTLISTED = 3  # the best user, and those that a small change of the prices may put first


class Shortlist(NamedTuple):
    users: Ints  # [block, SHORTLISTED, K]: a direct channel's by its own subcarrier, a pair's by k
    merits: Floats  # [SHORTLISTED, K]: work space


@subkernel
def rank_direct(problem: Problem, curve: RateCurve, work: Assignment, shortlist: Shortlist) -> None:
    """List the best users of every direct channel, and set its profit in `work.alone`."""
    users, merits = shortlist
    for slot in range(2):
        _rank(problem.weight, curve, problem.direct[slot], work, users[slot], merits)
        for k in range(work.alone.shape[1]):
            work.alone[slot, k] = merits[0, k] if merits[0, k] > 0.0 else 0.0


@subkernel
def rank_pairs(
    problem: Problem, curve: RateCurve, partner: Ints, work: Assignment, shortlist: Shortlist
) -> None:
    weight, _, _, first_hop, shortfall, second_hop = problem
    floors = work.bounds[0]
    for r in range(len(first_hop)):
        for u in range(len(weight)):
            first, lack, hop = first_hop[r], shortfall[r, u], second_hop[r, u]
            for k in range(len(partner)):
                floors[u, k] = pair_floor(first[k], lack[k], hop[partner[k]])
        _rank(weight, curve, floors, work, shortlist.users[PAIR + r], shortlist.merits)


@subkernel
def _rank(
    weight: Floats, curve: RateCurve, floors: Floats, work: Assignment, users: Ints, merits: Floats
) -> None:
    """By profit, or where there is none, by how far the prices would have to fall."""
    subcarriers = floors.shape[1]
    merit, user = work.profits[:subcarriers], work.labels[:subcarriers]
    set_all(users, -1)
    set_all(merits, -np.inf)
    for u in range(len(weight)):
        if weight[u] > 0.0:
            for k in range(subcarriers):
                merit[k], user[k] = 0.0, u
            bidder = Bidder(u, weight[u], 1.0, 0.0, np.inf)
            scale = 1.0 / (weight[u] * curve.margin[u])
            raise_profits(curve, bidder, floors[u], least_of(floors[u]), 0.0, merit)
            for k in range(subcarriers):
                merit[k] = merit[k] if merit[k] > 0.0 else -floors[u, k] * scale
            for place in range(SHORTLISTED):
                holders, held = users[place], merits[place]
                for k in range(subcarriers):
                    rises = merit[k] > held[k]
                    held[k], merit[k] = (merit[k], held[k]) if rises else (held[k], merit[k])
                    holders[k], user[k] = (user[k], holders[k]) if rises else (holders[k], user[k])
