"""The matrix of a wide carrier's assignment problem, without most of its users.

First-slot subcarriers are sorted by their first hop and cut into bands. Within a band, a user's
profit with a given second-slot subcarrier lies in a narrow range, so only one or two users can be
the best. The matrix has a row for each second-slot subcarrier that some user may gain from.

Each relay has an order and bands of its own. The columns of the matrix are in that of relay 0.
"""

from typing import NamedTuple

import numpy as np

from ...model.allocation import SLOT1, SLOT2
from ...model.links import LinkRows
from ...model.pair_gain import pair_floor
from ...support.arrays import Floats, Ints
from ...support.jit import allocating, subkernel
from .matching import UNIT
from .problem import Problem
from .profit import Bidder, RateCurve, raise_profits
from .surplus import Assignment, set_surplus
from .vectors import least_of, padded, set_all

BAND = 144  # subcarriers: more fill the vectors better, and fewer rule out more users
_ROUNDING = 1e-14  # of a profit, both relative and absolute
_ABOVE_ZERO = 1e-300  # a user who earns nothing is never needed


class Bands(NamedTuple):
    """The workspace of a wide carrier."""

    order: Ints  # [R, K]: first-slot subcarriers by their first hop
    columns: Ints  # [R, K]: those of them that have a surplus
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


@allocating
def new_bands(rows: LinkRows) -> Bands:
    users, subcarriers, shape = rows.users, rows.subcarriers, (rows.relays, rows.subcarriers)
    order, columns = np.empty(shape, np.int64), np.empty(shape, np.int64)
    row_of, lists = np.empty(subcarriers, np.int64), np.empty((2, padded(subcarriers)), np.int64)
    sums, lower, upper = np.empty(subcarriers), np.empty(subcarriers), np.empty((users, shape[1]))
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
    rows, columns = 0, _list_columns(work, bands)
    set_all(bands.row_of, -1)
    for relay in range(len(bands.order)):
        before = rows
        rows = _fill_for_relay(problem, curve, level, scale, relay, (rows, columns), work, bands)
        if relay:
            set_all(work.matrix[before:rows], 0)
            _raise_matrix(relay, rows, columns, work, bands)
    return rows, columns


@subkernel
def _list_columns(work: Assignment, bands: Bands) -> int:
    """List the first-slot subcarriers that may have a surplus, in each order, and count them."""
    relays, users, subcarriers = work.bounds.shape
    wanted, count = bands.lists[0], 0
    set_all(wanted, 0)
    for r in range(relays):
        for u in range(users):
            for k in range(subcarriers):
                wanted[k] |= work.bounds[r, u, k] > 0.0
    for r in range(relays):
        count = 0
        for k in bands.order[r]:
            bands.columns[r, count] = k
            count += wanted[k]
    return count


@subkernel
def _raise_matrix(relay: int, rows: int, columns: int, work: Assignment, bands: Bands) -> None:
    """Take over the surpluses of a further relay wherever they are higher."""
    column_of, place = bands.lists[0], bands.lists[1]
    for j in range(columns):
        column_of[bands.columns[relay, j]] = j
    for j in range(columns):
        place[j] = column_of[bands.columns[0, j]]
    for row in range(rows):
        best, own, total = work.matrix[row], work.turned[row], 0
        for j in range(columns):
            best[j] = max(best[j], own[place[j]])
            total += best[j] // UNIT
        bands.sums[row] = total


@subkernel
def _fill_for_relay(
    problem: Problem,
    curve: RateCurve | None,
    level: float,
    scale: float,
    relay: int,
    shape: tuple[int, int],
    work: Assignment,
    bands: Bands,
) -> int:
    """Write one relay's surpluses, in `turned` unless it is the first. Returns the rows so far."""
    weight, second_hop, row_of = problem.weight, problem.second_hop[relay], bands.row_of
    (rows, columns), matrix = shape, work.turned if relay else work.matrix
    step = padded(-(-columns // (columns // BAND + 1)))  # bands of about one width
    for start in range(0, columns, step if step else 1):
        members = bands.columns[relay, start : min(start + step, columns)]
        width = padded(len(members))
        _describe_band(problem, curve, level, relay, members, work, bands)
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
                    set_all(profits[: 0 if found else width], -np.inf)
                    bidder = Bidder(u, weight[u], level, 0.0, bands.reach[u])
                    lowest, found = pair_floor(first_hop[0], bands.least_shortfall[u], hop), True
                    raise_profits(curve, bidder, floors, lowest, enough, profits)
            if found:
                if row_of[mate] < 0:
                    row_of[mate], work.labels[rows], bands.sums[rows] = rows, mate, 0.0
                    set_all(matrix[rows, :start], 0)
                    rows += 1
                surplus = matrix[row_of[mate], start:]
                own = work.alone[SLOT2, mate]
                bands.sums[row_of[mate]] += set_surplus(profits, own, alone, scale, surplus)
            elif row_of[mate] >= 0:
                set_all(matrix[row_of[mate], start : start + width], 0)
    return rows


@subkernel
def _describe_band(
    problem: Problem,
    curve: RateCurve | None,
    level: float,
    relay: int,
    members: Ints,
    work: Assignment,
    bands: Bands,
) -> None:
    """Gather the band's part of the problem, and bound its profits from above and from below.

    Where a user cannot be relayed, its direct codeword earns more than a pair with a shortfall of 1
    would, unless a table's steps are out of its reach.
    """
    weight, first_hop, bounds = problem.weight, problem.first_hop[relay], work.bounds[relay]
    shortfall, second_hop = problem.shortfall[relay], problem.second_hop[relay]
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
            least = lack if lack < least and bounds[u, k] > 0.0 else least
            lack = 1.0 if lack > 1.0 and curve is None else lack
            most = lack if lack > most else most
            if curve is not None:
                reach = max(reach, curve.reach[relay, u, k])
        bands.least_shortfall[u], bands.reach[u] = least, reach
        for mate in range(len(lower)):
            floors[mate], upper[mate] = pair_floor(firsts[0], least, hop[mate]), -np.inf
        if least < np.inf:
            bidder = Bidder(u, weight[u], level, 0.0, reach)
            raise_profits(curve, bidder, floors, least_of(floors), 0.0, upper)
            if most < np.inf:
                for mate in range(len(lower)):
                    floors[mate] = pair_floor(firsts[len(members) - 1], most, hop[mate])
                raise_profits(curve, bidder, floors, least_of(floors), cheapest, lower)
