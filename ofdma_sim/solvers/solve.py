"""Maximise the weighted sum rate of one system."""

from numbers import Integral
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..model.allocation import wrap_allocation
from ..model.checks import check_range, checked_power, weights_array
from ..model.gains import Gains, links_of
from ..model.protocols import ProtocolName, traits_of
from ..support.arrays import Floats
from ..support.errors import InputError, suggest
from .dual.branch import branch
from .dual.search import FAINT, NO_BOX, SOLVED, new_plans, search
from .low_snr import with_strongest_channel
from .solution import Solution

Method = Literal["fast", "bisection", "exact"]
METHODS: tuple[Method, ...] = get_args(Method)

# Above this gap a method branches, for at most this many nodes unless told otherwise.
GAP = {"fast": 5e-4, "exact": 5e-10}
NODE_LIMIT = {"fast": 200, "exact": 10_000}


def solve(
    gains: Gains,
    weights: ArrayLike,
    power: float,
    protocol: ProtocolName = "proposed",
    method: Method = "fast",
    *,
    node_limit: int | None = None,
) -> Solution:
    """Choose the pairing, the users and the powers that maximise the weighted sum rate.

    Args:
        gains: the channel.
        weights: one per user, not negative.
        power: the budget for both transmitters in both slots; linear, in the unit that makes
            gain times power an SNR.
        protocol: "proposed", "bp1", "bp2" or "direct".
        method: "fast" aims at a gap under 1e-3 and usually proves the optimum. "exact" goes on
            until the gap is under 1e-9. "bisection" is the published algorithm, for comparison.
        node_limit: the most branch-and-bound nodes to solve: by default 10,000 for "exact" and
            200 for "fast". At the limit, the best allocation is returned with its true gap.

    Raises:
        InputError: an argument is malformed or out of range.
    """
    links = links_of(gains)
    traits = traits_of(protocol)
    weights, power = weights_array(weights, len(links) // 2), checked_power(power)
    check_method(method, node_limit)
    if method == "bisection":
        from .bisection import bisect  # SciPy takes long to import

        check_range("weights", weights)
        return bisect(gains, weights, power, protocol)

    shape = (3, links.shape[1])
    indices, powers = np.empty(shape, np.int64), np.empty(shape)
    plans, codewords = new_plans(shape[1])
    status, wsr, bound, levels, _ = search(
        links, weights, power, traits, NO_BOX, -1.0, plans, codewords, indices, powers
    )
    found = Solution(wsr, bound, levels, wrap_allocation(indices, powers))
    if status == SOLVED and bound - wsr <= GAP[method] * bound:
        return found
    return refine(gains, weights, power, protocol, method, node_limit, status, found)


def refine(
    gains: Gains,
    weights: Floats,
    power: float,
    protocol: ProtocolName,
    method: Method,
    node_limit: int | None,
    status: int,
    found: Solution,
) -> Solution:
    """Finish a system that `search` did not settle."""
    check_range("weights", weights)
    if status == FAINT:
        found = with_strongest_channel(gains, weights, power, protocol, found)
    limit = NODE_LIMIT[method] if node_limit is None else node_limit
    if found.gap <= GAP[method] or limit < 3:  # the root and its two children
        return found
    return branch(links_of(gains), weights, power, traits_of(protocol), found, GAP[method], limit)


def check_method(method: Method, node_limit: int | None) -> None:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"Unknown method {method!r}. {suggest(method, METHODS)}")
    if node_limit is None:
        return
    if method == "bisection":
        raise InputError("node_limit is for methods 'fast' and 'exact'. Bisection has no nodes.")
    if not isinstance(node_limit, Integral) or node_limit < 1:
        raise InputError(f"node_limit must be an integer of at least 1, not {node_limit!r}.")
