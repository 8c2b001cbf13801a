"""A picture of one allocation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..model.allocation import Allocation
from ..results.metrics import unit_name
from ..support.arrays import Floats, Ints
from .style import COLOURS, INK, add_legend, prepared, say, user_colour

_GAP = 0.35  # from the middle to each slot's base line, in heights of the tallest bar
_BAR = 0.84  # of a subcarrier's width
_VISIBLE_SHARE = 0.1  # of the tallest bar
_MAX_RANGE_DB = 60
_MAX_NUMBERED = 64  # subcarriers, under which the relays' numbers still fit


def allocation_grid(
    allocation: Allocation,
    users: int | None = None,
    ax: Axes | None = None,
    *,
    subcarriers_per_unit: int = 1,
) -> Axes:
    """Both slots' powers by subcarrier, coloured by user, with a line for each relayed pair.

    The powers are in dB if those of the relay or of the pairs would be too small to see.

    Args:
        users: how many the legend lists; by default, those up to the highest that is served.
        subcarriers_per_unit: as in the scenario. With 12, the axis counts resource blocks.
    """
    paired = np.flatnonzero(allocation.partner >= 0)
    powers = allocation.source_power_slot1, allocation.source_power_slot2, allocation.relay_power
    shares = np.array(powers) / (allocation.total_power or 1)
    in_db = any(
        group.any() and np.median(group[group > 0]) < _VISIBLE_SHARE * shares.max()
        for group in (shares[0, paired], shares[2])
    )
    (first, second, relay), ticks = _in_db(shares) if in_db else _linear(shares)
    ylabel = f"Power ({'dB, relative to' if in_db else 'share of'} the total)"
    ax = prepared(ax, unit_name(subcarriers_per_unit).capitalize(), ylabel)

    left = np.arange(first.size) - _BAR / 2
    right = left + _BAR
    # Where both send in slot 2 their bars stand side by side, as heights in dB do not add up.
    _bars(ax, allocation.user_slot1, left, right, first)
    _bars(ax, allocation.user_slot2, left, right - _BAR / 2 * (relay > 0), -second)
    _bars(ax, allocation.user_slot2, left + _BAR / 2 * (second > 0), right, -relay, hatch="////")
    links = [np.array([(k, _GAP), (allocation.partner[k], -_GAP)]) for k in paired]
    colours = [user_colour(user) for user in allocation.user_slot1[paired]]
    ax.add_collection(LineCollection(links, colors=colours, linewidths=min(1, 48 / first.size)))

    if numbered := allocation.relay.max() > 0 and first.size <= _MAX_NUMBERED:
        for k in np.flatnonzero(allocation.relay >= 0).tolist():
            ax.text(k, -_GAP - 1.17, str(allocation.relay[k]), ha="center", size=6, color=INK)

    ax.set(xlim=(-0.7, first.size - 0.3), ylim=(-_GAP - 1.2, _GAP + 1.7))
    ax.set_yticks([side * (_GAP + h) for side in (-1, 1) for h in ticks], [*ticks.values()] * 2)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    for name, height in (("slot 1", 0.65), ("slot 2", 0.2)):
        style = {"rotation": 270, "va": "center", "size": ax.xaxis.label.get_fontsize()}
        ax.text(1, height, name, style, transform=ax.transAxes, color=INK)
    served = max(allocation.user_slot1.max(), allocation.user_slot2.max()) + 1
    count = served if users is None else users
    keys = [Patch(color=user_colour(user), label=f"user {user}") for user in range(count)]
    label = "from the relay" + " numbered below" * bool(numbered)
    hatched = Patch(facecolor="0.5", edgecolor="white", hatch="////", label=label)
    keys = [*keys, hatched] if count <= len(COLOURS) else [hatched]
    add_legend(
        ax, keys, ncols=6, loc="upper center", columnspacing=0.7, handlelength=1, handletextpad=0.3
    )
    return ax if shares.any() else say(ax, "Nothing is sent")


def _linear(shares: Floats) -> tuple[Floats, dict[float, str]]:
    """The bars' heights, up to 1, and the labels of some heights."""
    tallest = shares.max() or 1
    ticks = [s for s in MaxNLocator(2).tick_values(0, tallest) if s <= 1.2 * tallest]
    return shares / tallest, {share / tallest: f"{share:.2g}" for share in ticks}


def _in_db(shares: Floats) -> tuple[Floats, dict[float, str]]:
    """As `_linear`, from a round level that leaves the least power a bar of 5 dB or more."""
    top_db, least_db = 10 * np.log10([shares.max(), shares[shares > 0].min()])
    floor_db = 10 * np.floor(max(least_db - 5, top_db - _MAX_RANGE_DB) / 10)
    range_db = top_db - floor_db
    heights = 10 * np.log10(np.maximum(shares / 10 ** (floor_db / 10), 1)) / range_db
    ticks = np.arange(0, 1.2 * range_db, 10 if range_db < 35 else 20)
    return heights, {db / range_db: f"{floor_db + db:.0f}" for db in ticks}


def _bars(
    ax: Axes, users: Ints, left: Floats, right: Floats, heights: Floats, hatch: str = ""
) -> None:
    """Up from slot 1's base line, or down from slot 2's.

    As one collection, which draws many times faster than a patch for each bar.
    """
    shown, base = np.flatnonzero(heights), _GAP * np.sign(heights)
    x = np.array([left, right, right, left]).T[shown]
    y = np.array([base, base, base + heights, base + heights]).T[shown]
    colours = [user_colour(user) for user in users[shown]]
    corners = list(np.stack([x, y], axis=-1))
    ax.add_collection(
        PolyCollection(corners, facecolors=colours, edgecolors="white", linewidths=0, hatch=hatch)
    )
