"""The actions of the scheduling environment: they set the users' weights, and `solve` allocates."""

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray

from ofdma_sim import Allocation, Observation, Scenario, solve
from ofdma_sim.model.allocation import (
    PARTNER,
    RELAY,
    SLOT1,
    SLOT2,
    SOURCE_SLOT1,
    SOURCE_SLOT2,
    USERS,
    indices_of,
    powers_of,
)
from ofdma_sim.model.gains import links_of
from ofdma_sim.model.score import codeword_snr
from ofdma_sim.support.arrays import Floats

from .action_checks import clipped


class Weights:
    """U weights and the share of the budget to spend, each (a + 1) / 2. `solve` does the rest."""

    per_user, per_column = 1, 1

    def space(self, scenario: Scenario) -> Box:
        return Box(-1.0, 1.0, (scenario.users.count + 1,), np.float32)

    def decode(self, action: ArrayLike, observation: Observation) -> Allocation:
        shares = (clipped(action, len(observation.weights) + 1) + 1) / 2
        weights, power = shares[:-1] * observation.active, shares[-1] * observation.power
        # Only ratios count, so a learner's weights can drift down together until all are clipped.
        if not weights.any():
            weights = observation.active.astype(np.float64)
        return solve(observation.gains, weights, power, observation.protocol).allocation

    def encode(self, weights: Floats, observation: Observation) -> NDArray[np.float32]:
        shares = np.append(weights / (weights.max() or 1.0), 1.0)
        return (2 * shares - 1).astype(np.float32)


def weights_behind(allocation: Allocation, observation: Observation) -> Floats:
    """The weights for which an allocation's powers are the best; 0 for a user who gets none.

    Water-filling gives a codeword of gain g the power p at which p + 1/g is in proportion to its
    user's weight. Under a rate table or a limit on each transmitter, that holds only roughly.
    """
    indices, powers = indices_of(allocation), powers_of(allocation)
    snr = codeword_snr(links_of(observation.gains), indices, powers)
    spent = np.empty(snr.shape)
    spent[SLOT1], spent[SLOT2] = powers[SOURCE_SLOT1], powers[SOURCE_SLOT2] + powers[RELAY]
    paired = indices[PARTNER] >= 0
    spent[SLOT1, paired] += spent[SLOT2, indices[PARTNER, paired]]
    sent = snr > 0
    users, levels = indices[USERS][sent], spent[sent] + spent[sent] / snr[sent]
    count = len(observation.weights)
    return np.bincount(users, levels, count) / np.bincount(users, minlength=count).clip(min=1)
