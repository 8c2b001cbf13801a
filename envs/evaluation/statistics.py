"""Figures of a table [trainings, episodes], and their 95% intervals.

A statistic works along the last axis. `benchmarks/section_intervals.py` measures how often the
intervals cover the truth.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from ofdma_sim.support.arrays import Floats

Statistic = Callable[..., Floats]


def interquartile_mean(values: Floats) -> Floats:
    """The mean of the middle half, which a few extreme episodes cannot sway."""
    # Of four copies of each value, exactly a quarter can be cut, whatever their number.
    count = values.shape[-1]
    return np.repeat(np.sort(values), 4, axis=-1)[..., count : 3 * count].mean(axis=-1)


def mean(values: Floats) -> Floats:
    return values.mean(axis=-1)


def typical_ratio(values: Floats, reference: Floats) -> Floats:
    """Episode by episode, so that each counts alike."""
    return interquartile_mean(values / reference)


def ratio_of_means(values: Floats, reference: Floats) -> Floats:
    """For scores that can be 0. It is NaN if all of the reference's are."""
    return mean(values) / np.where(reference.any(axis=-1), mean(reference), np.nan)


def estimate(
    values: Floats, statistic: Statistic = interquartile_mean, *references: Floats
) -> tuple[float, float, float]:
    """A statistic of all values, and the ends of its interval. A reference is one per episode.

    Trainings and episodes each give a Student interval, and the two widths add in squares. A
    bootstrap would be far too narrow, as it cannot draw a training unlike the few it was given.
    """
    tables = np.broadcast_arrays(values, *references)
    trainings, episodes = values.shape
    centre = float(statistic(*(table.ravel() for table in tables)))

    # The jackknife. It leaves out an episode for all trainings at once, since all meet the same.
    others = np.nonzero(~np.eye(episodes, dtype=bool))[1].reshape(episodes, -1)
    without_one = statistic(*(np.hstack(list(table[:, others])) for table in tables))
    # Only the middle half gives degrees of freedom. For plain means, that is on the safe side.
    # Under six episodes, taking the usual one off would cover the truth 99% of the time.
    freedom = max(episodes / 2 - 1, min(episodes / 2, 2))
    width = _student(freedom) * np.sqrt((episodes - 1) * without_one.var())
    if trainings > 1:
        error = statistic(*tables).std(ddof=1) / np.sqrt(trainings)
        width = np.hypot(width, _student(trainings - 1) * error)
    return centre, centre - float(width), centre + float(width)


def _student(degrees_of_freedom: float) -> float:
    return float(stdtrit(degrees_of_freedom, 0.975))
