"""The actions of the scheduling environment: they set the users' weights, and `solve` allocates."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray

from ofdma_sim import Allocation, Decision, Observation, Scenario
from ofdma_sim.control.observation import solve_observed
from ofdma_sim.control.schedulers import queue_aware_weights, rate_caps
from ofdma_sim.link.adaptation import BACKOFF_RANGE_DB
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
from ofdma_sim.model.gains import layout_of, links_of
from ofdma_sim.model.in_use import links_in_use
from ofdma_sim.model.links import rows_of
from ofdma_sim.model.score import codeword_snrs
from ofdma_sim.support.arrays import Floats

from .actions import clipped


class Weights:
    """U weights and the share of the budget to spend, each (a + 1) / 2. `solve` does the rest."""

    per_user, per_column = 1, 1

    def space(self, scenario: Scenario) -> Box:
        return Box(-1.0, 1.0, (scenario.users.count + 1,), np.float32)

    def decode(self, action: ArrayLike, observation: Observation) -> Allocation:
        shares = (clipped(action, len(observation.weights) + 1) + 1) / 2
        weights, power_share = shares[:-1] * observation.active, shares[-1]
        # Only ratios count, so a learner's weights can drift down together until all are clipped.
        if not weights.any():
            weights = observation.active.astype(np.float64)
        return solve_observed(observation, weights, power_share=power_share).allocation

    def encode(self, weights: Floats, observation: Observation) -> NDArray[np.float32]:
        shares = np.append(weights / (weights.max() or 1.0), 1.0)
        return (2 * shares - 1).astype(np.float32)


class CappedWeights:
    """An entry a multiplies its user's weight by 10^a. Nobody gets rate that it has no bits for."""

    per_user, per_column = 1, 0
    span = 10.0

    def space(self, scenario: Scenario) -> Box:
        return Box(-1.0, 1.0, (self.per_user * scenario.users.count,), np.float32)

    def decode(self, action: ArrayLike, observation: Observation) -> Any:
        factors = self.span ** clipped(action, len(observation.weights))
        weights = self.usual(observation) * factors
        return observation.solve(weights, rate_caps(observation)).allocation

    def encode(self, weights: Floats, observation: Observation) -> NDArray[np.float32]:
        """Only ratios count, so the factors are centred. 0 where an entry makes no difference."""
        usual = self.usual(observation)
        action, both = np.where(usual > 0, -1.0, 0.0), (usual > 0) & (weights > 0)
        if both.any():
            exponents = np.log(weights[both] / usual[both]) / np.log(self.span)
            action[both] = exponents - max(exponents.mean(), exponents.max() - 1)
        return action.clip(-1, 1).astype(np.float32)

    def usual(self, observation: Observation) -> Floats:
        """The weights at the action 0."""
        return observation.weights * (observation.queue_bits > 0)


class Corrections(CappedWeights):
    """An entry a multiplies the weight that `queue-aware` gives by 3^a. At 0 it is that rule."""

    span = 3.0

    def usual(self, observation: Observation) -> Floats:
        return queue_aware_weights(observation)


class WeightsAndBackoff(CappedWeights):
    """U entries multiply the weights by 2^a, and U set the back-offs to max(10a, 0) dB."""

    per_user = 2
    span, _backoff_db = 2.0, 10.0

    def decode(self, action: ArrayLike, observation: Observation) -> Decision:
        exponents, margins = clipped(action, 2 * len(observation.weights)).reshape(2, -1)
        weights, backoff_db = (
            self.usual(observation) * self.span**exponents,
            self._backoff_db * margins.clip(0),
        )
        solution = observation.solve(weights, backoff_db=backoff_db)
        return Decision(solution.allocation, backoff_db=backoff_db)

    def encode(self, weights: Floats, observation: Observation) -> NDArray[np.float32]:
        """With the back-offs in force."""
        margins = (observation.backoff_db / self._backoff_db).clip(0, 1)
        return np.append(super().encode(weights, observation), margins).astype(np.float32)


class CappedWeightsAndBackoff(CappedWeights):
    """U entries are `CappedWeights`, and U add 4a dB to `link.backoff_db`."""

    per_user = 2
    _reach_db = 4.0

    def decode(self, action: ArrayLike, observation: Observation) -> Decision:
        exponents, margins = clipped(action, 2 * len(observation.weights)).reshape(2, -1)
        weights = self.usual(observation) * self.span**exponents
        backoff_db = observation.link.backoff_db + self._reach_db * margins
        backoff_db = np.minimum(backoff_db, BACKOFF_RANGE_DB[1])
        solution = observation.solve(weights, rate_caps(observation), backoff_db=backoff_db)
        return Decision(solution.allocation, backoff_db=backoff_db)

    def encode(self, weights: Floats, observation: Observation) -> NDArray[np.float32]:
        """With the back-offs in force."""
        margins = (observation.backoff_db - observation.link.backoff_db) / self._reach_db
        action = np.append(super().encode(weights, observation), margins.clip(-1, 1))
        return action.astype(np.float32)


def weights_behind(allocation: Allocation, observation: Observation) -> Floats:
    """The weights for which an allocation's powers are the best; 0 for a user who gets none.

    Water-filling gives a codeword of gain g the power p at which p + 1/g is in proportion to its
    user's weight. Under a rate table or a limit on each transmitter, that holds only roughly.
    """
    indices, powers = indices_of(allocation), powers_of(allocation)
    links = links_in_use(links_of(observation.gains), layout_of(observation.gains), allocation)
    snr = codeword_snrs(links, rows_of(links), indices, powers)
    spent = np.empty(snr.shape)
    spent[SLOT1], spent[SLOT2] = powers[SOURCE_SLOT1], powers[SOURCE_SLOT2] + powers[RELAY]
    paired = indices[PARTNER] >= 0
    spent[SLOT1, paired] += spent[SLOT2, indices[PARTNER, paired]]
    sent = snr > 0
    users, levels = indices[USERS][sent], spent[sent] + spent[sent] / snr[sent]
    count = len(observation.weights)
    return np.bincount(users, levels, count) / np.bincount(users, minlength=count).clip(min=1)
