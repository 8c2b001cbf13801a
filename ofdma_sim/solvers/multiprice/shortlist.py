"""On a wide carrier with many users, only the few best are candidates for each channel."""

from typing import NamedTuple

import numpy as np

from ...model.pair_gain import pair_floor
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from ...support.jit_reductions import greater, lesser
from ...support.limits import MAX_USERS
from ..pricing.problem import Problem
from ..pricing.profit import Bidder, RateCurve, raise_profits
from ..pricing.surplus import Assignment
from ..pricing.vectors import copy_into, least_of, set_all
from .channels import PAIR

SHORTLISTED = 3  # the best user, and those that a small change of the prices may put first
_TAGS = (1 << (MAX_USERS - 1).bit_length()) - 1  # the last bits of a merit, which name its user
_USELESS = -1e300  # a merit: unlike -inf, it has last bits


class Shortlist(NamedTuple):
    users: Ints  # [block, SHORTLISTED, K]: a direct channel's by its own subcarrier, a pair's by k
    merits: Floats  # [SHORTLISTED, K]: work space


@subkernel
def rank_direct(
    problem: Problem, curve: RateCurve, slots_alike: bool, work: Assignment, shortlist: Shortlist
) -> None:
    """List the best users of every direct channel, and set its profit in `work.alone`."""
    users, merits = shortlist
    for slot in range(2):
        if slot and slots_alike:
            copy_into(users[slot], users[0])
        else:
            _rank(problem.weight, curve, problem.direct[slot], work, users[slot], merits)
        for k in range(work.alone.shape[1]):  # rounded up, whatever its user's tag took
            work.alone[slot, k] = _tagged(merits[0, k], _TAGS) if merits[0, k] > 0.0 else 0.0


@subkernel
def rank_pairs(
    problem: Problem,
    curve: RateCurve,
    partner: Ints,
    relays: int,
    work: Assignment,
    shortlist: Shortlist,
) -> None:
    weight, _, _, first_hop, shortfall, second_hop = problem
    floors = work.bounds[0]
    for r in range(relays):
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
    merit = work.profits[:subcarriers]
    set_all(merits, -np.inf)
    for u in range(len(weight)):
        if weight[u] > 0.0:
            set_all(merit, 0.0)
            bidder, floor = Bidder(u, weight[u], 1.0, 0.0, np.inf), floors[u]
            scale = 1.0 / (weight[u] * curve.margin[u])
            raise_profits(curve, bidder, floor, least_of(floor), 0.0, merit)
            for k in range(subcarriers):
                lack = greater(-floor[k] * scale, _USELESS)
                own = _tagged(merit[k] if merit[k] > 0.0 else lack, u)
                for place in range(SHORTLISTED):
                    held = merits[place, k]
                    merits[place, k], own = greater(held, own), lesser(held, own)
    for place in range(SHORTLISTED):
        for k in range(subcarriers):
            tag = np.float64(merits[place, k]).view(np.int64) & _TAGS
            users[place, k] = tag if merits[place, k] > _USELESS / 2 else -1


@subkernel
def _tagged(merit: float, tag: int) -> float:
    """Merits that carry their users can be sorted without a branch."""
    return np.int64(np.float64(merit).view(np.int64) & ~_TAGS | tag).view(np.float64)
