"""Plots of results. Each draws on the Matplotlib axes `ax`, or on a new figure, and returns them.

Save one with `ax.figure.savefig("name.pdf")`.
"""

from .study._allocation_plot import allocation_grid
from .study._run_plots import (
    cell_map,
    delay_distribution,
    queues_over_time,
    rate_distribution,
    rate_over_time,
)
from .study._study_plots import comparison_bars, sweep_curves
from .study._style import user_colour

__all__ = [
    "allocation_grid",
    "cell_map",
    "comparison_bars",
    "delay_distribution",
    "queues_over_time",
    "rate_distribution",
    "rate_over_time",
    "sweep_curves",
    "user_colour",
]
