"""What a task can be scored by, and how such scores are averaged, compared and shown."""

import math
from typing import NamedTuple

from scipy.stats import gmean

from .statistics import Statistic, interquartile_mean, mean, ratio_of_means, typical_ratio


class Score(NamedTuple):
    label: str
    """For an axis."""
    heading: str
    form: str
    sign: int
    """1 where more is better, and -1 where less is."""
    most: float
    """Intervals are cut here, and at 0."""
    shows_bound: bool = False
    """Whether the bound differs between episodes, and so is worth a row and a column."""
    rank: Statistic = interquartile_mean
    """What makes a baseline the best."""
    ratio: Statistic = typical_ratio
    """Of a controller's scores to that baseline's, or to the bounds."""
    average: Statistic = gmean
    """Over the validation episodes, which are too few to trim."""


SCORES = {
    "share_of_bound": Score("Share of the bound", "of bound", "{:.4f}", 1, 1),
    "delay_cost_ms": Score(
        "Delay cost (ms)", "delay cost, ms", "{:.3f}", -1, math.inf, shows_bound=True
    ),
    # Some episodes lose nothing and a few lose much, so only plain means count the packets.
    "packet_loss_share": Score(
        "Share of packets lost",
        "packets lost",
        "{:.2%}",
        -1,
        1,
        rank=mean,
        ratio=ratio_of_means,
        average=mean,
    ),
}
