"""What a solver returns."""

from dataclasses import dataclass

from ..model.allocation import Allocation


@dataclass(slots=True)
class Solution:
    """An allocation, and a certificate of how good it is.

    Attributes:
        wsr: the allocation's weighted sum rate, in bits per OFDM symbol.
        bound: no feasible allocation has a higher WSR.
        iterations: the number of water levels tried, each one an assignment problem where the
            protocol pairs freely. For bisection, the number of halvings.
        allocation: the pairing, the users and the powers.
    """

    wsr: float
    bound: float
    iterations: int
    allocation: Allocation

    @property
    def gap(self) -> float:
        """(bound − wsr) / bound: at most this share of the optimum is lost. 0 if the bound is."""
        return (self.bound - self.wsr) / self.bound if self.bound else 0.0
