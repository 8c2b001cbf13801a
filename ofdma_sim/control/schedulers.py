"""Controllers that choose the weights and leave the rest to the optimal solver."""

import numpy as np

from ..model.allocation import Allocation
from ..solvers.solve import solve
from .observation import Observation

_LEAST_RATE = 1e-6  # keeps the weight of a user who has had nothing yet finite
_FULL_BUFFER_BLOCKS = 10


def proportional_fair(seen: Observation) -> Allocation:
    """Each user with data weighs its weight over its average rate."""
    weights = seen.weights * (seen.queue_bits > 0) / np.maximum(seen.average_rate, _LEAST_RATE)
    return solve(seen.gains, weights, seen.power, seen.protocol).allocation


def max_weight(seen: Observation) -> Allocation:
    """Each user weighs its weight times its queue."""
    # A fixed stand-in for an endless queue lets any real one that grows overtake it.
    stand_in = _FULL_BUFFER_BLOCKS * seen.block_bits * seen.gains.sr.size
    queues = np.where(np.isinf(seen.queue_bits), stand_in, seen.queue_bits)
    return solve(seen.gains, seen.weights * queues, seen.power, seen.protocol).allocation
