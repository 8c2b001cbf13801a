"""What an agent sees: the controller's observation as bounded numbers, flat or by name."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Dict
from numpy.typing import NDArray

from ofdma_sim import InputError, Observation, Scenario
from ofdma_sim.model.gains import layout_of, links_of
from ofdma_sim.model.links import LinkRows
from ofdma_sim.model.protocols import BEAMFORMS, PAIRS_ACROSS, RELAYS, traits_of
from ofdma_sim.scenario.schema import rows_in
from ofdma_sim.support.arrays import Floats
from ofdma_sim.support.errors import suggest
from ofdma_sim.support.jit import kernel

from .extras import EXTRAS, USER_EXTRAS

Vector = NDArray[np.float32]
Shapes = dict[str, tuple[int, ...]]

USER_PARTS = ("active", "weights", "queue", "waited", "average_rate")
USER_ROWS, SYSTEM_ENTRIES = len(USER_PARTS), 4
_LOW, _HIGH = -4.0, 6.0  # in bels: SNRs from -40 to 60 dB
_LEAST_SNR = 1e-300  # without Numba, the logarithm of 0 raises
_BELS_PER_LN = 1 / math.log(10)  # log is faster than log10


class Features:
    """The table of gains, then rows of U entries, then four entries on the system, all flattened.

    A `wideband` observation has each link's mean over its subcarriers, as if K were 1. `extras`
    add rows of U entries, except that the complex report comes last.
    """

    def __init__(self, wideband: bool, extras: Sequence[str] = ()) -> None:
        if isinstance(extras, str) or not isinstance(extras, Sequence):
            raise InputError(f'extras must be a list such as ["acks"], not {extras!r:.60}.')
        for name in extras:
            if name not in list(EXTRAS):
                raise InputError(f"There is no extra {name!r:.60}. {suggest(name, EXTRAS)}")
        self._wideband = wideband
        self.extras = tuple(name for name in EXTRAS if name in extras)
        self._of_users = [EXTRAS[name]() for name in self.extras if name in USER_EXTRAS]
        self._of_links = [EXTRAS[name]() for name in self.extras if name not in USER_EXTRAS]
        self.user_rows = USER_ROWS + sum(len(extra.parts) for extra in self._of_users)
        self.has_report = bool(self._of_links)

    def shapes(self, rows: LinkRows) -> Shapes:
        """Of the parts, in their order. A single relay has no axis."""
        users, band = rows.users, () if self._wideband else (rows.subcarriers,)
        relays = (rows.relays,) if rows.relays > 1 else ()
        of_users = (*USER_PARTS, *(name for extra in self._of_users for name in extra.parts))
        links = (name for extra in self._of_links for name in extra.parts)
        return (
            {"sr": (*relays, *band) or (1,), "su": (users, *band), "ru": (*relays, users, *band)}
            | dict.fromkeys(of_users, (users,))
            | {"protocol": (3,), "csi_age": (1,)}
            | dict.fromkeys(links, rows.shape)
        )

    def size(self, rows: LinkRows) -> int:
        return sum(map(math.prod, self.shapes(rows).values()))

    def space(self, scenario: Scenario) -> Box:
        return Box(_LOW, _HIGH, (self.size(rows_in(scenario)),), np.float32)

    def encode(self, observation: Observation) -> Vector:
        links, rows = links_of(observation.gains), layout_of(observation.gains)
        gains = len(links) if self._wideband else links.size
        features = np.empty(gains + USER_ROWS * rows.users + SYSTEM_ENTRIES, np.float32)
        _describe(
            features,
            links,
            observation.power / rows.subcarriers,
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
        if not self.extras:
            return features
        parts = [
            features[:-SYSTEM_ENTRIES],
            *[extra(observation) for extra in self._of_users],
            features[-SYSTEM_ENTRIES:],
            *[extra(observation) for extra in self._of_links],
        ]
        return np.minimum(np.maximum(np.concatenate(parts, None), _LOW), _HIGH, dtype=np.float32)

    def could_be(self, batch: Any, rows: LinkRows) -> bool:
        """Whether the first of a batch, flat or by name, could be ours. Rescaling shows."""
        if isinstance(batch, dict):
            parts = {name: part[0] for name, part in batch.items()}
        else:
            parts = _split(batch[0], self.shapes(rows))
        flags = np.concatenate([parts["active"], parts["protocol"], [parts["weights"].max()]])
        return bool(np.isin(flags, (0, 1)).all() and (parts["weights"] <= parts["active"]).all())


class NamedFeatures:
    """The same numbers as a dict of named parts."""

    def __init__(self, features: Features) -> None:
        self._features = features

    def space(self, scenario: Scenario) -> Dict:
        shapes = self._features.shapes(rows_in(scenario))
        return Dict([(name, Box(_LOW, _HIGH, shape, np.float32)) for name, shape in shapes.items()])

    def encode(self, observation: Observation) -> dict[str, Vector]:
        shapes = self._features.shapes(layout_of(observation.gains))
        return _split(self._features.encode(observation), shapes)


def _split(features: Vector, shapes: Shapes) -> dict[str, Vector]:
    parts, start = {}, 0
    for name, shape in shapes.items():
        parts[name] = features[start : (start := start + math.prod(shape))].reshape(shape)
    return parts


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
    users, at = len(weights), 0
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
