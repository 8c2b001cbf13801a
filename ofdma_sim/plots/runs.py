"""Plots of one run. Each draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from ..results.result import Result, parts_of
from ..results.run_tables import change_in_words, stretches_of
from ..scenario.schema import block_bits, in_watts
from ..simulation.records import WSR_UNIT
from .style import (
    BOUND,
    COLOURS,
    FAINT,
    INK,
    legend_below,
    line_style,
    literal,
    prepared,
    say,
    scale_from_zero,
)

if TYPE_CHECKING:
    from pandas import DataFrame

Track = tuple[NDArray, NDArray]
"""x and y."""

_NO_TRANSPORT_BLOCKS = "No transport blocks were sent"
_POINTS_OF_A_RATE = 40  # few, as each needs many transport blocks
_POINTS_IN_TIME = _POINTS_OF_A_BAND = 400
_POINTS_OF_A_TRACK = 500
_POINTS_OF_A_DISTRIBUTION = 5000
_MAX_NAMED_CHANGES = 6
_MAX_MARKED_CHANGES = 200


def rate_over_time(result: Result, ax: Axes | None = None) -> Axes:
    """The delivered WSR and its bound, with scripted changes marked."""
    times, bound, width = _binned(result, "blocks", "wsr_bound", _POINTS_IN_TIME)
    scale, unit = _rate_unit(result)
    ax = prepared(ax, _time_label(width), f"WSR ({unit})")
    wsr, bound = scale * _binned(result, "blocks", "wsr", _POINTS_IN_TIME)[1], scale * bound
    ax.plot(times, bound, color=COLOURS[1], linewidth=2.4, label="bound")
    marker = "o" if times.size == 1 else ""
    ax.plot(times, wsr, color=COLOURS[0], linewidth=1, marker=marker, label="delivered")
    ax.set_ylim(0, 1.05 * np.maximum(bound, wsr).max(initial=0) or 1)
    return _with_changes(ax, result)


def queues_over_time(result: Result, ax: Axes | None = None) -> Axes:
    """Each user's queue, or the median and bands of many, with scripted changes marked."""
    times, queued, width = _binned(result, "users", "queued_bits", _POINTS_IN_TIME)
    ax = prepared(ax, _time_label(width), "Queue (kbit)")
    if _has_many_users(result):
        queued = _quotient(queued, _binned(result, "users", "active", _POINTS_IN_TIME)[1])
    return _users_over_time(ax, result, times, queued / 1000)


def errors_over_time(result: Result, ax: Axes | None = None) -> Axes:
    """On the LDPC link: the cell's block errors beside their target, and what HARQ leaves."""
    if result.summary.get("block_error_rate") is None:
        return say(prepared(ax, _time_label(1), "Share"), _NO_TRANSPORT_BLOCKS)
    times, sent, width = _binned(result, "blocks", "codewords", _POINTS_OF_A_RATE)
    new, errors, failed, residual = (
        _binned(result, "blocks", column, _POINTS_OF_A_RATE)[1]
        for column in ("transport_blocks", "first_errors", "failed_codewords", "residual_errors")
    )
    shares = {
        "block errors": _quotient(errors, new),
        "retransmissions": _quotient(sent - new, sent),
        "residual errors": _quotient(residual, residual + sent - failed),
    }
    ax = prepared(ax, _time_label(width), "Share")
    for index, (label, share) in enumerate(shares.items()):
        ax.plot(times, share, label=label, clip_on=False, **line_style(index, times.size == 1))
    if target := result.scenario.link.target_error_rate:
        ax.axhline(target, label="target", **BOUND)
    ax.set_ylim(bottom=0)
    return _with_changes(ax, result)


def mcs_over_time(result: Result, ax: Axes | None = None) -> Axes:
    """On the LDPC link: each user's mean MCS, or the median and bands of many."""
    if result.summary.get("mean_mcs") is None:
        return say(prepared(ax, _time_label(1), "Mean MCS"), _NO_TRANSPORT_BLOCKS)
    times, summed, width = _binned(result, "users", "mcs_sum", _POINTS_OF_A_RATE)
    mcs = _quotient(summed, _binned(result, "users", "transport_blocks", _POINTS_OF_A_RATE)[1])
    return _users_over_time(
        prepared(ax, _time_label(width), "Mean MCS"), result, times, mcs, marked=True
    )


def rate_distribution(result: Result, ax: Axes | None = None) -> Axes:
    """The distribution of each user's rate, over its blocks present after the warm-up."""
    scale, unit = _rate_unit(result)
    ax = prepared(ax, f"A user's rate in a block ({unit})", "Share of blocks at or below")
    first = result.scenario.warmup_blocks
    rate, active = _sampled(result, "users", ["rate", "active"], _POINTS_OF_A_DISTRIBUTION, first)
    users = np.flatnonzero(active.any(axis=0)).tolist()
    _distributions(ax, result, {u: (scale * rate[:, u], active[:, u]) for u in users})
    legend_below(ax)
    return ax


def delay_distribution(result: Result, ax: Axes | None = None) -> Axes:
    """The distribution of each user's delay, over its delivered bits.

    If the bound on the delay cost was computed, both it and the run's delay cost are marked.
    """
    ax = prepared(ax, "Delay (ms)", "Share of delivered bits at or below")
    if (delays := _delays_of(result, "bits")).empty:
        return say(ax, "No queued bits were delivered")
    _distributions(ax, result, _by_user(delays, "bits"))
    if (bound_ms := result.summary.get("delay_bound_ms")) is not None:
        ax.axvline(result.summary["delay_cost_ms"] or 0, color=INK, linewidth=1, label="delay cost")
        ax.axvline(bound_ms, label="its bound", **BOUND)
    scale_from_zero(ax, "x", delays.delay_ms)
    legend_below(ax)
    return ax


def packet_delay_tail(result: Result, ax: Axes | None = None) -> Axes:
    """The share of delivered packets that took longer than each delay, on a logarithmic axis.

    Lost packets have no delay, so their share is marked beside the curves.
    """
    ax = prepared(ax, "Packet delay (ms)", "Share of delivered packets above")
    if "packets" not in result.delays or (delays := _delays_of(result, "packets")).empty:
        return say(ax, "No packets were counted as delivered")
    _distributions(ax, result, _by_user(delays, "packets"), tail=True)
    pooled = delays.groupby("delay_ms").packets.sum()
    ax.ecdf(
        pooled.index.to_numpy(),
        pooled.to_numpy(),
        complementary=True,
        color=INK,
        label="all packets",
    )
    if lost := result.summary["packet_loss_share"]:
        ax.axhline(lost, label="share lost", **BOUND)
    ax.set_yscale("log")
    ax.set_ylim(0.5 * min(1 / pooled.sum(), lost or 1, 0.1), 1.2)
    scale_from_zero(ax, "x", delays.delay_ms)
    legend_below(ax)
    return ax


def _delays_of(result: Result, counts: str) -> "DataFrame":
    """After the warm-up, which the first release did not have."""
    delays = result.delays[result.delays[counts] > 0]
    return delays[~delays.warmup] if "warmup" in delays else delays


def _by_user(delays: "DataFrame", counts: str) -> dict[Any, tuple[NDArray, NDArray]]:
    return {u: (r.delay_ms.to_numpy(), r[counts].to_numpy()) for u, r in delays.groupby("user")}


def _quotient(parts: NDArray, wholes: NDArray) -> NDArray:
    return parts / np.where(wholes > 0, wholes, np.nan)


def _users_over_time(
    ax: Axes, result: Result, times: NDArray, values: NDArray, marked: bool = False
) -> Axes:
    if _has_many_users(result):
        _median_and_bands(ax, times, values)
    else:
        for user, own in enumerate(values.T):
            ax.plot(times, own, linewidth=1, label=f"user {user}", **line_style(user, marked))
    ax.set_ylim(0, None if (values > 0).any() else 1)
    return _with_changes(ax, result)


def _with_changes(ax: Axes, result: Result) -> Axes:
    _shade(ax, result)
    _mark_changes(ax, result)
    legend_below(ax)
    return ax


def _has_many_users(result: Result) -> bool:
    return result.scenario.users.count > len(COLOURS)


def _distributions(
    ax: Axes, result: Result, samples: dict[int, tuple[NDArray, NDArray]], tail: bool = False
) -> None:
    """From each user's values and their weights: the share at or below, or as a `tail` above."""
    samples = {
        user: (x[weights > 0], weights[weights > 0]) for user, (x, weights) in samples.items()
    }
    if not (samples and _has_many_users(result)):
        for user, (values, weights) in samples.items():
            ax.ecdf(values, weights, complementary=tail, label=f"user {user}", **line_style(user))
        return
    distinct = np.unique(np.concatenate([values for values, _ in samples.values()]))
    grid = np.unique(np.quantile(distinct, np.linspace(0, 1, _POINTS_OF_A_BAND), method="nearest"))
    shares = [
        np.bincount(np.searchsorted(grid, values), weights, grid.size).cumsum() / weights.sum()
        for values, weights in samples.values()
    ]
    from_zero = np.pad(np.transpose(shares), ((1, 0), (0, 0)))
    _median_and_bands(ax, np.r_[grid[0], grid], 1 - from_zero if tail else from_zero, steps=True)
    ax.set_ylim(0, 1.02)


def _median_and_bands(ax: Axes, x: NDArray, values: NDArray, steps: bool = False) -> None:
    """Over the users of `values` [x, U], in which NaN stands for one that is absent."""
    levels, someone = np.full((5, x.size), np.nan), ~np.isnan(values).all(axis=1)
    if someone.any():
        levels[:, someone] = np.nanpercentile(values[someone], [0, 10, 50, 90, 100], axis=1)
    least, low, median, high, most = levels
    drawstyle = "steps-post" if steps else "default"
    ax.plot(x, median, color=COLOURS[0], drawstyle=drawstyle, label="median user")
    band: dict[str, Any] = {"color": COLOURS[0], "linewidth": 0, "step": "post" if steps else None}
    ax.fill_between(x, low, high, alpha=0.3, label="middle 80%", **band)
    ax.fill_between(x, least, most, alpha=0.12, label="all users", **band)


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


# A run's records, thinned to what a plot can show. They are read a part at a time.


def tracks(result: Result) -> tuple[dict[int, Track], list[Track]]:
    """Of each user while it was present, and of each relay."""
    x, y, active = _sampled(result, "users", ["x_m", "y_m", "active"], _POINTS_OF_A_TRACK)
    present = {u: active[:, u] > 0 for u in np.flatnonzero(active.any(axis=0)).tolist()}
    of_users = {user: (x[when, user], y[when, user]) for user, when in present.items()}
    if result.scenario.relay.count > 1:
        x, y = _sampled(result, "relays", ["x_m", "y_m"], _POINTS_OF_A_TRACK)
    else:  # the releases have no table of relays
        x, y = _sampled(result, "blocks", ["relay_x_m", "relay_y_m"], _POINTS_OF_A_TRACK)
    return of_users, list(zip(x.T, y.T, strict=True))


def _binned(result: Result, table: str, column: str, most: int) -> tuple[NDArray, NDArray, int]:
    """Times in ms [bins], means [bins, 1 or U], and the blocks to a bin."""
    blocks, series = result.summary["blocks"], _series(result, table)
    width = max(1, -(-blocks // most))
    starts = np.arange(0, blocks, width)
    sums, first_row = np.zeros(starts.size * series), 0
    for part in parts_of(result, table, [column]):
        block, user = np.divmod(first_row + np.arange(part[column].size), series)
        sums += np.bincount(block // width * series + user, part[column], sums.size)
        first_row += block.size
    counts = np.minimum(width, blocks - starts)
    times_ms = (starts + (counts - 1) / 2) * result.scenario.system.block_ms
    return times_ms, sums.reshape(-1, series) / counts[:, None], width


def _sampled(
    result: Result, table: str, columns: Sequence[str], most: int, first: int = 0
) -> list[NDArray]:
    """Each column as [blocks, 1 or U], at up to about `most` blocks from `first` to the last."""
    blocks, series = result.summary["blocks"], _series(result, table)
    # At random, as a fixed stride could fall in step with a periodic controller.
    count = max(0, blocks - first)
    drawn = np.random.default_rng(0).choice(count, min(most, count), replace=False)
    chosen = first + np.union1d(drawn, [0, max(0, count - 1)])
    kept: list[list[NDArray]] = [[np.empty(0)] for _ in columns]
    for part in parts_of(result, table, ["block", *columns]):
        wanted = np.isin(part["block"], chosen)
        for values, name in zip(kept, columns, strict=True):
            values.append(part[name][wanted])
    return [np.concatenate(values).reshape(-1, series) for values in kept]


def _series(result: Result, table: str) -> int:
    return {"users": result.scenario.users.count, "relays": result.scenario.relay.count}.get(
        table, 1
    )
