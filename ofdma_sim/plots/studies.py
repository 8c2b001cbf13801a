"""Plots of a comparison and of a sweep. Error bars are 95% intervals over seeds."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from ..results.metrics import METRICS, in_units_of, label_of
from ..studies.labels import key_label, key_words
from ..studies.statistics import DIFFERENCE, INTERVAL, interval_ends
from ..studies.study import Comparison, Sweep
from ..studies.study_tables import check_figure
from ..support.errors import InputError, suggest, warn
from .style import (
    BOUND,
    DASHES,
    FAINT,
    INK,
    is_wide,
    legend_below,
    line_style,
    literal,
    make_logarithmic,
    make_taller,
    prepared,
    user_colour,
)

_MAX_CURVES = 28
_MAX_SINGLY_NAMED = 4
_APART_POINTS = 3.5  # a little more than the cap of an error bar
_LOG_MARGIN = 1.6


def comparison_bars(
    comparison: Comparison | Sweep, figure: str = "share_of_bound", ax: Axes | None = None
) -> Axes:
    """One figure of each controller, with its bound from `hindsight` if it has one.

    Values that span a wide range are points on a logarithmic axis, where a bar has no start.
    """
    table = comparison.table
    ax = prepared(ax, _figure_label(comparison, figure), "")
    places, means = range(len(table)), table[figure]
    bars, colours = error_bars(comparison, table, figure), list(map(user_colour, places))
    lows, highs = means.fillna(0) - bars[0], means.fillna(0) + bars[1]
    bounds = table[bound].dropna()[:1] if (bound := _bound_of(table, figure)) else []
    if is_wide(shown := [*means, *bounds]):
        ax.errorbar(means, places, xerr=bars, fmt="none", ecolor=INK, capsize=3)
        ax.scatter(means, places, color=colours, zorder=3)
        make_logarithmic(ax, "x", shown)
        left, right = np.nanmin(shown) / _LOG_MARGIN, max([highs.max(), *bounds])
        ax.set_xlim(left, right * (right / left) ** 0.2)
    else:
        ax.barh(places, means.fillna(0), xerr=bars, color=colours, ecolor=INK, capsize=3)
        left, right = min(lows.min(), 0), max(highs.max(), 0, *bounds)
        ax.set_xlim(1.05 * left, right + 0.2 * (right - left) or 1)
    for place, mean, high in zip(places, means, highs, strict=True):
        text = "none" if pd.isna(mean) else f"{mean:z.4g}"
        end = max(high, left, 0), place
        ax.annotate(text, end, (5, 0), textcoords="offset points", va="center", size=8)
    keys = ["controller", *comparison.summary.get("varied", ())]
    ax.set_yticks(places, [_curve_label(keys, row) for row in table[keys].to_numpy()])
    ax.set_ylim(len(table) - 0.4, -0.6)
    ax.grid(False, axis="y")
    label_pixels = float(ax.xaxis.label.get_fontsize()) * ax.figure.dpi / 72
    make_taller(ax, len(table) * 1.2 * label_pixels)
    for value in bounds:
        legend_below(ax, [ax.axvline(value, label="bound", **BOUND)])
    return ax


def sweep_curves(
    sweep: Sweep, figure: str = "mean_wsr", x: str | None = None, ax: Axes | None = None
) -> Axes:
    """One figure against a varied key, by default the first; a curve for each of the rest.

    A bound from `hindsight` is drawn with its figure. Curves with intervals are drawn a
    little apart, and an axis is logarithmic where its values span a wide range.
    """
    table, varied = sweep.table, sweep.summary.get("varied", [])
    if not varied and x is None:
        return comparison_bars(sweep, figure, ax)
    if (x := x or varied[0]) not in varied:
        raise InputError(f"The sweep does not vary '{x}'. {suggest(x, varied)}")
    ax = prepared(ax, _key_label(sweep, x), _figure_label(sweep, figure))
    table = table.set_axis(_places(ax, table[x]))
    telling = _telling_keys(sweep, but=x)
    others = [key for key in telling if key != "controller"]
    groups = table.groupby(telling, sort=False)
    curves = dict(islice(groups, _MAX_CURVES))
    styles, handles = _curve_styles(telling, list(curves))
    for (values, rows), style in zip(curves.items(), styles, strict=True):
        rows, label = rows.sort_index(), _curve_label(telling, values)
        bars = error_bars(sweep, rows, figure)
        ax.errorbar(
            rows.index, rows[figure], bars, capsize=1.5, elinewidth=0.8, label=label, **style
        )
    shown = pd.concat(curves.values())
    heights = shown[figure].tolist()
    if bound := _bound_of(table, figure):
        for _, rows in shown.groupby(others, sort=False) if others else [((), shown)]:
            (line,) = ax.plot(rows[bound].groupby(level=0).first(), marker="_", **BOUND)
        line.set_label("bound")
        handles.append(line)
        heights += shown[bound].tolist()
    if is_wide(heights):
        make_logarithmic(ax, "y", heights)
        ax.set_ylim(bottom=np.nanmin(heights) / _LOG_MARGIN)  # an interval may reach zero
    if shown[figure + INTERVAL].any():
        move_apart(ax, ax.containers[-len(curves) :], shown.index.unique())
    _note_left_out(ax, groups.ngroups)
    legend_below(ax, handles)
    return ax


def styles_of_rows(
    study: Comparison | Sweep, ax: Axes
) -> tuple[list[dict[str, Any]], list[Line2D]]:
    """For a curve for each of the first rows of the study's table: the styles, and the legend."""
    _note_left_out(ax, len(study.table))
    keys = _telling_keys(study)
    return _curve_styles(keys, list(study.table[keys][:_MAX_CURVES].itertuples(False, None)))


def label_of_row(study: Comparison | Sweep, row: int) -> str:
    keys = _telling_keys(study)
    return _curve_words(keys, [study.summary["table"][row][key] for key in keys])


def _telling_keys(study: Comparison | Sweep, but: str = "") -> list[str]:
    """Those in which its rows differ, or else the controller."""
    keys = ["controller", *study.summary.get("varied", ())]
    return [k for k in keys if k != but and study.table[k].nunique() > 1] or ["controller"]


def _note_left_out(ax: Axes, curves: int) -> None:
    if curves > _MAX_CURVES:
        ax.set_title(f"The first {_MAX_CURVES} of {curves} curves", size="small", loc="right")


def error_bars(study: Comparison | Sweep, rows: pd.DataFrame, figure: str) -> np.ndarray:
    """How far each interval reaches down and up, as Matplotlib takes it."""
    means, widths = rows[[figure, figure + INTERVAL]].fillna(0).to_numpy().T
    low, high = interval_ends(figure, means, widths, study.summary)
    return np.array([means - low, high - means])


def _bound_of(table: pd.DataFrame, figure: str) -> str:
    """The column of the figure's bound, if it has one that was computed."""
    bound = METRICS[figure].bound if figure in METRICS else ""
    return bound if bound in table and table[bound].notna().any() else ""


def _places(ax: Axes, values: pd.Series) -> np.ndarray:
    """Where each row lies on the x axis. Values that are not numbers get a tick each."""
    if values.dtype.kind in "if":
        distinct = values.unique()
        if is_wide(distinct) and np.median(distinct) < distinct.max() / 4:  # not evenly spaced
            make_logarithmic(ax, "x", distinct)
        elif values.dtype.kind == "i":
            ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        return values.to_numpy()
    codes, names = pd.factorize(values)
    tilt = 30 * (sum(len(str(name)) for name in names) > 45)
    labels = [literal(name) for name in names]
    ax.set_xticks(range(len(names)), labels, rotation=tilt, ha="right" if tilt else "center")
    ax.set_xlim(-0.3, len(names) - 0.7)
    return codes


def _curve_styles(keys: list[str], curves: list[Any]) -> tuple[list[dict[str, Any]], list[Line2D]]:
    """Each curve's style, and the entries of the legend.

    Many curves are told apart in two ways, by the first key and by the others. Whichever has more
    values gets colours and markers, and the other dashes.
    """

    def entry(names: list[str], values: Any, style: dict[str, Any]) -> Line2D:
        return Line2D([], [], label=_curve_label(names, values), **style)

    def distinct(part: slice) -> list[Any]:
        return list(dict.fromkeys(curve[part] for curve in curves))

    many, few = sorted([slice(1), slice(1, None)], key=lambda part: -len(distinct(part)))
    if len(curves) <= _MAX_SINGLY_NAMED or not 1 < len(distinct(few)) <= len(DASHES):
        styles = [line_style(index, marked=True) for index in range(len(curves))]
        return styles, [entry(keys, *each) for each in zip(curves, styles, strict=True)]
    marks = {v: line_style(index, marked=True) for index, v in enumerate(distinct(many))}
    dashes = dict(zip(distinct(few), DASHES, strict=False))
    return [marks[curve[many]] | {"linestyle": dashes[curve[few]]} for curve in curves], [
        *(entry(keys[many], v, style | {"linestyle": ""}) for v, style in marks.items()),
        *(entry(keys[few], v, {"color": FAINT, "linestyle": dash}) for v, dash in dashes.items()),
    ]


def move_apart(ax: Axes, curves: Sequence[Any], places: Any) -> None:
    """Sideways on the page, so that no error bar hides another. The curves keep their data."""
    figure: Any = ax.figure
    ax.autoscale_view()
    pixels = ax.get_xaxis_transform().transform([(x, 0) for x in sorted(places)])[:, 0]
    room = min(0.07 * ax.bbox.width, *(0.6 * np.diff(pixels)), np.inf) * 72 / figure.dpi
    step = min(_APART_POINTS, room / max(1, len(curves) - 1))
    for index, curve in enumerate(curves):
        points = step * (index - (len(curves) - 1) / 2)
        for artist in curve.get_children():
            artist.set_transform(offset_copy(ax.transData, figure, points, units="points"))


def _key_label(sweep: Sweep, key: str) -> str:
    label = key_label(key)
    return literal(in_units_of(sweep.scenario, label) if key == "system.subcarriers" else label)


def _curve_label(keys: Sequence[str], values: Any) -> str:
    return literal(_curve_words(keys, values))


def _curve_words(keys: Sequence[str], values: Any) -> str:
    said = (
        str(value) if key == "controller" else "{0} = {2} {1}".format(*key_words(key), value)
        for key, value in zip(keys, values, strict=True)
    )
    return ", ".join(text.rstrip() for text in said)


def _figure_label(study: Comparison | Sweep, figure: str) -> str:
    check_figure(figure, study.summary)
    name = figure.removesuffix(DIFFERENCE)
    metric = METRICS.get(name)
    if metric and metric.misleads and not metric.tells(study.summary["table"], study.scenario):
        warn(f"{name} {metric.misleads}")
    than = f"\nless that of {study.summary['controllers'][0]}" * (name != figure)
    return literal(label_of(name, study.scenario, study.summary.get("varied", ())) + than)
