"""Means with 95% intervals. The samples are whole runs, as blocks within a run are correlated."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..results.metrics import METRICS

INTERVAL, DIFFERENCE = "_ci95", "_diff"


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


def with_differences(runs: pd.DataFrame, keys: Sequence[str], figures: list[str]) -> pd.DataFrame:
    """The runs, each also with its figures less the first controller's at its point and seed."""
    firsts = runs.groupby([*keys, "seed"], sort=False)[figures].transform("first", skipna=False)
    return runs.join((runs[figures] - firsts).add_suffix(DIFFERENCE))


def interval_ends(
    column: str, mean: Any, width: Any, summary: Mapping[str, Any]
) -> tuple[Any, Any]:
    """The mean less and plus `width`, cut to the values that a figure or difference can take.

    A mean that is past them, as with broken guarantees, keeps its whole interval.
    """
    figure, low, high = column.removesuffix(DIFFERENCE), -math.inf, math.inf
    if figure in METRICS:
        low, high = summary.get("least", {}).get(figure, 0), METRICS[figure].most
    if figure != column:
        low, high = low - high, high - low
    return (
        np.minimum(mean, np.maximum(mean - width, low)),
        np.maximum(mean, np.minimum(mean + width, np.where(mean > high + 1e-9, np.inf, high))),
    )
