"""Between two plans that earn the same at one level, find those whose power is nearest the budget.

The plans differ in chains of subcarriers that their pairs link. Both are optimal at that level, so
each chain earns the same in either, and may be taken from either. Subcarriers are numbered as
codewords are.
"""

import numpy as np

from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from .plan import ONSET, WEIGHT


@subkernel
def link_chains(lean: Ints, rich: Ints, tied_slots: bool, chain: Ints) -> None:
    """Label each subcarrier with its chain. With `tied_slots`, k is one unit over both slots."""
    subcarriers = lean.shape[1]
    for i in range(len(chain)):
        chain[i] = i
    for k in range(subcarriers):
        for partner in (k if tied_slots else lean[0, k], rich[0, k]):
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
def pack_chains(lean: Floats, rich: Floats, level: float, chain: Ints, extra: Floats) -> int:
    """Take chains from the rich plan while the power fits, leaving `extra` positive for those.

    Returns the smallest chain that did not fit, or -1.
    """
    spare = 1.0
    for i in range(len(chain)):
        extra[i] = 0.0
    for i in range(len(chain)):
        lean_power = lean[WEIGHT, i] * (level - lean[ONSET, i]) if lean[ONSET, i] < level else 0.0
        rich_power = rich[WEIGHT, i] * (level - rich[ONSET, i]) if rich[ONSET, i] < level else 0.0
        extra[chain[i]] += rich_power - lean_power
        spare -= lean_power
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
def splice(lean: Ints, rich: Ints, chain: Ints, extra: Floats, plan: Ints) -> None:
    """The plan that follows the rich one where a chain's `extra` is positive, else the lean one."""
    subcarriers = plan.shape[1]
    for row in range(3):
        for k in range(subcarriers):
            taken = extra[chain[subcarriers + k if row == 2 else k]] > 0.0
            plan[row, k] = rich[row, k] if taken else lean[row, k]
