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
from . import runs
from .allocation import allocation_grid
from .style import literal

Panel = Callable[..., Axes]

PANEL_INCHES = 6.2, 4.0
_DPI = 110


def panels_of(result: Any) -> dict[str, Panel]:
    """The plots that have something to show, by title, the most telling first."""
    summary = result.summary
    if summary["kind"] != "run":
        from .studies import comparison_bars, sweep_curves

        plot = comparison_bars if summary["kind"] == "comparison" else sweep_curves
        titles = {name: name for name in summary.get("metrics", ())}
        for name in worth_showing(summary["table"], result.scenario):
            if METRICS[name].plotted and any(row[name] for row in summary["table"]):
                titles[name] = in_units_of(result.scenario, METRICS[name].label)
        return {title: partial(plot, result, name) for name, title in titles.items()}
    if not summary["blocks"]:
        return {}
    queues = summary["mean_delay_ms"] is not None or summary["queued_bits"] > 0
    coded = summary.get("mean_mcs") is not None
    candidates: dict[str, Any] = {
        "Rate over time": runs.rate_over_time,
        "Map": not result.scenario.channel.trace and runs.cell_map,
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
