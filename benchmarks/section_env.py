"""A step through `gymnasium.make`, with random actions and its share of the resets."""

from measure import duration, table
from systems import against_bisection
from workloads import steps

STEPS = 4000
CASES = [  # environment, scenario, action, bound
    ("OfdmaAllocation-v0", "learning", "scores", True),
    ("OfdmaAllocation-v0", "learning", "scores", False),
    ("OfdmaAllocation-v0", "learning", "scores-and-powers", True),
    ("OfdmaAllocation-v0", "learning", "choices", True),
    ("OfdmaScheduling-v0", "bursty-traffic", "weights", True),
]


def run() -> str:
    rows = []
    for name, scenario, action, bound in CASES:
        options = {"scenario": scenario, "action": action, "bound": bound}
        step, bisection = against_bisection(*steps(name, STEPS, options))
        times = duration(step), duration(bisection), f"{bisection / step:.0f}x"
        rows.append((name, scenario, action, "on" if bound else "off", *times))
    header = "environment", "scenario", "action", "regret", "step", "bisection", "ratio"
    return table(header, rows)
