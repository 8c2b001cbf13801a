"""What an agent sees: the controller's observation as one flat, bounded vector."""

import math

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from ofdma_sim import Observation, Scenario
from ofdma_sim.model.gains import links_of
from ofdma_sim.model.protocols import BEAMFORMS, PAIRS_ACROSS, RELAYS, traits_of
from ofdma_sim.support.arrays import Floats
from ofdma_sim.support.jit import kernel

USER_ROWS, SYSTEM_ENTRIES = 5, 4
_LOW, _HIGH = -4.0, 6.0  # in bels: SNRs from -40 to 60 dB
_LEAST_SNR = 1e-300  # without Numba, the logarithm of 0 raises
_BELS_PER_LN = 1 / math.log(10)  # log is faster than log10


class Features:
    """Gains [1 + 2U, K], then users [5, U], then four entries on the system, all flattened.

    A `wideband` observation has each link's mean over its subcarriers, as if K were 1.
    """

    def __init__(self, wideband: bool) -> None:
        self._wideband = wideband

    def space(self, scenario: Scenario) -> Box:
        users, columns = scenario.users.count, 1 if self._wideband else scenario.system.subcarriers
        return Box(_LOW, _HIGH, (feature_count(users, columns),), np.float32)

    def encode(self, observation: Observation) -> NDArray[np.float32]:
        links = links_of(observation.gains)
        rows, subcarriers = links.shape
        columns = 1 if self._wideband else subcarriers
        features = np.empty(feature_count(rows // 2, columns), np.float32)
        _describe(
            features,
            links,
            observation.power / subcarriers,
            observation.active,
            observation.weights,
            observation.queue_bits,
            observation.waited_ms,
            observation.average_rate,
            observation.block_bits,
            traits_of(observation.protocol),
            observation.csi_age_ms,
            self._wideband,
        )
        return features


def feature_count(users: int, columns: int) -> int:
    return (1 + 2 * users) * columns + USER_ROWS * users + SYSTEM_ENTRIES


@kernel
def _describe(
    features: NDArray[np.float32],
    links: Floats,
    equal_power: float,
    active: NDArray[np.bool_],
    weights: Floats,
    queue_bits: Floats,
    waited_ms: Floats,
    average_rate: Floats,
    block_bits: int,
    traits: int,
    csi_age_ms: float,
    wideband: bool,
) -> None:
    rows, subcarriers = links.shape
    users, at = rows // 2, 0
    for row in range(rows):
        total = 0.0
        for k in range(subcarriers):
            snr = max(links[row, k] * equal_power, _LEAST_SNR)
            bels = min(max(math.log(snr) * _BELS_PER_LN, _LOW), _HIGH)
            total += bels
            if not wideband:
                features[at + k] = bels
        if wideband:
            features[at] = total / subcarriers
        at += 1 if wideband else subcarriers

    heaviest = 0.0
    for user in range(users):
        heaviest = max(heaviest, weights[user])
    for user in range(users):
        features[at + user] = active[user]
        features[at + users + user] = weights[user] / heaviest if heaviest else 0.0
        amounts = queue_bits[user] / block_bits, waited_ms[user], average_rate[user]
        for row in range(3):
            features[at + (2 + row) * users + user] = min(math.log10(1 + amounts[row]), _HIGH)

    features[-4] = traits & RELAYS != 0
    features[-3] = traits & PAIRS_ACROSS != 0
    features[-2] = traits & BEAMFORMS != 0
    features[-1] = min(math.log10(1 + csi_age_ms), _HIGH)
