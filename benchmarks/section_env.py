"""A step through `gymnasium.make`, with random actions and its share of the resets."""

from collections.abc import Callable

import gymnasium
from measure import duration, table
from systems import against_bisection

STEPS = 4000
CASES = [  # environment, scenario, action, bound
    ("OfdmaAllocation-v0", "learning", "scores", True),
    ("OfdmaAllocation-v0", "learning", "scores", False),
    ("OfdmaAllocation-v0", "learning", "scores-and-powers", True),
    ("OfdmaAllocation-v0", "learning", "choices", True),
    ("OfdmaScheduling-v0", "bursty-traffic", "weights", True),
]


def stepping(env: gymnasium.Env) -> Callable[[], None]:
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(STEPS)]

    def work() -> None:
        for action in actions:
            if env.step(action)[3]:
                env.reset()

    return work


def run() -> str:
    rows = []
    for name, scenario, action, bound in CASES:
        with gymnasium.make(
            f"ofdma_envs:{name}", scenario=scenario, action=action, bound=bound
        ) as env:
            step, bisection = against_bisection(stepping(env), STEPS)
        times = duration(step), duration(bisection), f"{bisection / step:.0f}x"
        rows.append((name, scenario, action, "on" if bound else "off", *times))
    header = "environment", "scenario", "action", "regret", "step", "bisection", "ratio"
    return table(header, rows)
