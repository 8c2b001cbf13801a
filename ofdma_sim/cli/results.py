"""Shows a finished result."""

from pathlib import Path
from typing import Any

from .console import note, print_table


def present(result: Any, folder: Path, as_json: bool, figure: bool = True) -> None:
    """Print a run, a comparison or a sweep, and add its figure to the folder it is saved in."""
    from ..results import store
    from ..studies.loading import tables_of

    if as_json:
        print(store.as_json(result.summary), end="", flush=True)
    else:
        for table in tables_of(result):
            print_table(*table)
    if figure:
        from ..plots.figures import overview, save_figure

        save_figure(overview(result), folder / store.FIGURE)
    note(f"Saved{' as partial' if result.summary['partial'] else ''} in {folder}")
