"""The users' throughputs and places, of one run or pooled over a study's seeds."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from ..channel.propagation import hexagonal_sites
from ..results.result import Result
from ..support.errors import InputError
from .runs import tracks
from .style import (
    BOUND,
    COLOURS,
    FAINT,
    INK,
    is_wide,
    legend_below,
    line_style,
    prepared,
    say,
    scale_from_zero,
    user_colour,
)

_THROUGHPUT = "A user's throughput (Mbit/s)"
_MARKED = {"5th percentile": 5, "median": 50}
_USERS_IN_A_BIN, _MAX_BINS = 5, 10
_MAX_DOTS = 2000
_MOST_DECADES = 3  # of the map's colours


class _Users(NamedTuple):
    """Those who were ever present. What an earlier release did not keep is NaN."""

    mbps: np.ndarray
    distance_m: np.ndarray

    @classmethod
    def of(cls, rows: list[dict[str, Any]]) -> "_Users":
        mbps = np.array([_mbps(row) for row in rows], float)
        return cls(mbps[~np.isnan(mbps)], _column(rows, "distance_m")[~np.isnan(mbps)])


def throughput_distribution(result: Any, ax: Axes | None = None) -> Axes:
    """The distribution of the users' throughputs, with its 5th percentile and median marked.

    Of a run, or with a curve for each row of a study's `table`, pooled over the seeds. A run
    with the fairness bound has it marked beside its geometric mean.
    """
    ax = prepared(ax, _THROUGHPUT, "Share of users at or below")
    curves, handles = _curves(result, ax)
    if not curves:
        return say(ax, "No users' throughputs were kept")
    for users, style in curves:
        ax.ecdf(users.mbps, **style).set_marker("")
        marks = np.percentile(users.mbps, [*_MARKED.values()]), np.divide([*_MARKED.values()], 100)
        ax.plot(*marks, **style)[0].set(linestyle="", markersize=6, clip_on=False)
    for name, percent in _MARKED.items():
        ax.axhline(percent / 100, color=FAINT, linewidth=0.6, zorder=1)
        text = f"{name}: {np.percentile(users.mbps, percent):.3g}" if len(curves) == 1 else name
        ax.text(1, percent / 100, text, transform=ax.transAxes, ha="right", va="bottom", size=7)
    if bound_mbps := result.summary.get("fairness_bound_mbps"):
        mean_mbps = result.summary["geometric_mean_mbps"]
        handles.append(ax.axvline(mean_mbps, color=INK, linewidth=1, label="geometric mean"))
        handles.append(ax.axvline(bound_mbps, label="its bound", **BOUND))
    scale_from_zero(ax, "x", np.concatenate([users.mbps for users, _ in curves]))
    legend_below(ax, handles)
    return ax


def throughput_by_distance(result: Any, ax: Axes | None = None) -> Axes:
    """A dot for each user, and a curve through the medians of users at like distances.

    Of a run, or with a curve for each row of a study's `table`, pooled over the seeds.
    """
    ax = prepared(ax, "Distance from the source (m)", _THROUGHPUT)
    curves, handles = _curves(result, ax)
    if not (curves := [each for each in curves if not np.isnan(each[0].distance_m).any()]):
        return say(ax, "No users' places were kept")
    for (mbps, distance_m), style in curves:
        order = np.argsort(distance_m)
        dots = order[:: -(-order.size * len(curves) // _MAX_DOTS)]
        faint = {"alpha": 0.45, "markersize": 3.5, "markeredgewidth": 0} if order.size > 20 else {}
        ax.plot(distance_m[dots], mbps[dots], **style)[0].set(linestyle="", **faint)
        if (count := min(order.size // _USERS_IN_A_BIN, _MAX_BINS)) > 2:
            bins = np.array_split(order, count)
            medians = ([np.median(each[users]) for users in bins] for each in (distance_m, mbps))
            ax.plot(*medians, zorder=3, **style)
    scale_from_zero(ax, "y", np.concatenate([users.mbps for users, _ in curves]))
    legend_below(ax, handles)
    return ax


def cell_map(result: Any, ax: Axes | None = None, *, row: int = 0) -> Axes:
    """The source, the relays, the nearest neighbours, and the users coloured by throughput.

    All stand where they were last, and a run shows their tracks too. A line joins a user to the
    relay that served it most, and is the stronger the more often the user was relayed.

    Args:
        row: of a study's `table`. Its seeds are pooled, and all rows have the same colours.
    """
    ax = prepared(ax, "x (m)", "y (m)")
    if isinstance(result, Result):
        if result.scenario.channel.trace or not result.summary["blocks"]:
            return say(ax, "No places: the channels are replayed" * bool(result.summary["blocks"]))
        users, relays = _draw_tracks(ax, result)
        varied, all_mbps = {}, _Users.of(users).mbps
    else:
        if row not in range(-len(result.table), len(result.table)):
            raise InputError(f"row = {row!r}: the table has rows 0 to {len(result.table) - 1}.")
        users, relays = (_pooled(result, each)[row] for each in (result.users, result.relays))
        varied, all_mbps = result.summary["table"][row], _Users.of(_rows(result.users)).mbps
    if not (users := [user for user in users if not np.isnan(_column([user], "x_m")[0])]):
        return say(ax, "No users' places were kept")
    ax.plot(0, 0, "^", color=INK, markersize=9, label="source", zorder=4)
    white: dict[str, Any] = {"color": INK, "markerfacecolor": "white", "zorder": 4}
    ax.plot(
        *(_column(relays, axis) for axis in ("x_m", "y_m")),
        "s",
        markersize=7,
        label="relay",
        **white,
    )
    neighbours = result.scenario.neighbours
    if varied.get("neighbours.rings", neighbours.rings):
        sites = hexagonal_sites(1, varied.get("neighbours.distance_m", neighbours.distance_m))
        ax.plot(sites.real, sites.imag, "^", markersize=8, label="neighbour", **white)
    _join_to_relays(ax, users, relays)
    _draw_users(ax, users, all_mbps)
    ax.set_aspect("equal", adjustable="datalim")
    legend_below(ax)
    return ax


def _draw_tracks(ax: Axes, result: Result) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Returns the users' and the relays' figures, with places even if a release stored the run."""
    of_users, of_relays = tracks(result)
    form = "." if result.scenario.users.redraw == "block" else "-"
    few, users = result.scenario.users.count <= len(COLOURS), []
    for user, (x, y) in of_users.items():
        ax.plot(x, y, form, color=user_colour(user) if few else FAINT, markersize=1, alpha=0.6)
        users.append({"x_m": x[-1], "y_m": y[-1]} | result.summary["users"][user])
        if few:
            ax.annotate(str(user), (x[-1], y[-1]), (4, 4), textcoords="offset points", size=7)
    for relay, (x, y) in enumerate(of_relays):
        ax.plot(x, y, color=FAINT, linewidth=1)
        if len(of_relays) > 1:
            ax.text(x[-1], y[-1], str(relay), size=5, ha="center", va="center_baseline", zorder=5)
    return users, [{"relay": n, "x_m": x[-1], "y_m": y[-1]} for n, (x, y) in enumerate(of_relays)]


def _join_to_relays(ax: Axes, users: list[dict[str, Any]], relays: list[dict[str, Any]]) -> None:
    places = {(each.get("seed"), each["relay"]): (each["x_m"], each["y_m"]) for each in relays}
    served = [user for user in users if (user.get("seed"), user.get("serving_relay")) in places]
    if served:
        lines = [[(u["x_m"], u["y_m"]), places[u.get("seed"), u["serving_relay"]]] for u in served]
        strength = _column(served, "relayed_share") * (1 if len(users) <= 100 else 0.5)
        ax.add_collection(LineCollection(lines, colors=COLOURS[5], linewidths=0.8, alpha=strength))
        ax.add_line(Line2D([], [], color=COLOURS[5], linewidth=0.8, label="to its relay"))


def _draw_users(ax: Axes, users: list[dict[str, Any]], all_mbps: np.ndarray) -> None:
    """A starved user has the lowest colour on any scale, and one of the warm-up alone is grey."""
    most, positive = all_mbps.max(initial=0) or 1, all_mbps[all_mbps > 0]
    least = max(all_mbps.min(), most / 10**_MOST_DECADES) if is_wide(positive) else 0
    norm = LogNorm(least, most) if least else Normalize(0, most)
    mbps, size = np.array(list(map(_mbps, users)), float).clip(least), 1200 / len(users)
    x, y = _column(users, "x_m"), _column(users, "y_m")
    colours = colormaps["viridis"].with_extremes(bad=FAINT)
    style: dict[str, Any] = {"cmap": colours, "plotnonfinite": True, "linewidths": 0, "zorder": 3}
    dots = ax.scatter(x, y, np.clip(size, 6, 36), mbps, norm=norm, **style)
    figure: Any = ax.figure
    if figure.get_layout_engine() is None:  # nothing else would make room for the colours
        left, bottom, width, height = ax.get_position(original=True).bounds
        ax.set_position((left, bottom, 0.87 * width, height))
    bar = figure.colorbar(dots, cax=ax.inset_axes((1.02, 0, 0.03, 1)), format="{x:g}")
    bar.set_label(_THROUGHPUT, size=ax.xaxis.label.get_fontsize())
    bar.ax.tick_params(labelsize=ax.xaxis.label.get_fontsize())
    if least:
        bar.ax.yaxis.set(major_locator=LogLocator(subs=(1, 3)), minor_formatter=NullFormatter())


def _curves(result: Any, ax: Axes) -> tuple[list[tuple[_Users, dict[str, Any]]], list[Line2D]]:
    """The users of each curve with its style, and the entries of the legend."""
    if isinstance(result, Result):
        pools, styles = [result.summary["users"]], [line_style(0, marked=True)]
        handles: list[Line2D] = []
    else:
        from .studies import styles_of_rows  # it needs pandas, which a run does not

        pools, (styles, handles) = _pooled(result, result.users), styles_of_rows(result, ax)
    curves = [(_Users.of(rows), style) for rows, style in zip(pools, styles, strict=False)]
    return [(users, style) for users, style in curves if users.mbps.size], handles


def _pooled(study: Any, table: Any) -> list[list[dict[str, Any]]]:
    """For each row of the study's table, its rows of the table of users or of relays."""
    keys = [*study.summary.get("varied", ()), "controller"]
    pools: dict[Any, list[Any]] = {tuple(r[k] for k in keys): [] for r in _rows(study.table[keys])}
    for row in _rows(table):
        pools[tuple(row[key] for key in keys)].append(row)
    return list(pools.values())


def _rows(table: Any) -> list[dict[str, Any]]:
    return table.to_dict("records")


def _column(rows: list[dict[str, Any]], name: str) -> np.ndarray:
    return np.array([row.get(name) for row in rows], float)


def _mbps(user: dict[str, Any]) -> float:
    """While present, which the releases did not keep."""
    kept = not np.isnan(_column([user], "present_share")[0])
    return user["throughput_present_mbps" if kept else "throughput_mbps"]
