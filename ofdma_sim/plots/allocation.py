"""A picture of one allocation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..model.allocation import Allocation, indices_of, powers_of
from .style import COLOURS, INK, add_legend, prepared, user_colour

_GAP = 0.35  # from the middle to each slot's base line, in heights of the tallest bar


def allocation_grid(
    allocation: Allocation, users: int | None = None, ax: Axes | None = None
) -> Axes:
    """Both slots' powers by subcarrier, coloured by user, with a line for each relayed pair.

    `users` is how many the legend lists; by default, those up to the highest that is served.
    """
    ax = prepared(ax, "Subcarrier", "Power (share of the total)")
    first, second, relay = powers_of(allocation) / (allocation.total_power or 1)
    tallest = max(first.max(), (second + relay).max()) or 1
    base, none = _GAP * tallest, np.zeros(first.size)
    _bars(ax, allocation.user_slot1, base + none, first)
    _bars(ax, allocation.user_slot2, -base + none, -second)
    _bars(ax, allocation.user_slot2, -base - second, -relay, hatch="////")
    paired = np.flatnonzero(allocation.partner >= 0)
    links = [np.array([(k, base), (allocation.partner[k], -base)]) for k in paired]
    colours = [user_colour(user) for user in allocation.user_slot1[paired]]
    ax.add_collection(LineCollection(links, colors=colours, linewidths=min(1, 48 / first.size)))

    ax.set(xlim=(-0.7, first.size - 0.3), ylim=(-base - 1.2 * tallest, base + 1.5 * tallest))
    shares = [s for s in MaxNLocator(2).tick_values(0, tallest) if s <= 1.2 * tallest]
    ax.set_yticks(
        [side * (base + s) for side in (-1, 1) for s in shares], [f"{s:.2g}" for s in shares * 2]
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    for name, height in (("slot 1", 0.68), ("slot 2", 0.22)):
        style = {"rotation": 270, "va": "center", "size": ax.xaxis.label.get_fontsize()}
        ax.text(1, height, name, style, transform=ax.transAxes, color=INK)
    count = indices_of(allocation)[1:].max() + 1 if users is None else users
    keys = [Patch(color=user_colour(user), label=f"user {user}") for user in range(count)]
    hatched = Patch(facecolor="0.5", edgecolor="white", hatch="////", label="from the relay")
    keys = [*keys, hatched] if count <= len(COLOURS) else [hatched]
    add_legend(
        ax, keys, ncols=6, loc="upper center", columnspacing=0.7, handlelength=1, handletextpad=0.3
    )
    return ax


def _bars(
    ax: Axes, users: np.ndarray, bases: np.ndarray, heights: np.ndarray, hatch: str = ""
) -> None:
    """As one collection, which draws many times faster than a patch for each bar."""
    shown = np.flatnonzero(heights)
    x = shown[:, None] + np.array([-0.42, 0.42, 0.42, -0.42])
    y = bases[shown, None] + heights[shown, None] * np.array([0, 0, 1, 1])
    colours = [user_colour(user) for user in users[shown]]
    corners = list(np.stack([x, y], axis=-1))
    ax.add_collection(
        PolyCollection(corners, facecolors=colours, edgecolors="white", linewidths=0, hatch=hatch)
    )
