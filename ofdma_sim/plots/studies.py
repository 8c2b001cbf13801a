"""Plots of a comparison and of a sweep. Error bars are 95% intervals over seeds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..results.metrics import METRICS, label_of
from ..studies.labels import key_label, key_words
from ..studies.statistics import DIFFERENCE, INTERVAL, interval_ends
from ..studies.study import Comparison, Sweep
from ..studies.study_tables import check_figure
from ..support.errors import InputError, suggest, warn
from .style import BOUND, INK, add_legend, line_style, literal, prepared, user_colour

_MAX_CURVES = 28


def comparison_bars(
    comparison: Comparison | Sweep, figure: str = "share_of_bound", ax: Axes | None = None
) -> Axes:
    """One figure of each controller. The delay cost comes with its bound, if that was computed."""
    table = comparison.table
    ax = prepared(ax, _figure_label(comparison, figure), "")
    places, means, bars = (
        range(len(table)),
        table[figure].fillna(0),
        error_bars(comparison, table, figure),
    )
    colours = [user_colour(place) for place in places]
    ax.barh(places, means, xerr=bars, color=colours, ecolor=INK, capsize=3)
    lows, highs = means - bars[0], means + bars[1]
    for place, mean, high in zip(places, table[figure], highs, strict=True):
        text = "none" if pd.isna(mean) else f"{mean:z.4g}"
        end = max(high, 0), place
        ax.annotate(text, end, (4, 0), textcoords="offset points", va="center", size=8)
    ax.set_yticks(places, [literal(label) for label in table.controller])
    left, right = min(lows.min(), 0), max(highs.max(), 0)
    ax.set(xlim=(1.05 * left, right + 0.2 * (right - left) or 1), ylim=(len(table) - 0.4, -0.6))
    ax.grid(False, axis="y")
    if _has_bound(table, figure):
        ax.axvline(table.delay_bound_ms.dropna().iloc[0], label="bound", **BOUND)
        ax.set_ylim(top=-0.6 - 0.15 * len(table))
        add_legend(ax, loc="upper right")
    return ax


def sweep_curves(
    sweep: Sweep, figure: str = "mean_wsr", x: str | None = None, ax: Axes | None = None
) -> Axes:
    """One figure against a varied key, by default the first; a curve for each of the rest.

    The delay cost comes with its bound, if that was computed.
    """
    table, varied = sweep.table, sweep.summary.get("varied", [])
    if not varied and x is None:
        return comparison_bars(sweep, figure, ax)
    if (x := x or varied[0]) not in varied:
        raise InputError(f"The sweep does not vary '{x}'. {suggest(x, varied)}")
    ax = prepared(ax, literal(key_label(x)), _figure_label(sweep, figure))
    table = table.set_axis(_places(ax, table[x]))
    others = [key for key in varied if key != x and table[key].nunique() > 1]
    telling = ["controller"] * (table.controller.nunique() > 1 or not others) + others
    curves = table.groupby(telling, sort=False)
    for index, (values, rows) in zip(range(_MAX_CURVES), curves, strict=False):
        rows, style = rows.sort_index(), line_style(index, marked=True)
        style.update(capsize=2, elinewidth=0.8, label=_curve_label(telling, values))
        ax.errorbar(rows.index, rows[figure], error_bars(sweep, rows, figure), **style)
    if _has_bound(table, figure):
        groups = table.groupby(others, sort=False) if others else [((), table)]
        for index, (_, rows) in zip(range(_MAX_CURVES), groups, strict=False):
            bound = rows.delay_bound_ms.groupby(level=0).first()
            ax.plot(bound, marker="_", label=None if index else "bound", **BOUND)
    if curves.ngroups > _MAX_CURVES:
        ax.set_title(f"The first {_MAX_CURVES} of {curves.ngroups} curves", size="small")
    add_legend(ax)
    return ax


def error_bars(study: Comparison | Sweep, rows: pd.DataFrame, figure: str) -> np.ndarray:
    """How far each interval reaches down and up, as Matplotlib takes it."""
    means, widths = rows[[figure, figure + INTERVAL]].fillna(0).to_numpy().T
    low, high = interval_ends(figure, means, widths, study.summary)
    return np.array([means - low, high - means])


def _has_bound(table: pd.DataFrame, figure: str) -> bool:
    bounded = figure == "delay_cost_ms" and "delay_bound_ms" in table
    return bounded and table.delay_bound_ms.notna().any()


def _places(ax: Axes, values: pd.Series) -> np.ndarray:
    """Where each row lies on the x axis. Values that are not numbers get a tick each."""
    if values.dtype.kind == "i":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if values.dtype.kind in "if":
        return values.to_numpy()
    codes, names = pd.factorize(values)
    tilt = 30 * (sum(len(str(name)) for name in names) > 45)
    labels = [literal(name) for name in names]
    ax.set_xticks(range(len(names)), labels, rotation=tilt, ha="right" if tilt else "center")
    return codes


def _curve_label(keys: Sequence[str], values: Any) -> str:
    said = (
        str(value) if key == "controller" else "{0} = {2} {1}".format(*key_words(key), value)
        for key, value in zip(keys, values, strict=True)
    )
    return literal(", ".join(text.rstrip() for text in said))


def _figure_label(study: Comparison | Sweep, figure: str) -> str:
    check_figure(figure, study.summary)
    name = figure.removesuffix(DIFFERENCE)
    metric = METRICS.get(name)
    if metric and metric.misleads and not metric.tells(study.summary["table"], study.scenario):
        warn(f"{name} {metric.misleads}")
    than = f"\nless that of {study.summary['controllers'][0]}" * (name != figure)
    return literal(label_of(name, study.scenario) + than)
