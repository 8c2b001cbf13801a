"""Steps a second through `gymnasium.make_vec`, by the clock, with random actions and resets."""

import os
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import gymnasium
from measure import table

STEPS = 8000
CORES = os.cpu_count() or 1
CASES = [  # environment, options
    ("OfdmaAllocation-v0", {}),
    ("OfdmaAllocation-v0", {"bound": False}),
    ("OfdmaQueues-v0", {}),
    ("OfdmaLateCsi-v0", {"bound": False}),
]


def steps_a_second(name: str, options: dict, count: int, mode: str) -> float:
    envs = gymnasium.make_vec(f"ofdma_envs:{name}", count, mode, **options)
    envs.reset(seed=0)
    actions = [envs.action_space.sample() for _ in range(STEPS // count)]
    envs.step(actions[0])  # which loads the kernels
    start = time.perf_counter()
    for action in actions:
        envs.step(action)
    seconds = time.perf_counter() - start
    envs.close()
    return len(actions) * count / seconds


def run() -> str:
    rows = []
    for name, options in CASES:
        rate = partial(steps_a_second, name, options)
        rates = [rate(16, "sync"), rate(CORES, "async")]
        with ProcessPoolExecutor(CORES) as pool:
            rates.append(sum(pool.map(rate, [16] * CORES, ["sync"] * CORES)))
        said = ", ".join(f"{key}={value}" for key, value in options.items())
        rows.append((name, said, *(f"{round(rate, -2):,.0f}" for rate in rates)))
    ways = "sync, 16", f"async, {CORES}", f"{CORES} processes, each sync, 16"
    return table(("environment", "options", *ways), rows)
