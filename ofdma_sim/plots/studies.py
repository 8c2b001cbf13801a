"""Plots of a comparison and of a sweep. Error bars are 95% intervals over seeds."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from ..results.metrics import LABELS
from ..studies.statistics import INTERVAL
from ..studies.study import Comparison, Sweep
from ..support.errors import InputError, suggest
from .style import INK, add_legend, line_style, literal, prepared, user_colour

_UNITS = {
    "db": "dB", "dbm": "dBm", "ms": "ms", "ns": "ns", "m": "m", "mps": "m/s", "hz": "Hz",
    "khz": "kHz", "ghz": "GHz", "mbps": "Mbit/s", "bytes": "bytes", "deg": "degrees",
}  # fmt: skip
_MAX_CURVES = 28


def comparison_bars(
    comparison: Comparison | Sweep, figure: str = "share_of_bound", ax: Axes | None = None
) -> Axes:
    """One figure of each controller."""
    table = comparison.table
    ax = prepared(ax, _label(figure, table), "")
    places = range(len(table))
    colours = [user_colour(place) for place in places]
    widths = table[figure + INTERVAL].fillna(0)
    ax.barh(places, table[figure].fillna(0), xerr=widths, color=colours, ecolor=INK, capsize=3)
    for place, mean, width in zip(places, table[figure], widths, strict=True):
        text, end = ("none", 0) if pd.isna(mean) else (f"{mean:.4g}", mean + width)
        ax.annotate(text, (end, place), (4, 0), textcoords="offset points", va="center", size=8)
    ax.set_yticks(places, [literal(label) for label in table.controller])
    ax.set(
        xlim=(0, 1.18 * (table[figure].fillna(0) + widths).max() or 1),
        ylim=(len(table) - 0.4, -0.6),
    )
    ax.grid(False, axis="y")
    return ax


def sweep_curves(
    sweep: Sweep, figure: str = "mean_wsr", x: str | None = None, ax: Axes | None = None
) -> Axes:
    """One figure against a varied key, by default the first; a curve for each of the rest."""
    table, varied = sweep.table, sweep.summary["varied"]
    if not varied and x is None:
        return comparison_bars(sweep, figure, ax)
    if (x := x or varied[0]) not in varied:
        raise InputError(f"The sweep does not vary '{x}'. {suggest(x, varied)}")
    unit = _UNITS.get(x.rstrip(".0123456789").rpartition("_")[2])
    ax = prepared(ax, literal(f"{x} ({unit})" if unit else x), _label(figure, table))
    places: Any = table[x]
    if places.dtype.kind not in "if":
        codes, names = pd.factorize(places)
        places, tilt = pd.Series(codes), 30 * (sum(len(str(name)) for name in names) > 45)
        labels = [literal(name) for name in names]
        ax.set_xticks(range(len(names)), labels, rotation=tilt, ha="right" if tilt else "center")
    others = ["controller", *(key for key in varied if key != x)]
    telling = [key for key in others if table[key].nunique() > 1] or ["controller"]
    curves = table.assign(place=places).groupby(telling, sort=False)
    for index, (values, rows) in zip(range(_MAX_CURVES), curves, strict=False):
        label = ", ".join(
            str(value) if key == "controller" else f"{key.removeprefix('system.')} = {value}"
            for key, value in zip(telling, values, strict=True)
        )
        rows = rows.sort_values("place")
        style = line_style(index, marked=True)
        style.update(capsize=2, label=literal(label))
        ax.errorbar(rows.place, rows[figure], rows[figure + INTERVAL].fillna(0), **style)
    if curves.ngroups > _MAX_CURVES:
        ax.set_title(f"The first {_MAX_CURVES} of {curves.ngroups} curves", size="small")
    add_legend(ax)
    return ax


def _label(figure: str, table: pd.DataFrame) -> str:
    if figure not in (known := [name for name in LABELS if name in table]):
        raise InputError(f"There is no figure '{figure}'. {suggest(figure, known)}")
    return LABELS[figure]
