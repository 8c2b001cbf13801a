"""What a solver returns."""

from dataclasses import dataclass, field

import numpy as np

from ..model.allocation import Allocation
from ..support.arrays import Floats


@dataclass(slots=True)
class Solution:
    """An allocation, and a certificate of how good it is.

    Attributes:
        wsr: the allocation's weighted sum rate, in bits per OFDM symbol.
        bound: no feasible allocation has a higher WSR.
        iterations: the number of prices tried, each with an assignment problem where the protocol
            pairs freely. For bisection, the number of halvings.
        allocation: the pairing, the users and the powers.
        rates: each user's rate, in bits per OFDM symbol. A step of a table may take it past a cap,
            but only the part up to the cap counts in `wsr`.
    """

    wsr: float
    bound: float
    iterations: int
    allocation: Allocation
    rates: Floats = field(default_factory=lambda: np.empty(0), compare=False)

    @property
    def gap(self) -> float:
        """(bound − wsr) / bound: at most this share of the optimum is lost. 0 if the bound is."""
        return (self.bound - self.wsr) / self.bound if self.bound else 0.0
