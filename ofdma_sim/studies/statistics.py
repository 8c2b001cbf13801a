"""Means with 95% intervals. The samples are whole runs, as blocks within a run are correlated."""

from collections.abc import Sequence

import pandas as pd
from scipy.special import stdtrit

INTERVAL = "_ci95"


def means_with_intervals(
    samples: pd.DataFrame, by: Sequence[str], figures: Sequence[str]
) -> pd.DataFrame:
    """A row per group: `seeds`, each figure's mean, and the half-width of its Student interval."""
    groups = samples.groupby(list(by), sort=False, dropna=False)[list(figures)]
    counts, means = groups.count(), groups.mean()
    widths = groups.sem() * stdtrit(counts - 1, 0.975)
    columns = {"seeds": counts.max(axis=1)}
    for figure in figures:
        columns |= {figure: means[figure], figure + INTERVAL: widths[figure]}
    return pd.DataFrame(columns).reset_index()
