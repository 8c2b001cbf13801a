"""A picture of the latest block."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from ofdma_sim import Allocation, Outcome, Simulation
from ofdma_sim.plots import allocation_grid, user_colour
from ofdma_sim.plots.style import INK, add_legend, prepared, say
from ofdma_sim.simulation.engine import block_under_way
from ofdma_sim.simulation.outcome import places_of, presence_of

_INCHES, _DPI = (10, 6), 80


class Renderer:
    def __init__(self, mode: str, fps: float) -> None:
        self._mode, self._fps, self._human = mode, fps, mode == "human"
        if self._human:
            import matplotlib.pyplot as plt

            self._figure = plt.figure(figsize=_INCHES, dpi=_DPI)
            if self._figure.canvas.required_interactive_framework:  # there is a display
                plt.show(block=False)
        else:
            self._figure = Figure(_INCHES, _DPI)
            FigureCanvasAgg(self._figure)
        # Fixed margins, and limits that only grow, keep a film from jumping about.
        margins = {"left": 0.08, "right": 0.97, "bottom": 0.08, "top": 0.93, "hspace": 0.28}
        self._axes = self._figure.subplot_mosaic("mq;gg", height_ratios=(2, 3), gridspec_kw=margins)
        self._corners, self._longest_kbit = np.zeros((2, 2)), 1.0

    def draw(
        self, simulation: Simulation, last: tuple[Allocation, Outcome] | None
    ) -> NDArray[np.uint8] | None:
        for ax in self._axes.values():
            ax.clear()
        observation, title = simulation.observation, f"{simulation.scenario.name}: before block 0"
        allocation, shown = last or (
            Allocation.idle(observation.gains.subcarriers),
            block_under_way(simulation),
        )
        if last:
            title = f"{simulation.scenario.name}: block {shown.block}, WSR {shown.wsr:.3g}"
            title += "" if shown.wsr_bound is None else f" of at most {shown.wsr_bound:.3g}"
        self._figure.suptitle(title, parse_math=False)
        replayed = bool(simulation.scenario.channel.trace)
        self._map(self._axes["m"], shown, observation.gains.relays, replayed)
        self._queues(self._axes["q"], observation.queue_bits)
        users, unit = observation.gains.users, simulation.scenario.system.subcarriers_per_unit
        allocation_grid(allocation, users, self._axes["g"], subcarriers_per_unit=unit)

        canvas = self._figure.canvas
        canvas.draw()
        if not self._human:
            assert isinstance(canvas, FigureCanvasAgg)
            return np.array(canvas.buffer_rgba())[..., :3].copy()
        if canvas.required_interactive_framework:
            canvas.start_event_loop(1 / self._fps)
        return None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has a figure of its own, with the limits so far."""
        limits = {"_corners": self._corners, "_longest_kbit": self._longest_kbit}
        return Renderer, (self._mode, self._fps), limits

    def close(self) -> None:
        if self._human:
            import matplotlib.pyplot as plt

            plt.close(self._figure)

    def _map(self, ax: Axes, outcome: Outcome, relays: int, replayed: bool) -> None:
        prepared(ax, "x (m)", "y (m)")
        if replayed:
            say(ax, "No places: the channels are replayed")
            return
        points = np.column_stack([places_of(outcome).real, places_of(outcome).imag])
        present = np.flatnonzero(presence_of(outcome))
        ax.plot(0, 0, "^", color=INK, markersize=9, label="source")
        x, y = points[:relays].T
        ax.plot(x, y, "s", color=INK, markerfacecolor="white", markersize=8, label="relay")
        for relay in range(relays) if relays > 1 else ():  # as the grid below numbers them
            ax.annotate(str(relay), points[relay], (6, -3), textcoords="offset points", color=INK)
        colours = [user_colour(user) for user in present.tolist()]
        x, y = points[relays + present].T
        ax.scatter(x, y, c=colours, edgecolors="white", zorder=3)
        so_far = np.vstack([points, self._corners])
        self._corners = np.array([so_far.min(axis=0), so_far.max(axis=0)])
        ax.update_datalim(self._corners)
        ax.set_aspect("equal", adjustable="datalim")
        add_legend(ax, ncols=2, loc="upper left", columnspacing=0.8, handletextpad=0.1)

    def _queues(self, ax: Axes, queue_bits: NDArray[np.float64]) -> None:
        prepared(ax, "User", "Queue (kbit)")
        users, full = np.arange(queue_bits.size), np.isinf(queue_bits)
        if full.all():
            say(ax, "Every buffer is full")
            return
        kbit = np.where(full, 0, queue_bits / 1000)
        self._longest_kbit = max(self._longest_kbit, kbit.max())
        ax.bar(users, kbit, color=[user_colour(user) for user in users.tolist()])
        ax.set_ylim(0, 1.05 * self._longest_kbit)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        for user in users[full].tolist():
            ax.text(user, 0, " full buffer", rotation=90, ha="center", color=user_colour(user))
