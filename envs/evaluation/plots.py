"""The benchmark's figure, and learning curves."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ofdma_sim.plots.figures import PANEL_INCHES
from ofdma_sim.plots.style import (
    COLOURS,
    FAINT,
    INK,
    add_legend,
    is_wide,
    legend_below,
    line_style,
    literal,
    make_logarithmic,
    prepared,
)


def gain_intervals(rows: pd.DataFrame, ax: Axes | None) -> Axes:
    ax = prepared(ax, f"Gain on {rows.best_baseline.iloc[0]} (%)", "")
    places = range(len(rows))
    ax.axvline(0, color=FAINT, linewidth=1)
    ax.hlines(places, 100 * rows.gain_low, 100 * rows.gain_high, color=COLOURS[0])
    ax.plot(100 * rows.gain, places, "o", color=COLOURS[0], markersize=4)
    return _with_names(ax, rows.controller)


def score_marks(scores: pd.DataFrame, label: str, ax: Axes | None) -> Axes:
    """A line for each controller in the index, with a mark for each column."""
    ax = prepared(ax, label, "")
    for index, (name, column) in enumerate(scores.items()):
        # A little apart, so that equal scores do not hide each other.
        places = np.arange(len(scores)) + 0.12 * (index - (scores.shape[1] - 1) / 2)
        style: dict[str, Any] = line_style(index, True) | {"linestyle": "none"}
        ax.plot(column.to_numpy(), places, label=literal(name), **style)
    if is_wide(scores):
        make_logarithmic(ax, "x", scores)
    legend_below(_with_names(ax, scores.index))
    return ax


def _with_names(ax: Axes, names: Collection[str]) -> Axes:
    short = [literal(name if len(name) < 32 else f"…{name[-30:]}") for name in names]
    ax.set_yticks(range(len(names)), short)
    ax.set_ylim(len(names) - 0.5, -0.5)
    return ax


def side_by_side(panels: Mapping[str, Callable[..., Axes]]) -> Figure:
    """Two in each row."""
    rows = -(-len(panels) // 2)
    figure = Figure((2 * PANEL_INCHES[0], rows * PANEL_INCHES[1]), layout="constrained")
    for place, (title, draw) in enumerate(panels.items(), 1):
        draw(ax=figure.add_subplot(rows, 2, place)).set_title(title, loc="left")
    return figure


def learning_curves(
    curves: Mapping[int, Mapping[int, float]],
    rule: tuple[str, float],
    label: str,
    bound: float | None,
    ax: Axes,
) -> Axes:
    """`curves` holds, for each seed, the validation score by steps.

    Without a bound it is a close-up, which leaves out the untrained policy.
    """
    prepared(ax, "Steps of training", label)
    for index, (seed, curve) in enumerate(curves.items()):
        steps, scores = zip(*list(curve.items())[bound is None :], strict=True)
        ax.plot(steps, scores, label=f"seed {seed}", **line_style(index, True))
    ax.axhline(rule[1], color=INK, linestyle="--", linewidth=1, label=rule[0])
    if bound is not None:
        ax.axhline(bound, color=INK, linestyle=":", linewidth=1, label="bound")
        add_legend(ax)
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    return ax
