"""The figures of the paper's experiments."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..plots.studies import error_bars, move_apart
from ..plots.style import COLOURS, INK, add_legend, line_style, prepared
from ..results.metrics import label_of
from ..studies.study import Sweep
from .claims import DISTANCE, POWER, PROTOCOL, PROTOCOLS

PROVEN_DELTA = 1e-9


def gap_figure(gaps: pd.DataFrame) -> Figure:
    figure = Figure((7.5, 4), layout="constrained")
    xlabel = "10 log10 δ (dB), where δ = (bound − WSR) / WSR"
    ax = prepared(figure.add_subplot(), xlabel, "Share of solves per 2 dB")
    floor_db = 10 * np.log10(PROVEN_DELTA)
    for colour, (method, name) in zip(
        COLOURS, (("fast", "ours"), ("bisection", "as published")), strict=False
    ):
        delta = gaps.delta[gaps.random_power & (gaps.method == method)]
        delta_db = 10 * np.log10(delta.clip(lower=PROVEN_DELTA)) - 1e-9
        counts, edges = np.histogram(delta_db, np.arange(floor_db - 2, 1, 2))
        label = f"{method} ({name}), worst {delta.max():.1e}"
        ax.stairs(counts / len(delta), edges, color=colour, linewidth=1.8, label=label)
    ax.axvline(10 * np.log10(0.03), color=INK, linestyle=":", label="the paper's 3%")
    ax.set(yscale="log", ylim=(None, 12))
    ax.set_title(f"The leftmost bin holds every δ under {PROVEN_DELTA:g}", size="medium")
    add_legend(ax, loc="upper center", ncols=2)
    return figure


def position_figure(sweep: Sweep, assumption: str) -> Figure:
    table = sweep.table
    powers = table[POWER].unique()
    figure = Figure((4.3 * len(powers), 7), layout="constrained")
    axes = figure.subplots(2, len(powers), sharex=True)
    for row, (name, controller) in zip(
        axes, (("mean_wsr", "optimal"), ("relay_pair_share", "bisection")), strict=True
    ):
        for ax, power in zip(row, powers, strict=True):
            xlabel = "Source to relay (m)" * (controller == "bisection")
            prepared(ax, xlabel, label_of(name, sweep.scenario))
            ax.set_title(f"{power} dB, controller {controller}", size="medium")
            chosen = table[(table[POWER] == power) & (table.controller == controller)]
            for index, protocol in enumerate(PROTOCOLS):
                curve = chosen[chosen[PROTOCOL] == protocol]
                style = line_style(index, marked=True) | {"capsize": 2, "label": protocol}
                ax.errorbar(curve[DISTANCE], curve[name], error_bars(sweep, curve, name), **style)
            move_apart(ax, ax.containers, table[DISTANCE].unique())
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.supxlabel(f"{assumption} Bars are 95% intervals over seeds.", size="small")
    return figure
