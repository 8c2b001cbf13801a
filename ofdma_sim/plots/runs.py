"""Plots of one run. Each draws on `ax`, or on a new figure, and returns the axes."""

import numpy as np
from matplotlib.axes import Axes

from ..results.result import Result
from ..results.run_tables import change_in_words
from ..results.stretches import stretches_of
from ..scenario.schema import block_bits, in_watts
from ..simulation.records import WSR_UNIT
from .series import binned, sampled
from .style import (
    BOUND,
    COLOURS,
    FAINT,
    INK,
    add_legend,
    line_style,
    literal,
    prepared,
    say,
    user_colour,
)

_POINTS_IN_TIME = 400
_POINTS_OF_A_TRACK = 500
_POINTS_OF_A_DISTRIBUTION = 5000
_MAX_NAMED_CHANGES = 6
_MAX_MARKED_CHANGES = 200


def cell_map(result: Result, ax: Axes | None = None) -> Axes:
    """The source, the relay and the users where they were last, with their tracks."""
    ax = prepared(ax, "x (m)", "y (m)")
    if result.scenario.channel.trace or not result.summary["blocks"]:
        return say(ax, "No places: the channels are replayed" if result.summary["blocks"] else "")
    x, y = sampled(result, "blocks", ["relay_x_m", "relay_y_m"], _POINTS_OF_A_TRACK)
    ax.plot(0, 0, "^", color=INK, markersize=9, label="source")
    ax.plot(x, y, color=FAINT, linewidth=1)
    ax.plot(x[-1], y[-1], "s", color=INK, markerfacecolor="white", markersize=8, label="relay")
    x, y, active = sampled(result, "users", ["x_m", "y_m", "active"], _POINTS_OF_A_TRACK)
    scattered = result.scenario.users.redraw == "block"
    for user in np.flatnonzero(active.any(axis=0)).tolist():
        present, colour = active[:, user] > 0, user_colour(user)
        xs, ys = x[present, user], y[present, user]
        ax.plot(xs, ys, "." if scattered else "-", color=colour, markersize=1, alpha=0.6)
        label = f"user {user}" if active.shape[1] <= len(COLOURS) else None
        style = line_style(user, marked=True)
        style.update(linestyle="", markersize=7, zorder=3)
        ax.plot(xs[-1], ys[-1], markeredgecolor="white", label=label, **style)
    ax.set_aspect("equal", adjustable="datalim")
    add_legend(ax, ncols=4, loc="upper left", columnspacing=0.8, handletextpad=0.1, handlelength=2)
    return ax


def rate_over_time(result: Result, ax: Axes | None = None) -> Axes:
    """The delivered WSR and its bound, with scripted changes marked."""
    times, bound, width = binned(result, "blocks", "wsr_bound", _POINTS_IN_TIME)
    scale, unit = _rate_unit(result)
    ax = prepared(ax, _time_label(width), f"WSR ({unit})")
    wsr, bound = scale * binned(result, "blocks", "wsr", _POINTS_IN_TIME)[1], scale * bound
    ax.plot(times, bound, color=COLOURS[1], linewidth=2.4, label="bound")
    marker = "o" if times.size == 1 else ""
    ax.plot(times, wsr, color=COLOURS[0], linewidth=1, marker=marker, label="delivered")
    ax.set_ylim(0, 1.3 * bound.max(initial=0) or 1)
    _shade(ax, result)
    _mark_changes(ax, result)
    add_legend(ax, ncols=5, loc="upper right", columnspacing=0.8, handlelength=1.5)
    return ax


def queues_over_time(result: Result, ax: Axes | None = None) -> Axes:
    """Each user's queue, with scripted changes marked."""
    times, queued, width = binned(result, "users", "queued_bits", _POINTS_IN_TIME)
    ax = prepared(ax, _time_label(width), "Queue (kbit)")
    for user, bits in enumerate(queued.T):
        ax.plot(times, bits / 1000, linewidth=1, label=f"user {user}", **line_style(user))
    ax.set_ylim(0, 1.3 * queued.max(initial=0) / 1000 or 1)
    _shade(ax, result)
    _mark_changes(ax, result)
    add_legend(ax, ncols=6, loc="upper right", columnspacing=0.8, handlelength=1.8)
    return ax


def rate_distribution(result: Result, ax: Axes | None = None) -> Axes:
    """The distribution of each user's rate, over the blocks in which it was present."""
    scale, unit = _rate_unit(result)
    ax = prepared(ax, f"A user's rate in a block ({unit})", "Share of blocks at or below")
    rate, active = sampled(result, "users", ["rate", "active"], _POINTS_OF_A_DISTRIBUTION)
    for user in np.flatnonzero(active.any(axis=0)).tolist():
        ax.ecdf(scale * rate[active[:, user] > 0, user], label=f"user {user}", **line_style(user))
    add_legend(ax, loc="lower right")
    return ax


def delay_distribution(result: Result, ax: Axes | None = None) -> Axes:
    """The distribution of each user's delay, over its delivered bits.

    If the bound on the delay cost was computed, both it and the run's delay cost are marked.
    """
    ax = prepared(ax, "Delay (ms)", "Share of delivered bits at or below")
    delays = result.delays[~result.delays.warmup] if "warmup" in result.delays else result.delays
    if delays.empty:
        return say(ax, "No queued bits were delivered")
    for user, rows in delays.groupby("user"):
        delays_ms, bits = rows.delay_ms.to_numpy(), rows.bits.to_numpy()
        ax.ecdf(delays_ms, weights=bits, label=f"user {user}", **line_style(user))
    if (bound_ms := result.summary.get("delay_bound_ms")) is not None:
        ax.axvline(result.summary["delay_cost_ms"] or 0, color=INK, linewidth=1, label="delay cost")
        ax.axvline(bound_ms, label="its bound", **BOUND)
    ax.set_xlim(left=0)
    add_legend(ax, loc="lower right")
    return ax


def _rate_unit(result: Result) -> tuple[float, str]:
    """What to multiply bits per OFDM symbol by: Mbit/s where the scenario has physical units."""
    system = result.scenario.system
    if in_watts(result.scenario):
        return block_bits(system) / (1000 * system.block_ms), "Mbit/s"
    return 1.0, WSR_UNIT


def _time_label(width: int) -> str:
    return "Time (ms)" + (f", in means of {width} blocks" if width > 1 else "")


def _shade(ax: Axes, result: Result) -> None:
    """The warm-up, and the times for which the relay was switched off."""
    scenario, blocks = result.scenario, result.summary["blocks"]
    stretches = stretches_of(scenario, result.changes, blocks)
    switched = any(stretch.relay_turned for stretch in stretches)
    off = [(each.first, each.end) for each in stretches if switched and not each.relay_on]
    warmup = [(0, min(scenario.warmup_blocks, blocks))] * bool(scenario.warmup_blocks)
    for spans, label, hatch in ((off, "relay off", None), (warmup, "warm-up", "///")):
        if spans:
            ms = scenario.system.block_ms
            ax.broken_barh(
                [(first * ms, (end - first) * ms) for first, end in spans],
                (0, 1),
                transform=ax.get_xaxis_transform(),
                facecolor="none" if hatch else "0.9",
                edgecolor="0.8",
                linewidth=0,
                hatch=hatch,
                zorder=0,
                label=label,
            )


def _mark_changes(ax: Axes, result: Result) -> None:
    changes_at: dict[float, dict[str, object]] = {}
    for change in result.changes:
        if change["at_ms"] <= result.summary["duration_ms"]:
            changes_at.setdefault(change["at_ms"], {}).update(change["set"])
    if not changes_at:
        return
    height = 1 if len(changes_at) <= _MAX_MARKED_CHANGES else 0.03
    across = ax.get_xaxis_transform()
    ax.vlines(
        list(changes_at), 0, height, FAINT, ":", transform=across, linewidth=0.8, label="change"
    )
    for at_ms, changes in changes_at.items() if len(changes_at) <= _MAX_NAMED_CHANGES else ():
        text = literal(change_in_words(changes))
        backing = {"facecolor": "white", "alpha": 0.75, "edgecolor": "none", "pad": 1}
        ax.text(
            at_ms, 0.02, text, transform=across, rotation=90, ha="right", fontsize=7, bbox=backing
        )
