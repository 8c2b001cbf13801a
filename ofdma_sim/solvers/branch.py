"""Branch and bound on the dual bound.

A gap remains where a search ends in a mixture of plans. They disagree about some subcarrier:
whether it relays, whom it serves, through which relay, with which partner, or at which step.
Splitting that range of choices rules the mixture out of both halves, and so lowers their bounds.
"""

import heapq
import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..model.protocols import ONE_USER, PAIRS_ACROSS
from ..support.arrays import Floats, Ints
from .pricing.problem import LEAST, MOST, PAIRING, STEP
from .solution import Solution

SMALL = 256  # U·K up to which one search takes about a millisecond at worst
_PROGRESS = 0.8  # a step towards the aim leaves at most this part of the way

# A node is the root's ranges after some assignments `ranges[place] = value`.
_Node = tuple[tuple[tuple[Any, ...], int], ...]


class Effort(NamedTuple):
    """How far a search goes."""

    method: str
    tolerance: float  # it stops at this gap
    gap: float  # above this one, it branches
    node_limit: int
    patience: float = math.inf  # nodes in a row that may bring no progress

    @property
    def can_branch(self) -> bool:
        """That takes at least the root and its two children."""
        return self.node_limit >= 3 and self.patience >= 1

    def is_spent_on(self, found: Solution) -> bool:
        """Whether to do without branching."""
        return found.gap <= self.gap or not self.can_branch


class Split(NamedTuple):
    """Subcarrier k's choice on an axis is either above `middle`, or not."""

    slot: int
    axis: int
    k: int
    middle: int


class Relaxation(Protocol):
    """A system, and the search that bounds its optimum within given ranges."""

    links: Floats
    traits: int

    def widest_ranges(self) -> Ints: ...

    def solve(self, ranges: Ints, cutoff: float) -> Solution:
        """The search may stop once the bound is down to `cutoff`."""

    def split(self, ranges: Ints) -> Split | None:
        """Where to branch after the last `solve`."""


def branch(relaxation: Relaxation, start: Solution, effort: Effort) -> Solution:
    """Improve `start` until its gap is small enough, or the nodes or the patience run out."""
    tree = _Tree(relaxation, start, effort.gap)
    tree.visit((), start.bound)
    excess, progressed = start.gap - effort.gap, 0
    while tree.open and -tree.open[0][0] > tree.cutoff and tree.nodes + 2 <= effort.node_limit:
        if (left := tree.solution().gap - effort.gap) < _PROGRESS * excess:
            excess, progressed = left, tree.nodes
        if tree.nodes - progressed > effort.patience:
            break
        negated_bound, _, children = heapq.heappop(tree.open)
        for child in children:
            tree.visit(child, -negated_bound)
    return tree.solution()


class _Tree:
    """The open nodes, highest bound first, and the best allocation so far."""

    def __init__(self, relaxation: Relaxation, start: Solution, gap: float) -> None:
        self.best, self.iterations = start, start.iterations
        self.open: list[tuple[float, int, tuple[_Node, _Node]]] = []
        self.closed_bound, self.nodes = 0.0, 0
        self._relaxation, self._gap, self._root = relaxation, gap, relaxation.widest_ranges()

    @property
    def cutoff(self) -> float:
        """A node whose bound is no higher than this needs no more work."""
        return self.best.wsr / (1 - self._gap)

    def solution(self) -> Solution:
        best = self.best
        bound = max(best.wsr, self.closed_bound, -self.open[0][0] if self.open else 0.0)
        return Solution(best.wsr, bound, self.iterations, best.allocation, best.rates)

    def visit(self, node: _Node, parent_bound: float) -> None:
        ranges = self._root.copy()
        for place, value in node:
            ranges[place] = value
        found = self._relaxation.solve(ranges, self.cutoff)
        bound = min(found.bound, parent_bound)
        self.nodes += 1
        self.iterations += found.iterations
        if found.wsr > self.best.wsr:
            self.best = found
        if bound > self.cutoff and (split := self._relaxation.split(ranges)):
            heapq.heappush(self.open, (-bound, self.nodes, self._children(node, ranges, split)))
        else:
            self.closed_bound = max(self.closed_bound, bound)

    def _children(self, node: _Node, ranges: Ints, split: Split) -> tuple[_Node, _Node]:
        """Either k's choice is above `middle`, or that of none of its twins is.

        Twins are interchangeable, so if the choice of one is above, that one may as well be k.
        This keeps the tree small under flat fading.
        """
        slot, axis, k, middle = split
        links, traits, twins = self._relaxation.links, self._relaxation.traits, np.array([k])
        if np.array_equal(ranges[1 - slot, PAIRING], self._root[1 - slot, PAIRING]):
            # Where a subcarrier pairs only with itself, twins change places in both slots.
            own = ranges[slot : slot + 1] if traits & PAIRS_ACROSS else ranges
            same_gains = (links == links[:, k, None]).all(axis=0)
            twins = np.flatnonzero(same_gains & (own == own[..., k, None]).all(axis=(0, 1, 2)))
        slots = slice(None) if traits & ONE_USER and axis != STEP else slot
        above, below = ((slots, axis, LEAST, k), middle + 1), ((slots, axis, MOST, twins), middle)
        return (*node, above), (*node, below)
