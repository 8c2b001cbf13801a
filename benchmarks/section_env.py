"""A step through `gymnasium.make`, with random actions and its share of the resets."""

from measure import duration, table
from systems import against_bisection
from workloads import steps

STEPS = 4000
ALLOCATION = {"scenario": "learning", "action": "scores"}
CASES = {
    "`OfdmaAllocation-v0`": ("OfdmaAllocation-v0", ALLOCATION),
    "the same without regret": ("OfdmaAllocation-v0", ALLOCATION | {"bound": False}),
    "with the action `choices`": ("OfdmaAllocation-v0", ALLOCATION | {"action": "choices"}),
    **{
        f"`{name}`": (name, {})
        for name in ("OfdmaScheduling-v0", "OfdmaQueues-v0", "OfdmaLateCsi-v0")
    },
}


def run() -> str:
    rows = []
    for label, (name, options) in CASES.items():
        step, bisection = against_bisection(*steps(name, STEPS, options))
        rows.append((label, duration(step), f"{bisection / step:.2g}x"))
    return table(("environment", "a step", "against one bisection at K = 32"), rows)
