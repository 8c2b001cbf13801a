"""The problem as the kernels see it: weights up to 1, and floors in place of gains.

A channel's floor is the cost of a unit of its SNR: the price of power over the gain. Under one
budget, that budget costs 1, and the floor is that of water-filling. The floor of first-slot
subcarrier k, relayed on l to user u, is

    first_hop[k] + shortfall[u, k] · second_hop[u, l]

A floor of inf marks what is of no use or not allowed. Scaling the gains against the power leaves
all of these as they are.
"""

import math
from typing import NamedTuple

import numpy as np

from ...model.allocation import SLOT1, SLOT2
from ...model.gains import SR, SU
from ...model.protocols import BEAMFORMS, RELAYS
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from .ranges import DIRECT, MODE, RELAYED, USER, allows

# An SNR at full power, or a weight relative to the largest, below this counts as zero.
NEGLIGIBLE = 1e-50
BITS = 1 / math.log(4)  # per OFDM symbol, for a nat in one slot of two


class Problem(NamedTuple):
    weight: Floats  # [U]; 0 for a user that cannot be served
    direct: Floats  # [slot, U, K]: the floors of direct codewords
    unaided: Floats  # [U, K]: those of the first slot, whatever the ranges allow
    first_hop: Floats  # [K]: the floor of sr
    shortfall: Floats  # [U, K]: 1 − su/sr, the part of the relay's SNR that the user lacks
    second_hop: Floats  # [U, K]: the floor of the second-hop gain S


@subkernel
def set_floors(
    problem: Problem, links: Floats, slot1: float, slot2: float, relay: float, traits: int
) -> None:
    """Given the power that a cost of 1 buys: from the source in each slot, and from the relay."""
    _, direct, unaided, first_hop, shortfall, second_hop = problem
    users, subcarriers = shortfall.shape
    beamforming = slot2 if traits & BEAMFORMS else 0.0
    for k in range(subcarriers):
        first_hop[k] = floor_of(links[SR, k] * slot1 if traits & RELAYS else 0.0)
    for u in range(users):
        sr, su, ru = links[SR], links[SU + u], links[SU + users + u]
        for k in range(subcarriers):
            direct[SLOT1, u, k] = direct[SLOT2, u, k] = unaided[u, k] = floor_of(su[k] * slot1)
        for k in range(0 if slot2 == slot1 else subcarriers):
            direct[SLOT2, u, k] = floor_of(su[k] * slot2)
        for k in range(subcarriers):
            helps = (sr[k] > su[k]) & (first_hop[k] < np.inf)
            shortfall[u, k] = (sr[k] - su[k]) / sr[k] if helps else np.inf
        for k in range(subcarriers):
            second_hop[u, k] = floor_of(su[k] * beamforming + ru[k] * relay)


@subkernel
def floor_of(snr: float) -> float:
    return 1.0 / snr if snr > NEGLIGIBLE else np.inf


@subkernel
def set_weights(problem: Problem, weights: Floats) -> float:
    """Divide the weights by the largest of any user that has a channel, and return that."""
    weight, _, unaided, _, shortfall, second_hop = problem
    heaviest = 0.0
    for u in range(len(weights)):
        first = second = False
        given, weight[u] = weights[u], 0.0
        for k in range(shortfall.shape[1]):
            first |= shortfall[u, k] < np.inf
            second |= second_hop[u, k] < np.inf
            if unaided[u, k] < np.inf or (first and second):
                weight[u] = given
                break
        heaviest = weight[u] if weight[u] > heaviest else heaviest
    for u in range(len(weights)):
        weight[u] = weight[u] / heaviest if weight[u] > NEGLIGIBLE * heaviest else 0.0
    return heaviest


@subkernel
def restrict(problem: Problem, ranges: Ints) -> None:
    """Rule out the modes and users that lie outside the ranges."""
    for slot in range(len(ranges)):
        hop = problem.shortfall if slot == SLOT1 else problem.second_hop
        for k in range(hop.shape[1]):
            direct = allows(ranges, slot, MODE, k, DIRECT)
            relayed = allows(ranges, slot, MODE, k, RELAYED)
            for u in range(len(hop)):
                served = allows(ranges, slot, USER, k, u)
                if not (served and direct):
                    problem.direct[slot, u, k] = np.inf
                if not (served and relayed):
                    hop[u, k] = np.inf
