"""Branch and bound on the dual bound.

A gap remains where the search ends between a lean and a rich plan. The two disagree about some
subcarrier: whether it relays, whom it serves, or which partner it has. Splitting that range of
choices leaves each half with only one of the two plans, and so with a bound of its own.
"""

import heapq
from typing import Any

import numpy as np

from ...model.allocation import wrap_allocation
from ...model.protocols import ONE_USER
from ...support.arrays import Floats, Ints
from ..solution import Solution
from .plan import ONSET, WEIGHT
from .problem import PARTNER, RELAYED, USER
from .search import LEAN, RICH, new_plans, search

# A node is the root's box after some assignments `box[place] = value`.
_Node = tuple[tuple[tuple[Any, ...], int], ...]


def branch(
    links: Floats,
    weights: Floats,
    power: float,
    traits: int,
    start: Solution,
    gap: float,
    node_limit: int,
) -> Solution:
    """Improve `start` until its gap is at most `gap`, or `node_limit` nodes are solved."""
    tree = _Tree(links, weights, power, traits, start, gap)
    tree.visit((), start.bound)
    while tree.open and -tree.open[0][0] > tree.cutoff and tree.nodes + 2 <= node_limit:
        negated_bound, _, children = heapq.heappop(tree.open)
        for child in children:
            tree.visit(child, -negated_bound)
    bound = max(tree.wsr, tree.closed_bound, -tree.open[0][0] if tree.open else 0.0)
    return Solution(tree.wsr, bound, tree.iterations, tree.allocation)


class _Tree:
    """The open nodes, highest bound first, and the best allocation so far."""

    def __init__(
        self,
        links: Floats,
        weights: Floats,
        power: float,
        traits: int,
        start: Solution,
        gap: float,
    ) -> None:
        self.wsr, self.allocation, self.iterations = start.wsr, start.allocation, start.iterations
        self.open: list[tuple[float, int, tuple[_Node, _Node]]] = []
        self.closed_bound, self.nodes = 0.0, 0
        self._power, self._traits, self._gap = power, traits, gap

        self._users = users = _distinct_users(links, weights)
        self._weights = weights[users]
        self._links = links[np.concatenate([[0], 1 + users, 1 + len(weights) + users])]
        self._links.setflags(write=False)
        subcarriers = links.shape[1]
        self._root = np.zeros((2, 3, 2, subcarriers), np.int64)
        self._root[:, :, 1] = [[1], [len(users) - 1], [subcarriers - 1]]

    @property
    def cutoff(self) -> float:
        """A node whose bound is no higher than this needs no more work."""
        return self.wsr / (1 - self._gap)

    def visit(self, node: _Node, parent_bound: float) -> None:
        box = self._root.copy()
        for place, value in node:
            box[place] = value
        shape = (3, box.shape[-1])
        indices, powers = np.empty(shape, np.int64), np.empty(shape)
        plans, codewords = new_plans(shape[1])
        system = self._links, self._weights, self._power, self._traits
        _, wsr, bound, levels, level = search(
            *system, box, self.cutoff, plans, codewords, indices, powers
        )
        bound = min(bound, parent_bound)
        self.nodes += 1
        self.iterations += levels
        if wsr > self.wsr:
            indices[1:] = np.where(indices[1:] < 0, -1, self._users[indices[1:]])
            self.wsr, self.allocation = wsr, wrap_allocation(indices, powers)
        if bound > self.cutoff and level and (dispute := _dispute(plans, codewords, level)):
            heapq.heappush(self.open, (-bound, self.nodes, self._split(node, box, *dispute)))
        else:
            self.closed_bound = max(self.closed_bound, bound)

    def _split(
        self, node: _Node, box: Ints, slot: int, axis: int, k: int, middle: int
    ) -> tuple[_Node, _Node]:
        """Either k's choice is above `middle`, or that of none of its twins is.

        Twins are interchangeable, so if the choice of one is above, that one may as well be k.
        This keeps the tree small under flat fading.
        """
        twins = np.array([k])
        if np.array_equal(box[1 - slot, PARTNER], self._root[1 - slot, PARTNER]):
            same_gains = (self._links == self._links[:, k, None]).all(axis=0)
            same_box = (box[slot] == box[slot, :, :, k, None]).all(axis=(0, 1))
            twins = np.flatnonzero(same_gains & same_box)
        slots = slice(None) if self._traits & ONE_USER else slot
        above, below = ((slots, axis, 0, k), middle + 1), ((slots, axis, 1, twins), middle)
        return (*node, above), (*node, below)


def _distinct_users(links: Floats, weights: Floats) -> Ints:
    """One of each set of equal users, by weight, which is what sets a user's power."""
    su, ru = links[1 : len(weights) + 1], links[len(weights) + 1 :]
    kinds = {(weights[u], su[u].tobytes(), ru[u].tobytes()): u for u in range(len(weights))}
    return np.array([kinds[kind] for kind in sorted(kinds)], np.int64)


def _dispute(plans: Ints, codewords: Floats, level: float) -> tuple[int, int, int, int] | None:
    """Where the lean and the rich plan differ most: slot, axis, subcarrier, a value in between.

    Only subcarriers to which both give power count, since idling is allowed everywhere.
    """
    lean, lean_power = _choices(plans[LEAN], codewords[LEAN], level)
    rich, rich_power = _choices(plans[RICH], codewords[RICH], level)
    differ = (lean != rich) & (lean_power > 0) & (rich_power > 0)
    # A change of mode moves more power than one of user, and that more than one of partner.
    for axis in (RELAYED, USER, PARTNER):
        if differ[axis].any():
            moved = np.where(differ[axis], np.abs(rich_power - lean_power), -1.0)
            slot, k = divmod(int(moved.argmax()), moved.shape[1])
            return slot, axis, k, int(lean[axis, slot, k] + rich[axis, slot, k] - 1) // 2
    return None


def _choices(plan: Ints, codewords: Floats, level: float) -> tuple[Ints, Floats]:
    """A plan's place in a box, [axis, slot, K], and the power of its codewords, [slot, K]."""
    choices = np.full((3, 2, plan.shape[1]), -1, np.int64)
    paired = np.flatnonzero(plan[0] >= 0)
    choices[PARTNER, 0] = plan[0]
    choices[PARTNER, 1, plan[0, paired]] = paired
    choices[RELAYED] = choices[PARTNER] >= 0
    choices[USER] = plan[1:]
    power = (codewords[WEIGHT] * np.maximum(level - codewords[ONSET], 0.0)).reshape(2, -1)
    power[1, plan[0, paired]] = power[0, paired]
    return choices, power
