"""Large-scale propagation and the link budget. A place is x + jy, in metres."""

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Floats

Places = NDArray[np.complex128]

LIGHT_MPS = 299_792_458.0
_THERMAL_NOISE_DBM_PER_HZ = -174.0
_WAVES = 128


def watts(dbm: float) -> float:
    return 10 ** ((dbm - 30) / 10)


def noise_w(bandwidth_hz: float, noise_figure_db: float) -> float:
    return watts(_THERMAL_NOISE_DBM_PER_HZ + noise_figure_db) * bandwidth_hz


def close_in_loss_db(distance_m: float, carrier_hz: float, exponent: float) -> float:
    """Free space for the first metre, and the path-loss exponent from there."""
    first_metre_db = 20 * np.log10(4 * np.pi * carrier_hz / LIGHT_MPS)
    return float(first_metre_db + 10 * exponent * np.log10(distance_m))


def in_disc(center: complex, radius_m: float, uniforms: Floats) -> Places:
    """Places spread evenly over a disc, from uniforms [..., 2]."""
    distance = radius_m * np.sqrt(uniforms[..., 0])
    direction = np.exp(2j * np.pi * uniforms[..., 1])
    return np.asarray(center + distance * direction, np.complex128)


class Shadowing:
    """A fixed, near-Gaussian field of unit variance over the two ends of a link.

    Moving one end by d leaves a correlation of exp(-d / distance_m) (Gudmundson's model).
    """

    def __init__(self, rng: np.random.Generator, distance_m: float) -> None:
        # In the plane, that correlation has wavenumbers with P(|k| > x) = 1 / √(1 + (x·distance)²).
        strata = rng.permuted(np.tile(np.arange(1, _WAVES + 1), (2, 1)), axis=1)
        tails = (strata - rng.random(strata.shape)) / _WAVES
        directions = np.exp(2j * np.pi * rng.random(strata.shape))
        self._waves = np.sqrt(tails**-2 - 1) / (2 * np.pi * distance_m) * directions
        self._phases = rng.random(_WAVES)

    def __call__(self, senders: Places, receivers: Places) -> Floats:
        travelled = senders[..., None] * self._waves[0] + receivers[..., None] * self._waves[1]
        turns = travelled.real + self._phases
        angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)  # for a quick cosine
        return np.cos(angles).sum(axis=-1, dtype=float) * np.sqrt(2 / _WAVES)
