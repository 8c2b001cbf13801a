"""Between two plans that earn the same at one level, find those whose power is nearest the budget.

The plans differ in chains of subcarriers that their pairs link. Both are optimal at that level, so
each chain earns the same in either, and may be taken from either. Subcarriers are numbered as
codewords are.
"""

import numpy as np

from ...model.allocation import PARTNER, USER_SLOT2
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from ..pricing.vectors import count_up, set_all
from .plan import ONSET, WEIGHT


@subkernel
def link_chains(under: Ints, over: Ints, tied_slots: bool, chain: Ints) -> None:
    """Label each subcarrier with its chain. With `tied_slots`, k is one unit over both slots."""
    subcarriers = under.shape[1]
    count_up(chain)
    for k in range(subcarriers):
        for partner in (k if tied_slots else under[PARTNER, k], over[PARTNER, k]):
            if partner >= 0:
                chain[_root(chain, subcarriers + partner)] = _root(chain, k)
    for i in range(len(chain)):
        chain[i] = _root(chain, i)


@subkernel
def _root(chain: Ints, i: int) -> int:
    while chain[i] != i:
        chain[i] = chain[chain[i]]
        i = chain[i]
    return i


@subkernel
def pack_chains(under: Floats, over: Floats, level: float, chain: Ints, extra: Floats) -> int:
    """Take chains from the plan `over` the budget while the power fits.

    Leaves `extra` positive for those, and returns the smallest chain that did not fit, or -1.
    """
    spare = 1.0
    set_all(extra, 0.0)
    for i in range(len(chain)):
        less = under[WEIGHT, i] * (level - under[ONSET, i]) if under[ONSET, i] < level else 0.0
        more = over[WEIGHT, i] * (level - over[ONSET, i]) if over[ONSET, i] < level else 0.0
        extra[chain[i]] += more - less
        spare -= less
    smallest, least = -1, np.inf
    for i in range(len(chain)):
        if extra[i] > spare:
            if extra[i] < least:
                smallest, least = i, extra[i]
            extra[i] = 0.0
        elif extra[i] > 0.0:
            spare -= extra[i]
    return smallest


@subkernel
def splice(under: Ints, over: Ints, chain: Ints, extra: Floats, plan: Ints) -> None:
    """The plan that follows `over` where a chain's `extra` is positive, and elsewhere `under`."""
    subcarriers = plan.shape[1]
    for row in range(3):
        for k in range(subcarriers):
            taken = extra[chain[subcarriers + k if row == USER_SLOT2 else k]] > 0.0
            plan[row, k] = over[row, k] if taken else under[row, k]
