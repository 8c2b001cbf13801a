"""The limit of very low SNR, where rate is proportional to power and one channel takes it all."""

import math
from dataclasses import replace

import numpy as np

from ..model.allocation import PARTNER, SLOT1, USER_SLOT1, USER_SLOT2
from ..model.gains import Gains
from ..model.pair_gain import best_pair_snr, second_hop
from ..model.protocols import PROTOCOLS, ProtocolName
from ..support.arrays import Floats
from .solution import Solution
from .water_fill import split


def with_strongest_channel(
    gains: Gains, weights: Floats, power: float, protocol: ProtocolName, found: Solution
) -> Solution:
    """Improve on `found` where the budget is too small to show in a water level.

    As ln(1 + x) ≤ x, no WSR exceeds power·max(w·G) / ln 4, and the channel with that w·G nearly
    reaches it.
    """
    direct, relayed = gains.su * power, best_pair_snr(gains, power, protocol)
    best = np.maximum(direct, relayed)
    merit = weights[:, None] * best
    user, k = map(int, np.unravel_index(merit.argmax(), merit.shape))
    snr = float(best[user, k])
    wsr = float(weights[user]) * math.log1p(snr) / math.log(4)
    bound = min(found.bound, float(weights[user]) * snr / math.log(4) * (1 + 1e-14))
    if wsr <= found.wsr:
        return replace(found, bound=max(bound, found.wsr))

    indices, powers = (
        np.full((3, gains.subcarriers), -1, np.int64),
        np.zeros((2, gains.subcarriers)),
    )
    indices[USER_SLOT1, k], powers[SLOT1, k] = user, power
    if relayed[user, k] > direct[user, k]:
        partner = (
            second_hop(gains, protocol)[user].argmax() if PROTOCOLS[protocol].pairs_across else k
        )
        indices[PARTNER, k], indices[USER_SLOT2, partner] = partner, user
    rates = np.zeros(len(weights))
    rates[user] = math.log1p(snr) / math.log(4)
    allocation = split(gains, protocol, indices, powers)
    return Solution(wsr, max(bound, wsr), found.iterations, allocation, rates)
