"""From what an agent hands over to a fresh array of numbers, or an error that names the entry."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ofdma_sim import InputError
from ofdma_sim.model.checks import real_array
from ofdma_sim.support.arrays import Floats
from ofdma_sim.support.jit import kernel


def action_vector(action: Any, size: int) -> Floats:
    plain = type(action) is np.ndarray and action.dtype.kind in "fi"
    array = action.astype(np.float64) if plain else real_array("The action", action).copy()
    if array.shape != (size,):
        raise InputError(f"The action must have shape ({size},), not {array.shape}.")
    return array


def clipped(action: ArrayLike, size: int) -> Floats:
    array = action_vector(action, size)
    if not _clip_finite(array):
        refuse_unless(np.isfinite(array), array, "a number from -1 to 1")
    return array


def refuse_unless(allowed: NDArray[np.bool_], array: Floats, right: str) -> None:
    if not allowed.all():
        at = allowed.argmin()
        raise InputError(f"action[{at}] is {array[at]:g}, but must be {right}.")


@kernel
def _clip_finite(array: Floats) -> bool:
    """Clip to [-1, 1] in place, unless an entry is not finite."""
    finite = True
    for i in range(len(array)):
        finite &= abs(array[i]) < np.inf
    if finite:
        for i in range(len(array)):
            array[i] = min(max(array[i], -1.0), 1.0)
    return finite
