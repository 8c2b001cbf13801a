"""What all plots share. Colours are Okabe and Ito's, which colour-blind readers can tell apart."""

from collections.abc import Sequence
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#B8A900")
INK, FAINT = "#222222", "#999999"
BOUND: dict[str, Any] = {"color": INK, "linewidth": 1, "linestyle": (0, (6, 2))}
_DASHES = ("-", "--", "-.", ":", (0, (4, 1, 1, 1, 1, 1)))
_MARKERS = "osD^vP"
_COLUMN_INCHES, _COLUMN_POINTS = (3.5, 2.5), 8
_LEGEND_COLUMN_INCHES = 1.0
_MAX_LEGEND = 14


def user_colour(user: int) -> str:
    """The colour that a user has in every plot. They repeat after seven."""
    return COLOURS[user % len(COLOURS)]


def line_style(index: int, marked: bool = False) -> dict[str, Any]:
    """Neighbours differ in dashes and markers too, and so can be told apart in grey."""
    style = {"color": user_colour(index), "linestyle": _DASHES[index % len(_DASHES)]}
    return style | {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 4} if marked else style


def literal(text: object) -> str:
    """Text that Matplotlib neither reads as mathematics nor, for a leading `_`, hides."""
    escaped = str(text).replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{escaped}" if escaped.startswith("_") else escaped


def one_column() -> Axes:
    """New axes for one column of a two-column paper: 3.5 inches wide, with 8-point text.

    Pass them to any plot as `ax`, and include the saved file at its own size.
    """
    import matplotlib.pyplot as plt

    ax = plt.subplots(figsize=_COLUMN_INCHES, dpi=300, layout="constrained")[1]
    ax.tick_params(labelsize=_COLUMN_POINTS)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(_COLUMN_POINTS)
        axis.get_offset_text().set_fontsize(_COLUMN_POINTS)
    return prepared(ax, "", "")


def prepared(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    # TrueType, as publishers refuse Type 3 fonts. Matplotlib has no such setting for one figure.
    rcParams["pdf.fonttype"] = rcParams["ps.fonttype"] = 42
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
    if not 0 < len(handles) <= _MAX_LEGEND:
        return
    inches = ax.figure.bbox.width / ax.figure.dpi
    options["ncols"] = max(1, min(options.get("ncols", 1), int(inches / _LEGEND_COLUMN_INCHES)))
    size = 0.85 * float(ax.xaxis.label.get_fontsize())
    options = {"handlelength": 3, "labelspacing": 0.3} | options
    ax.legend(handles=handles, fontsize=size, framealpha=0.85, edgecolor="none", **options)


def say(ax: Axes, text: str) -> Axes:
    """In place of data that there is none of."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=FAINT)
    return ax
