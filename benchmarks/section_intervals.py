"""How often the benchmark's 95% intervals cover the truth, on made-up scores whose truth is known.

Each cell rests on 2,000 benchmarks, and so is right to about one point.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from measure import table

from ofdma_envs.evaluation.statistics import estimate, interquartile_mean, mean, ratio_of_means

REPEATS, TRAININGS = 2000, (1, 3, 5)


def normal(rng, shape, spread: float, fails: float = 0) -> list:
    """Episodes have a standard deviation of 1, and trainings one of `spread`. Some may fail."""
    trainings, episodes = shape
    quality = spread * rng.normal(size=(trainings, 1)) - 3 * (rng.random((trainings, 1)) < fails)
    return [quality + 0.9 * rng.normal(size=episodes) + 0.436 * rng.normal(size=shape)]


def delays(rng, shape) -> list:
    return [np.exp(0.7 * normal(rng, shape, spread=0.05)[0])]


def losses(rng, shape) -> list:
    """Of 500 packets the baseline loses 2% on average, and none in one episode of ten."""
    trainings, episodes = shape
    expected = 10 * rng.lognormal(-0.72, 1.2, episodes)
    quality = 0.8 * rng.lognormal(0, 0.05, (trainings, 1)) * rng.lognormal(0, 0.2, episodes)
    return [rng.poisson(quality * expected) / 500, rng.poisson(expected) / 500]


CASES = {
    "trainings are alike": (partial(normal, spread=0), 32, interquartile_mean),
    "they differ a fifth as much as episodes": (
        partial(normal, spread=0.2),
        32,
        interquartile_mean,
    ),
    "they differ as much as episodes": (partial(normal, spread=1), 32, interquartile_mean),
    "one in five fails, for the mean": (partial(normal, spread=0.2, fails=0.2), 32, mean),
    "skewed delays, 16 episodes": (delays, 16, interquartile_mean),
    "losses, for the gain": (losses, 64, ratio_of_means),
    "losses, for the mean": (lambda rng, shape: losses(rng, shape)[:1], 64, mean),
}


def coverage(draw: Callable, episodes: int, statistic: Callable, trainings: int) -> float:
    rng = np.random.default_rng(0)
    # The truth is the figure of very many trainings and episodes.
    many = [np.broadcast_arrays(*draw(rng, (20, 20))) for _ in range(5000)]
    truth = statistic(*(np.ravel(tables) for tables in zip(*many, strict=True)))
    covered = 0
    for _ in range(REPEATS):
        values, *references = draw(rng, (trainings, episodes))
        _, low, high = estimate(values, statistic, *references)
        covered += low <= truth <= high
    return covered / REPEATS


def run() -> str:
    rows = [
        (name, *(f"{coverage(*case, trainings):.0%}" for trainings in TRAININGS))
        for name, case in CASES.items()
    ]
    return table(("scores", "1 training", "3", "5"), rows)
