"""The terminal. Results go to standard output, all else to standard error, and text stays text."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from time import monotonic

from ..results.text_tables import holds_figures, side_by_side

_LOG_EVERY_S = 10


def note(text: str) -> None:
    with suppress(OSError):  # a run must be saved though its terminal or its pipe has closed
        print(_printable(text), file=sys.stderr, flush=True)


def print_table(title: str, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Figures are aligned right. Where they do not fit the terminal, they go on below."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = [[_printable(str(cell)) for cell in row] for row in (headers, *rows)]
    columns = list(zip(*cells, strict=True))
    console = Console(width=None if sys.stdout.isatty() else 200)
    console.print(Text(_printable(title), style="bold"))
    for part in side_by_side(columns, console.width):
        table = Table(box=box.SIMPLE_HEAD, show_header=any(headers), show_edge=False)
        for index, column in enumerate(part):
            right = index and holds_figures(column)
            table.add_column(Text(column[0]), justify="right" if right else "left", overflow="fold")
        for row in list(zip(*part, strict=True))[1:]:
            table.add_row(*map(Text, row))
        console.print(table, "", sep="\n")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield `update(done, total)`. Without a terminal, it writes a line now and then.

    What a user's code prints meanwhile goes to standard error, out of the results' way.
    """
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeRemainingColumn
    from rich.progress import Progress as Bars

    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    bars = Bars(
        *columns,
        TimeRemainingColumn(),
        "left",
        console=console,
        transient=True,
        disable=not console.is_terminal,
        speed_estimate_period=600,
    )
    task, logged = bars.add_task(_printable(label), total=None), monotonic()

    def update(done: int, total: int) -> None:
        nonlocal logged
        if bars.tasks[0].total != total:  # a resumed start must not count as speed
            bars.reset(task, total=total, completed=done)
        bars.update(task, completed=done)
        if bars.disable and monotonic() > logged + _LOG_EVERY_S:
            logged, left = monotonic(), bars.tasks[0].time_remaining
            note(f"{label}: {done}/{total}" + ("" if left is None else f", {left:.0f} s left"))

    with redirect_stdout(sys.stderr), bars:
        yield update


def _printable(text: str) -> str:
    """Control characters, which a terminal would obey, are shown as escapes."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
