"""The pricing problem: weights up to 1, floors in place of gains, and the choices that are open.

A channel's floor is the cost of a unit of its SNR: the price of power over the gain. Under one
budget, that budget costs 1, and the floor is that of water-filling. A floor of inf marks what is of
no use or not allowed. Scaling the gains against the power leaves the floors as they are.

A node of branch and bound narrows the choices to ranges, int64 [slot, axis, end, K]. On each axis,
a subcarrier's choice lies from the LEAST to the MOST. It may idle unless its least STEP is above 0.
"""

import math
from typing import NamedTuple

import numpy as np

from ...model.allocation import RELAY, SLOT1, SLOT2, SOURCE_SLOT1, SOURCE_SLOT2
from ...model.links import LinkRows
from ...model.pair_gain import shortfall_of
from ...model.protocols import BEAMFORMS, RELAYS
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel

# An SNR at full power, or a weight relative to the largest, below this counts as zero.
NEGLIGIBLE = 1e-50
NEGLECTED = 1e10 * NEGLIGIBLE  # of the largest weight: more WSR than all of those could add
_HIGHEST_SNR = 1e300
BITS = 1 / math.log(4)  # per OFDM symbol, for a nat in one slot of two

AXES = 5
# A pair's FORWARDER is its relay, and its PAIRING the subcarrier in the other slot.
MODE, USER, FORWARDER, PAIRING, STEP = range(AXES)
DIRECT, RELAYED = range(2)  # the modes
LEAST, MOST = range(2)
UNRESTRICTED = np.empty((0, AXES, 2, 0), np.int64)


class Problem(NamedTuple):
    weight: Floats  # [U]; 0 for a user that cannot be served
    direct: Floats  # [slot, U, K]: the floors of direct codewords
    unaided: Floats  # [U, K]: those of the first slot, whatever the ranges allow
    first_hop: Floats  # [R, K]: the floor of sr. This and the next two make a `pair_floor`.
    shortfall: Floats  # [R, U, K]
    second_hop: Floats  # [R, U, K]: the floor of the second-hop gain S


@subkernel
def set_floors(problem: Problem, links: Floats, rows: LinkRows, buys: Floats, traits: int) -> None:
    """`buys` is the power that a cost of 1 buys from each transmitter."""
    _, direct, unaided, first_hop, shortfall, second_hop = problem
    users, subcarriers = rows.users, rows.subcarriers
    slot1, slot2 = buys[SOURCE_SLOT1], buys[SOURCE_SLOT2]
    beamforming = slot2 if traits & BEAMFORMS else 0.0
    for u in range(users):
        su = links[rows.su + u]
        for k in range(subcarriers):
            direct[SLOT1, u, k] = direct[SLOT2, u, k] = unaided[u, k] = floor_of(su[k] * slot1)
        for k in range(0 if slot2 == slot1 else subcarriers):
            direct[SLOT2, u, k] = floor_of(su[k] * slot2)
    for r in range(rows.relays):
        sr, first, relay = links[rows.sr + r], first_hop[r], buys[RELAY + r]
        for k in range(subcarriers):
            first[k] = floor_of(sr[k] * slot1 if traits & RELAYS else 0.0)
        for u in range(users):
            su, ru = links[rows.su + u], links[rows.ru + r * users + u]
            for k in range(subcarriers):
                helps = (sr[k] > su[k]) & (first[k] < np.inf)
                shortfall[r, u, k] = shortfall_of(sr[k], su[k]) if helps else np.inf
            for k in range(subcarriers):
                second_hop[r, u, k] = floor_of(su[k] * beamforming + ru[k] * relay)


@subkernel
def floor_of(snr: float) -> float:
    """Never 0, not even after an overflow, since inf times it must be inf."""
    return 1.0 / (snr if snr < _HIGHEST_SNR else _HIGHEST_SNR) if snr > NEGLIGIBLE else np.inf


@subkernel
def set_weights(problem: Problem, weights: Floats) -> float:
    """Divide the weights by the largest of any user that has a channel, and return that."""
    weight, heaviest = problem.weight, 0.0
    for u in range(len(weights)):
        weight[u] = weights[u] if _has_channel(problem, u) else 0.0
        heaviest = weight[u] if weight[u] > heaviest else heaviest
    for u in range(len(weights)):
        weight[u] = weight[u] / heaviest if weight[u] > NEGLIGIBLE * heaviest else 0.0
    return heaviest


@subkernel
def _has_channel(problem: Problem, user: int) -> bool:
    _, _, unaided, first_hop, shortfall, second_hop = problem
    for r in range(len(first_hop)):
        first = second = False
        for k in range(unaided.shape[1]):
            first |= shortfall[r, user, k] < np.inf
            second |= second_hop[r, user, k] < np.inf
            if unaided[user, k] < np.inf or (first and second):
                return True
    return False


def widest_ranges(rows: LinkRows, steps: int) -> Ints:
    """Ranges that allow everything. Step 0 is idling, and the only step of Shannon's rates."""
    ranges = np.zeros((2, AXES, 2, rows.subcarriers), np.int64)
    ranges[:, MODE, MOST], ranges[:, STEP, MOST] = RELAYED, steps
    for axis, count in (USER, rows.users), (FORWARDER, rows.relays), (PAIRING, rows.subcarriers):
        ranges[:, axis, MOST] = count - 1
    return ranges


@subkernel
def allows(ranges: Ints, slot: int, axis: int, k: int, choice: int) -> bool:
    return len(ranges) == 0 or ranges[slot, axis, LEAST, k] <= choice <= ranges[slot, axis, MOST, k]


@subkernel
def restrict(problem: Problem, ranges: Ints) -> None:
    """Rule out the modes, users and relays that lie outside the ranges."""
    for slot in range(len(ranges)):
        hop = problem.shortfall if slot == SLOT1 else problem.second_hop
        for k in range(hop.shape[2]):
            direct = allows(ranges, slot, MODE, k, DIRECT)
            relayed = allows(ranges, slot, MODE, k, RELAYED)
            for u in range(len(problem.weight)):
                served = allows(ranges, slot, USER, k, u)
                if not (served and direct):
                    problem.direct[slot, u, k] = np.inf
                for r in range(len(hop)):
                    if not (served and relayed and allows(ranges, slot, FORWARDER, k, r)):
                        hop[r, u, k] = np.inf
