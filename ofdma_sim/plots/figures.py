"""Whole figures, made without pyplot and so without a window."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results.metrics import METRICS, in_units_of, worth_showing
from ..support.atomic import atomic_file
from . import coverage, runs
from .allocation import allocation_grid
from .style import literal

Panel = Callable[..., Axes]

PANEL_INCHES = 6.2, 4.0
_DPI = 110
_LEAST_USERS = 8
_MAX_POOLED_ROWS, _MAX_MAPS = 12, 4


def panels_of(result: Any) -> dict[str, Panel]:
    """The plots that have something to show, by title, the most telling first."""
    summary = result.summary
    if summary["kind"] != "run":
        return _panels_of_study(result)
    if not summary["blocks"]:
        return {}
    queues = summary["mean_delay_ms"] is not None or summary["queued_bits"] > 0
    placed = any(user.get("distance_m") is not None for user in summary["users"])
    coded = summary.get("mean_mcs") is not None
    candidates: dict[str, Any] = {
        "Rate over time": runs.rate_over_time,
        "Map": not result.scenario.channel.trace and coverage.cell_map,
        **_of_coverage(result, len(summary["users"]), placed),
        "Queues over time": queues and runs.queues_over_time,
        "Delay": queues and runs.delay_distribution,
        "Packet delay": summary.get("mean_packet_delay_ms") and runs.packet_delay_tail,
        "Block errors": coded and runs.errors_over_time,
        "MCS": coded and runs.mcs_over_time,
        "Rates of the users": runs.rate_distribution,
    }
    users, per_unit = result.scenario.users.count, result.scenario.system.subcarriers_per_unit
    last = partial(allocation_grid, result.allocation, users, subcarriers_per_unit=per_unit)
    panels: dict[str, Panel] = {
        name: partial(plot, result) for name, plot in candidates.items() if plot
    }
    return panels | {"The last allocation": last}


def _panels_of_study(study: Any) -> dict[str, Panel]:
    from .studies import comparison_bars, label_of_row, sweep_curves

    summary, users, rows = study.summary, study.users, len(study.table)
    plot = comparison_bars if summary["kind"] == "comparison" else sweep_curves
    titles = {name: name for name in summary.get("metrics", ())}
    for name in worth_showing(summary["table"], study.scenario):
        if METRICS[name].plotted and any(row[name] for row in summary["table"]):
            titles.setdefault(name, in_units_of(study.scenario, METRICS[name].label))
    panels: dict[str, Panel] = {title: partial(plot, study, name) for name, title in titles.items()}
    placed = "distance_m" in users and users.distance_m.notna().any()
    pooled = _of_coverage(study, len(users) // rows, placed) if rows <= _MAX_POOLED_ROWS else {}
    panels |= {title: partial(draw, study) for title, draw in pooled.items()}
    if pooled and placed:
        for row in range(rows) if rows <= _MAX_MAPS else (0, rows - 1):
            panels[f"Map: {label_of_row(study, row)}"] = partial(coverage.cell_map, study, row=row)
    return panels


def _of_coverage(result: Any, users: int, placed: bool) -> dict[str, Panel]:
    """Where there are enough users for a curve, and each keeps its place, or a bound to draw."""
    telling = users >= _LEAST_USERS and result.scenario.users.redraw != "block"
    if not (telling or result.summary.get("fairness_bound_mbps")):
        return {}
    by_distance = {"Throughput by distance": coverage.throughput_by_distance} if placed else {}
    return {"Throughputs of the users": coverage.throughput_distribution, **by_distance}


def overview(result: Any) -> Figure:
    panels = panels_of(result)
    rows = max(1, -(-len(panels) // 2))
    figure = Figure((2 * PANEL_INCHES[0], rows * PANEL_INCHES[1]))
    if result.summary["kind"] == "run":  # its labels are of known size, which spares a second pass
        margins = {"top": 1 - 0.18 / rows, "bottom": 0.15 / rows, "hspace": 0.34, "wspace": 0.17}
        figure.subplots_adjust(left=0.06, right=0.975, **margins)
        title_y = 1 - 0.03 / rows
    else:
        figure.set_layout_engine("constrained")
        title_y = None
    for place, (title, draw) in enumerate(panels.items(), 1):
        draw(ax=figure.add_subplot(rows, 2, place)).set_title(literal(title), loc="left")
    controller = result.summary.get("controller")
    figure.suptitle(
        literal(result.summary["scenario"] + (f", {controller}" if controller else "")),
        y=title_y,
    )
    return figure


def save_figure(figure: Figure, path: Path) -> None:
    with atomic_file(path) as draft:
        render(figure, draft, path.suffix[1:])


def render(figure: Figure, target: Path | IO[bytes], form: str, dpi: int = _DPI) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a box is drawn in its place
        figure.savefig(target, format=form, dpi=dpi)
