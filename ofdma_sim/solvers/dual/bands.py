"""The matrix of a wide carrier's assignment problem, without most of its users.

First-slot subcarriers are sorted by their first hop and cut into bands. Within a band, a user's
profit with a given second-slot subcarrier lies in a narrow range, so only one or two users can be
the best. The matrix has a row for each second-slot subcarrier that some user may gain from.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from ...model.allocation import SLOT1, SLOT2
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from .curve import Bidder, RateCurve, raise_profits
from .problem import Problem
from .surplus import Workspace, least_of, padded, set_surplus

BAND = 64


class Bands(NamedTuple):
    """Work space for a wide carrier."""

    order: Ints  # [K]: first-slot subcarriers by their first hop
    columns: Ints  # [K]: those of them that have a surplus
    row_of: Ints  # [K]: for each second-slot subcarrier, or -1
    lists: Ints  # [2, padded(K)]
    sums: Floats  # [K]: of the rows
    lower: Floats  # [K]: what a pair with this second-slot subcarrier has to earn
    upper: Floats  # [U, K]: the most that it earns for a user
    shortfall: Floats  # [U + 2, BAND]: the band's part of the problem; then first hop and `alone`
    extremes: Floats  # [2, U]: over the band, each user's least shortfall and highest reach


@register_jitable
def new_bands(users: int, subcarriers: int) -> Bands:
    lists = np.empty((1, 3, subcarriers), np.int64)[0]
    rows = np.empty((1, users + 2, subcarriers), np.float64)[0]
    return Bands(
        lists[0],
        lists[1],
        lists[2],
        np.empty((1, 2, padded(subcarriers)), np.int64)[0],
        rows[0],
        rows[1],
        rows[2:],
        np.empty((1, users + 2, BAND), np.float64)[0],
        np.empty((1, 2, users), np.float64)[0],
    )


@subkernel
def fill_by_bands(
    problem: Problem,
    curve: RateCurve | None,
    level: float,
    scale: float,
    work: Workspace,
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
        first_hop, alone = bands.shortfall[-2, :width], bands.shortfall[-1, :width]
        floors, profits = work.floors[:width], work.profits[:width]
        for mate in range(len(row_of)):
            found, enough = False, bands.lower[mate] * (1.0 - 1e-14) - 1e-14  # less rounding
            enough = enough if enough > 1e-300 else 1e-300
            for u in range(len(weight)):
                if bands.upper[u, mate] >= enough:
                    lack, hop = bands.shortfall[u], second_hop[u, mate]
                    for i in range(width):
                        floors[i] = first_hop[i] + lack[i] * hop
                        profits[i] = profits[i] if found else -np.inf
                    bidder = Bidder(u, weight[u], level, 0.0, bands.extremes[1, u])
                    lowest, found = first_hop[0] + bands.extremes[0, u] * hop, True
                    raise_profits(curve, bidder, floors, lowest, enough, profits)
            if found:
                if row_of[mate] < 0:
                    row_of[mate], work.labels[rows], bands.sums[rows] = rows, mate, 0.0
                    _clear(work.matrix[rows, :start])
                    rows += 1
                surplus = work.matrix[row_of[mate], start:]
                own = work.alone[SLOT2, mate]
                bands.sums[row_of[mate]] += set_surplus(profits, own, alone, scale, surplus)
            elif row_of[mate] >= 0:
                _clear(work.matrix[row_of[mate], start : start + width])
    return rows, columns


@subkernel
def _clear(values: Ints) -> None:
    for i in range(len(values)):
        values[i] = 0


@subkernel
def _describe_band(
    problem: Problem,
    curve: RateCurve | None,
    level: float,
    members: Ints,
    work: Workspace,
    bands: Bands,
) -> None:
    """Gather the band's part of the problem, and bound its profits from above and from below.

    Where a user cannot be relayed, its direct codeword earns more than a pair with a shortfall of 1
    would, unless a table's steps are out of its reach.
    """
    weight, _, _, first_hop, shortfall, second_hop = problem
    firsts, alone, lower = bands.shortfall[-2], bands.shortfall[-1], bands.lower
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
        bands.extremes[0, u], bands.extremes[1, u] = least, reach
        for mate in range(len(lower)):
            floors[mate], upper[mate] = firsts[0] + least * hop[mate], -np.inf
        if least < np.inf:
            bidder = Bidder(u, weight[u], level, 0.0, reach)
            raise_profits(curve, bidder, floors, firsts[0], 0.0, upper)
            if most < np.inf:
                for mate in range(len(lower)):
                    floors[mate] = firsts[len(members) - 1] + most * hop[mate]
                raise_profits(curve, bidder, floors, firsts[0], 0.0, lower)
