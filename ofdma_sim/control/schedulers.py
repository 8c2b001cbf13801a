"""Controllers that choose the weights and leave the rest to the optimal solver."""

import numpy as np

from ..model.allocation import Allocation
from ..solvers.solve import solve
from .observation import Observation

_LEAST_RATE = 1e-6  # keeps the weight of a user who has had nothing yet finite
_FULL_BUFFER_BLOCKS = 10


def proportional_fair(observation: Observation) -> Allocation:
    """Each user with data weighs its weight over its average rate."""
    weights = (
        observation.weights
        * (observation.queue_bits > 0)
        / np.maximum(observation.average_rate, _LEAST_RATE)
    )
    return solve(observation.gains, weights, observation.power, observation.protocol).allocation


def max_weight(observation: Observation) -> Allocation:
    """Each user weighs its weight times its queue."""
    # A fixed stand-in for an endless queue lets any real one that grows overtake it.
    stand_in = _FULL_BUFFER_BLOCKS * observation.block_bits * observation.gains.sr.size
    queues = np.where(np.isinf(observation.queue_bits), stand_in, observation.queue_bits)
    return solve(
        observation.gains, observation.weights * queues, observation.power, observation.protocol
    ).allocation
