"""Opens and shows a result of any kind. That of a single run needs no pandas."""

from pathlib import Path
from typing import Any

from ..results.result import Result, read_run, run_tables
from ..results.store import Folder, read_summary
from ..results.text_tables import TextTable


def load_result(folder: Folder) -> Any:
    """The `Result`, `Comparison` or `Sweep` that was saved in a folder. Runs no code from it."""
    return open_result(folder, lazily=False)


def open_result(folder: Folder, lazily: bool) -> Any:
    path = Path(folder).expanduser()
    summary = read_summary(path)
    if summary["kind"] == "run":
        return read_run(path, summary, lazily)

    from .study import read_study

    return read_study(path, summary)


def tables_of(result: Any) -> list[TextTable]:
    """What there is to say of a result of any kind."""
    if isinstance(result, Result):
        return run_tables(result)

    from .study_tables import study_tables

    return study_tables(result.summary, result.scenario)
