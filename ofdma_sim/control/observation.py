"""What a controller is told."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.allocation import Allocation
from ..model.gains import Gains
from ..model.protocols import ProtocolName
from ..solvers.solve import Solution, solve


@dataclass(frozen=True, eq=False)
class Observation:
    """All that a controller knows at the start of a block. Arrays have one entry per user."""

    block: int
    time_ms: float
    gains: Gains
    """As last reported, over the noise and the coding gap. Zero until a report has arrived."""
    csi_age_ms: float
    """Since `gains` were measured; since the start, until a report has arrived."""
    weights: NDArray[np.float64]
    """The scenario's weights; 0 for a user who is absent."""
    power: float
    """The budget for both slots and both transmitters."""
    protocol: ProtocolName
    active: NDArray[np.bool_]
    queue_bits: NDArray[np.float64]
    """Infinite for a full buffer."""
    waited_ms: NDArray[np.float64]
    """By the oldest queued bit; 0 where there is none."""
    average_rate: NDArray[np.float64]
    """Delivered, in bits per OFDM symbol, over about `control.average_blocks`."""
    block_bits: int
    """What a block carries at one bit per OFDM symbol."""
    rng: np.random.Generator
    """The controller's own random stream, from the run's seed."""

    @classmethod
    def _of(cls, **fields: Any) -> "Observation":
        """Several times quicker than a frozen class's own constructor."""
        observation = object.__new__(cls)
        observation.__dict__.update(fields)
        return observation

    @property
    def optimum(self) -> Solution:
        """`solve` for these gains, weights, power and protocol; computed once."""
        if (solution := self.__dict__.get("_optimum")) is None:
            solution = solve(self.gains, self.weights, self.power, self.protocol)
            # The bound apart, as a controller may change the solution that it is given.
            self.__dict__.update(_optimum=solution, _bound=solution.bound)
        return solution


Controller = Callable[[Observation], Allocation]


def bound_of(observation: Observation) -> float:
    """`observation.optimum.bound`, as the solver gave it."""
    return vars(observation).get("_bound") or observation.optimum.bound
