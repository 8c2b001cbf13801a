"""Gaps, assignment solves and the cost of proof on the paper's 10⁴ random systems."""

from functools import partial

import numpy as np
from measure import cpu_seconds, duration, table
from systems import System, draw

import ofdma_sim as ofdma

SYSTEMS = 10_000
SEEDS = (0, 1, 2)


def run() -> str:
    rows = []
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        records = np.array([_record(_draw(rng)) for _ in range(SYSTEMS)])
        fast_seconds = records[:, 0, 2]
        for method, (gap, solves, seconds) in zip(
            ("fast", "exact"), records.transpose(1, 2, 0), strict=True
        ):
            proven = f"{np.mean(gap < 1e-9):.2%}", f"{gap.max():.1e}"
            effort = f"{solves.mean():.2f}", f"{solves.max():.0f}", duration(seconds.mean())
            cost = seconds.mean() / fast_seconds.mean(), (seconds / fast_seconds).max()
            against = f"{cost[0]:.2f}x, {cost[1]:.0f}x" if method == "exact" else ""
            rows.append((seed, method, *proven, *effort, against))
    header = ("seed", "method", "gap < 1e-9", "worst gap", "mean solves", "most solves")
    return table((*header, "mean time", "mean and worst cost against fast"), rows)


def _draw(rng: np.random.Generator) -> System:
    subcarriers = int(rng.choice([8, 16, 32, 64, 128]))
    return draw(rng, subcarriers, 5, rng.uniform(0, 45), rng.uniform(0.1, 0.9))


def _record(system: System) -> list[tuple[float, int, float]]:
    """Gap, assignment solves and the least of three times, for "fast" and for "exact"."""
    record = []
    for method in ("fast", "exact"):
        work = partial(ofdma.solve, *system, method=method)
        solution = work()
        record.append((solution.gap, solution.iterations, min(map(cpu_seconds, [work] * 3))))
    return record
