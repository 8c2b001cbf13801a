"""Names for the kinds of array."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Complexes = NDArray[np.complex128]
Scalar = TypeVar("Scalar", bound=np.generic)


def sealed(array: NDArray[Scalar]) -> NDArray[Scalar]:
    """A copy for a user's code: it cannot be made writable, and its `.base` holds nothing else."""
    return np.ndarray(array.shape, array.dtype, array.tobytes())
