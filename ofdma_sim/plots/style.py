"""What all plots share. Colours are Okabe and Ito's, which colour-blind readers can tell apart."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from matplotlib.transforms import offset_copy
from numpy.typing import ArrayLike

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#B8A900")
INK, FAINT = "#222222", "#999999"
BOUND: dict[str, Any] = {"color": INK, "linewidth": 1, "linestyle": (0, (6, 2))}
DASHES = ("-", "--", "-.", ":", (0, (4, 1, 1, 1, 1, 1)))
_MARKERS = "osD^vP"
_COLUMN_INCHES, _COLUMN_POINTS = (3.5, 2.5), 8
_LEGEND_COLUMN_INCHES = 1.0
_MAX_LEGEND = 14
_TALLEST_INCHES = 12
_WIDE_RATIO = 30  # beyond it, the small values of a linear axis lie within a marker of zero


def user_colour(user: int) -> str:
    """The colour that a user has in every plot. They repeat after seven."""
    return COLOURS[user % len(COLOURS)]


def line_style(index: int, marked: bool = False) -> dict[str, Any]:
    """Neighbours differ in dashes and markers too, and so can be told apart in grey."""
    style = {"color": user_colour(index), "linestyle": DASHES[index % len(DASHES)]}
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


def is_wide(values: ArrayLike) -> bool:
    """Whether they need a logarithmic axis, and all have a place on one."""
    known = np.asarray(values, float)
    known = known[~np.isnan(known)]
    return bool(known.size and 0 < known.min() < known.max() / _WIDE_RATIO)


def make_logarithmic(ax: Axes, name: str, values: ArrayLike) -> None:
    """The axis "x" or "y", with plain numbers at its ticks."""
    ax.set(**{f"{name}scale": "log"})
    axis: Axis = getattr(ax, f"{name}axis")
    least, most = np.nanmin(values), np.nanmax(values)
    if least > 1e-3 and most < min(1000 * least, 1e5):  # there is room for more labels
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def scale_from_zero(ax: Axes, name: str, values: ArrayLike) -> None:
    """The axis "x" or "y" starts at zero, unless the values need a logarithmic one."""
    if is_wide(values):
        make_logarithmic(ax, name, values)
    else:
        ax.set(**{f"{name}lim": (0, None)})


def add_legend(ax: Axes, handles: Sequence[Any] | None = None, **options: Any) -> None:
    """Within the axes, unless there is nothing to tell apart, or too much."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    if not 0 < len(handles) <= _MAX_LEGEND:
        return
    inches = ax.figure.bbox.width / ax.figure.dpi
    options["ncols"] = max(1, min(options.get("ncols", 1), int(inches / _LEGEND_COLUMN_INCHES)))
    ax.legend(handles=handles, **_legend_style(ax) | options)


def legend_below(ax: Axes, handles: Sequence[Any] | None = None) -> None:
    """Under the x axis, where it hides nothing, in as many columns as the axes are wide."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    if not handles:
        return
    figure: Any = ax.figure
    label = ax.xaxis.get_tightbbox() or ax.bbox
    below = offset_copy(ax.transAxes, figure, y=(label.y0 - ax.bbox.y0) / figure.dpi)
    style = _legend_style(ax)
    style.update(handles=handles, columnspacing=1, borderaxespad=0.1)
    style.update(loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below)
    columns = len(handles)
    while (size := ax.legend(ncols=columns, **style).get_window_extent()).width > ax.bbox.width:
        if not (columns := min(columns - 1, math.ceil(columns * ax.bbox.width / size.width))):
            break
    make_taller(ax, 2 * size.height)
    if figure.get_layout_engine() is None:  # nothing else would make room for it
        x, y, width, height = ax.get_position(original=True).bounds
        room = min(size.height / figure.bbox.height, height / 2)
        ax.set_position((x, y + room, width, height - room))


def make_taller(ax: Axes, pixels: float) -> None:
    """Stretch a figure that lays itself out, if the axes are less tall than this."""
    figure: Any = ax.figure
    pixels = min(pixels, _TALLEST_INCHES * figure.dpi)
    if figure.get_layout_engine() and ax.bbox.height < pixels:
        figure.figure.set_figheight(figure.figure.get_figheight() * pixels / ax.bbox.height)


def _legend_style(ax: Axes) -> dict[str, Any]:
    size = 0.85 * float(ax.xaxis.label.get_fontsize())
    frame = {"framealpha": 0.85, "edgecolor": "none"}
    return {"fontsize": size, "handlelength": 3, "labelspacing": 0.3, **frame}


def say(ax: Axes, text: str) -> Axes:
    """In place of data that there is none of."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=FAINT)
    return ax
