"""Opens a stored result of any kind."""

from pathlib import Path
from typing import Any

from ..results.result import read_run
from ..results.store import Folder, read_summary


def load_result(folder: Folder) -> Any:
    """The `Result`, `Comparison` or `Sweep` that was saved in a folder. Runs no code from it."""
    return open_result(folder, lazily=False)


def open_result(folder: Folder, lazily: bool) -> Any:
    path = Path(folder).expanduser()
    summary = read_summary(path)
    if summary["kind"] == "run":
        return read_run(path, summary, lazily)

    from .study import Comparison, Sweep

    return (Sweep if summary["kind"] == "sweep" else Comparison)._read(path, summary)
