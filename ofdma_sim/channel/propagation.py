"""Large-scale propagation and the link budget. A place is x + jy, in metres."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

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


def in_disc(center: complex, radius_m: float, uniforms: Floats, inner_m: float = 0.0) -> Places:
    """Places spread evenly over a disc, or a ring, from uniforms [..., 2]."""
    hole = (inner_m / radius_m) ** 2 if inner_m else 0.0
    distance = radius_m * np.sqrt(hole + (1 - hole) * uniforms[..., 0])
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


class _Urban(NamedTuple):
    """The coefficients of one family of path losses in 3GPP TR 38.901."""

    sight_db: float
    sight_slope: float
    breakpoint_slope: float
    blocked: tuple[float, float, float, float]
    """At 1 m and 1 GHz; for each decade of distance and of frequency; for a metre of height."""


_URBAN = {
    "uma": _Urban(28.0, 22.0, 9.0, (13.54, 39.08, 20.0, 0.6)),
    "umi": _Urban(32.4, 21.0, 9.5, (22.4, 35.3, 21.3, 0.3)),
}


def urban_loss_db(
    name: str, ground_m: Floats, carrier_ghz: float, mast_m: ArrayLike, user_m: ArrayLike
) -> Floats:
    """The path loss "uma-los", "uma-nlos", "umi-los" or "umi-nlos". The arrays broadcast."""
    family, _, sight = name.partition("-")
    urban, mast_m, user_m = _URBAN[family], np.asarray(mast_m), np.asarray(user_m)
    lg_distance, lg_carrier = np.log10(np.hypot(ground_m, mast_m - user_m)), np.log10(carrier_ghz)
    # Heights count from 1 m above the ground.
    breakpoint_m = 4 * (mast_m - 1) * (user_m - 1) * carrier_ghz * 1e9 / LIGHT_MPS
    beyond_db = 40 * lg_distance - urban.breakpoint_slope * np.log10(
        breakpoint_m**2 + (mast_m - user_m) ** 2
    )
    loss_db = np.where(ground_m <= breakpoint_m, urban.sight_slope * lg_distance, beyond_db)
    loss_db += urban.sight_db + 20 * lg_carrier
    if sight == "los":
        return loss_db
    first_db, by_distance, by_carrier, by_height = urban.blocked
    blocked_db = first_db + by_distance * lg_distance + by_carrier * lg_carrier
    return np.maximum(loss_db, blocked_db - by_height * (user_m - 1.5))


def hexagonal_sites(rings: int, distance_m: float) -> Places:
    """The sites around one at the origin: ring by ring, anticlockwise from the +x axis."""
    corners = np.exp(1j * np.pi / 3 * np.arange(8))
    return distance_m * np.array(
        [
            ring * corners[side] + step * corners[side + 2]
            for ring in range(1, rings + 1)
            for side in range(6)
            for step in range(ring)
        ],
        complex,
    )
