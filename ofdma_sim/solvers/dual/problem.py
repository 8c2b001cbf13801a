"""The problem as the kernels see it: a budget of 1, weights up to 1, and floors in place of gains.

A channel's floor is 1/(G·power). That of first-slot subcarrier k, relayed on l to user u, is

    first_hop[k] + shortfall[u, k] · second_hop[u, l]

A floor of inf marks what is of no use or not allowed. Scaling the gains against the power leaves
all of these as they are.
"""

from typing import NamedTuple

import numpy as np

from ...model.protocols import BEAMFORMS, RELAYS
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel

# An SNR at full power, or a weight relative to the largest, below this counts as zero.
NEGLIGIBLE = 1e-50

# A box, int64 [2, 3, 2, K], limits the use of each subcarrier: slot, axis, (least, most), k.
RELAYED, USER, PARTNER = range(3)  # its axes; RELAYED is 0 or 1. Idling is always allowed.


class Problem(NamedTuple):
    weight: Floats  # [U]; 0 for a user that cannot be served
    direct: Floats  # [3, U, K]: floors in each slot, then the floors whatever the box allows
    first_hop: Floats  # [K]: 1/(sr·power)
    shortfall: Floats  # [U, K]: 1 − su/sr, the part of the relay's SNR that the user lacks
    second_hop: Floats  # [U, K]: 1/(S·power)


@subkernel
def set_floors(problem: Problem, links: Floats, power: float, traits: int) -> None:
    _, direct, first_hop, shortfall, second_hop = problem
    users, subcarriers = shortfall.shape
    beamforming = 1.0 if traits & BEAMFORMS else 0.0
    for k in range(subcarriers):
        first_hop[k] = _floor(links[0, k] * power if traits & RELAYS else 0.0)
    for u in range(users):
        sr, su, ru = links[0], links[1 + u], links[1 + users + u]
        for k in range(subcarriers):
            direct[0, u, k] = direct[1, u, k] = direct[2, u, k] = _floor(su[k] * power)
        for k in range(subcarriers):
            helps = (sr[k] > su[k]) & (first_hop[k] < np.inf)
            shortfall[u, k] = (sr[k] - su[k]) / sr[k] if helps else np.inf
        for k in range(subcarriers):
            second_hop[u, k] = _floor((beamforming * su[k] + ru[k]) * power)


@subkernel
def _floor(snr: float) -> float:
    return 1.0 / snr if snr > NEGLIGIBLE else np.inf


@subkernel
def set_weights(problem: Problem, weights: Floats) -> float:
    """Divide the weights by the largest of any user that has a channel, and return that."""
    weight, direct, _, shortfall, second_hop = problem
    heaviest = 0.0
    for u in range(len(weights)):
        first = second = False
        weight[u] = 0.0
        for k in range(shortfall.shape[1]):
            first |= shortfall[u, k] < np.inf
            second |= second_hop[u, k] < np.inf
            if direct[2, u, k] < np.inf or (first and second):
                weight[u] = weights[u]
                break
        heaviest = weight[u] if weight[u] > heaviest else heaviest
    for u in range(len(weights)):
        weight[u] = weight[u] / heaviest if weight[u] > NEGLIGIBLE * heaviest else 0.0
    return heaviest


@subkernel
def restrict(problem: Problem, box: Ints) -> None:
    """Rule out the modes and users that lie outside the box."""
    for slot in range(len(box)):
        hop = problem.second_hop if slot else problem.shortfall
        for k in range(hop.shape[1]):
            for u in range(len(hop)):
                outside = u < box[slot, USER, 0, k] or u > box[slot, USER, 1, k]
                if outside or box[slot, RELAYED, 0, k] == 1:
                    problem.direct[slot, u, k] = np.inf
                if outside or box[slot, RELAYED, 1, k] == 0:
                    hop[u, k] = np.inf
