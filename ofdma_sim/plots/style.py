"""What all plots share. Colours are Okabe and Ito's, which colour-blind readers can tell apart."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#B8A900")
INK, FAINT = "#222222", "#999999"
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^vP"
_MAX_LEGEND = 14


def user_colour(user: int) -> str:
    """The colour that a user has in every plot. They repeat after seven."""
    return COLOURS[user % len(COLOURS)]


def line_style(index: int, marked: bool = False) -> dict[str, Any]:
    style = {"color": user_colour(index), "linestyle": _DASHES[index // len(COLOURS) % 4]}
    return style | {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 4} if marked else style


def literal(text: object) -> str:
    """Text that Matplotlib neither reads as mathematics nor, for a leading `_`, hides."""
    escaped = str(text).replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{escaped}" if escaped.startswith("_") else escaped


def prepared(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    return ax


def add_legend(ax: Axes, handles: Sequence[Any] | None = None, **options: Any) -> None:
    """Unless there is nothing to tell apart, or too much."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    if 0 < len(handles) <= _MAX_LEGEND:
        ax.legend(handles=handles, fontsize="small", framealpha=0.85, edgecolor="none", **options)


def say(ax: Axes, text: str) -> Axes:
    """In place of data that there is none of."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=FAINT)
    return ax
