"""The matrix of a wide carrier's assignment problem, without most of its users.

First-slot subcarriers are sorted by their first hop and cut into bands. Within a band, a user's
profit with a given second-slot subcarrier lies in a narrow range, so only one or two users can be
the best. The matrix has a row for each second-slot subcarrier that some user may gain from.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from ...model.allocation import SLOT1, SLOT2
from ...model.pair_gain import pair_floor
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from .problem import Problem
from .profit import Bidder, RateCurve, raise_profits
from .surplus import Assignment, set_surplus
from .vectors import least_of, padded, set_all

BAND = 64  # subcarriers: more fill the vectors better, and fewer rule out more users
_ROUNDING = 1e-14  # of a profit, both relative and absolute
_ABOVE_ZERO = 1e-300  # a user who earns nothing is never needed


class Bands(NamedTuple):
    """The workspace of a wide carrier."""

    order: Ints  # [K]: first-slot subcarriers by their first hop
    columns: Ints  # [K]: those of them that have a surplus
    row_of: Ints  # [K]: for each second-slot subcarrier, or -1
    lists: Ints  # [2, padded(K)]
    sums: Floats  # [K]: of the rows
    lower: Floats  # [K]: what a pair with this second-slot subcarrier has to earn
    upper: Floats  # [U, K]: the most that it earns for a user
    first_hop: Floats  # [BAND]: this and the next two are the band's part of the problem
    alone: Floats  # [BAND]
    shortfall: Floats  # [U, BAND]
    least_shortfall: Floats  # [U]: over the band
    reach: Floats  # [U]: the highest in the band


@register_jitable
def new_bands(users: int, subcarriers: int) -> Bands:
    order, columns = np.empty(subcarriers, np.int64), np.empty(subcarriers, np.int64)
    row_of, lists = np.empty(subcarriers, np.int64), np.empty((2, padded(subcarriers)), np.int64)
    sums, lower, upper = np.empty(subcarriers), np.empty(subcarriers), np.empty((users, len(order)))
    band = np.empty(BAND), np.empty(BAND), np.empty((users, BAND)), np.empty(users), np.empty(users)
    return Bands(order, columns, row_of, lists, sums, lower, upper, *band)


@subkernel
def fill_by_bands(
    problem: Problem,
    curve: RateCurve | None,
    level: float,
    scale: float,
    work: Assignment,
    bands: Bands,
) -> tuple[int, int]:
    """Write the matrix, whose rows are listed in `labels`, and count its rows and its columns."""
    weight, second_hop, row_of = problem.weight, problem.second_hop, bands.row_of
    rows = columns = 0
    for k in bands.order:
        row_of[k], wanted = -1, False
        for u in range(len(weight)):
            wanted |= work.bounds[u, k] > 0.0
        bands.columns[columns] = k
        columns += wanted
    step = padded(-(-columns // (columns // BAND + 1)))
    for start in range(0, columns, step if step else 1):
        members = bands.columns[start : start + step if start + step < columns else columns]
        width = padded(len(members))
        _describe_band(problem, curve, level, members, work, bands)
        first_hop, alone = bands.first_hop[:width], bands.alone[:width]
        floors, profits = work.floors[:width], work.profits[:width]
        for mate in range(len(row_of)):
            found, enough = False, bands.lower[mate] * (1.0 - _ROUNDING) - _ROUNDING
            enough = enough if enough > _ABOVE_ZERO else _ABOVE_ZERO
            for u in range(len(weight)):
                if bands.upper[u, mate] >= enough:
                    lack, hop = bands.shortfall[u], second_hop[u, mate]
                    for i in range(width):
                        floors[i] = pair_floor(first_hop[i], lack[i], hop)
                        profits[i] = profits[i] if found else -np.inf
                    bidder = Bidder(u, weight[u], level, 0.0, bands.reach[u])
                    lowest, found = pair_floor(first_hop[0], bands.least_shortfall[u], hop), True
                    raise_profits(curve, bidder, floors, lowest, enough, profits)
            if found:
                if row_of[mate] < 0:
                    row_of[mate], work.labels[rows], bands.sums[rows] = rows, mate, 0.0
                    set_all(work.matrix[rows, :start], 0)
                    rows += 1
                surplus = work.matrix[row_of[mate], start:]
                own = work.alone[SLOT2, mate]
                bands.sums[row_of[mate]] += set_surplus(profits, own, alone, scale, surplus)
            elif row_of[mate] >= 0:
                set_all(work.matrix[row_of[mate], start : start + width], 0)
    return rows, columns


@subkernel
def _describe_band(
    problem: Problem,
    curve: RateCurve | None,
    level: float,
    members: Ints,
    work: Assignment,
    bands: Bands,
) -> None:
    """Gather the band's part of the problem, and bound its profits from above and from below.

    Where a user cannot be relayed, its direct codeword earns more than a pair with a shortfall of 1
    would, unless a table's steps are out of its reach.
    """
    weight, _, _, first_hop, shortfall, second_hop = problem
    firsts, alone, lower = bands.first_hop, bands.alone, bands.lower
    for i in range(BAND):
        inside = i < len(members)
        firsts[i] = first_hop[members[i]] if inside else np.inf
        alone[i] = work.alone[SLOT1, members[i]] if inside else np.inf
    cheapest, floors = least_of(alone), work.floors[: len(lower)]
    for mate in range(len(lower)):
        lower[mate] = work.alone[SLOT2, mate] + cheapest
    for u in range(len(weight)):
        least, most, reach, upper, hop = np.inf, 0.0, 0.0, bands.upper[u], second_hop[u]
        for i in range(BAND):
            k = members[i if i < len(members) else 0]
            bands.shortfall[u, i] = lack = shortfall[u, k]
            least = lack if lack < least and work.bounds[u, k] > 0.0 else least
            lack = 1.0 if lack > 1.0 and curve is None else lack
            most = lack if lack > most else most
            if curve is not None:
                reach = curve.reach[u, k] if curve.reach[u, k] > reach else reach
        bands.least_shortfall[u], bands.reach[u] = least, reach
        for mate in range(len(lower)):
            floors[mate], upper[mate] = pair_floor(firsts[0], least, hop[mate]), -np.inf
        if least < np.inf:
            bidder = Bidder(u, weight[u], level, 0.0, reach)
            raise_profits(curve, bidder, floors, firsts[0], 0.0, upper)
            if most < np.inf:
                for mate in range(len(lower)):
                    floors[mate] = pair_floor(firsts[len(members) - 1], most, hop[mate])
                raise_profits(curve, bidder, floors, firsts[0], 0.0, lower)
