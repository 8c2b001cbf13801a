"""`solve_batch` against a loop over `solve`, by the clock on the wall."""

import statistics
import timeit
from functools import partial

import numpy as np
from measure import duration, table
from systems import sample, solving

import ofdma_sim as ofdma

CASES = [(32, 10_000), (128, 1000)]  # K, systems


def run() -> str:
    rows = []
    for subcarriers, count in CASES:
        systems = sample(count, subcarriers)
        gains, weights, power = zip(*systems, strict=True)
        links = ([getattr(one, name) for one in gains] for name in ("sr", "su", "ru"))
        batch = partial(ofdma.solve_batch, *map(np.array, (*links, weights, power)))
        batch()
        works = solving(systems), partial(batch, workers=1), batch
        rounds = [
            [timeit.timeit(work, "gc.enable()", number=1) for work in works] for _ in range(5)
        ]
        loop, one, every = (statistics.median(times) / count for times in zip(*rounds, strict=True))
        rows.append((subcarriers, count, *map(duration, (loop, one, every)), f"{one / every:.2f}x"))
    return table(("K", "systems", "loop", "one thread", "all cores", "gain from threads"), rows)
