"""Interquartile means with 95% intervals, which cover both episodes and trainings."""

import numpy as np
from scipy.stats import bootstrap, trim_mean

from ofdma_sim.support.arrays import Floats, Ints

_RESAMPLES = 2000
_BATCH = 200


def interquartile_mean(values: Floats) -> float:
    """The mean of the middle half, which a few extreme episodes cannot sway."""
    return float(_middle_mean(np.ravel(values)))


def _middle_mean(values: Floats) -> Floats:
    # SciPy cuts whole values. Four copies of each let it cut exactly a quarter of any number.
    return trim_mean(np.repeat(values, 4, axis=-1), 0.25, axis=-1)


def estimate(values: Floats) -> tuple[float, float, float]:
    """The interquartile mean of [trainings, episodes], and the ends of its interval.

    Trainings and episodes are each resampled whole, as every training meets the same episodes.
    """

    def statistic(episodes: Ints, trainings: Ints | None = None, axis: int = -1) -> Floats:
        rows = np.zeros((*episodes.shape[:-1], 1)) if trainings is None else trainings
        drawn = values[rows.astype(int)[..., :, None], episodes.astype(int)[..., None, :]]
        return _middle_mean(drawn.reshape(*episodes.shape[:-1], -1))

    trainings, episodes = values.shape
    samples = (np.arange(episodes), np.arange(trainings))[: 1 + (trainings > 1)]
    low, high = bootstrap(
        samples,
        statistic,
        n_resamples=_RESAMPLES,
        batch=_BATCH,
        method="percentile",
        random_state=np.random.default_rng(0),
    ).confidence_interval
    return interquartile_mean(values), float(low), float(high)
