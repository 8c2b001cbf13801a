"""Controllers side by side, on the same channels and arrivals."""

import shutil
from typing import Any

from ..parallel.workers import Workers
from ..results.run import Progress
from ..results.store import STUDY, UNFINISHED, Folder, check_free
from ..scenario.load import ScenarioLike, load_scenario
from ..support.atomic import claimed_folder
from ..support.errors import each_warning_once
from .design import Controllers, Design, Metrics, Seeds
from .study import Comparison
from .study_folder import complete_in


@each_warning_once()
def compare(
    scenario: ScenarioLike,
    controllers: Controllers,
    seeds: Seeds = 10,
    *,
    out: Folder | None = None,
    overwrite: bool = False,
    metrics: Metrics | None = None,
    hindsight: bool = False,
    workers: int = 1,
    progress: Progress | None = None,
) -> Comparison:
    """Run each controller under each seed.

    A run that fails does not stop the others: see `summary["failures"]`.

    Args:
        controllers: a list of what `simulate` takes, or a dict of them by label. Differences are
            from the first. An object is copied for each run, so that no state carries over.
        seeds: how many, counted up from the scenario's seed, or a list of them.
        out: a folder to save to, from which the same call resumes. Without it, a KeyboardInterrupt
            carries the finished runs as `.result`.
        overwrite: whether to start over where `out` holds a result, or a part of a comparison.
        metrics: figures of your own, each a function from a `Result` to a number, or its
            `file.py:function`. They are named after the functions, or by the keys of a dict.
        hindsight: whether to add the bound that `simulate` would, and how near each run came.
        workers: local processes. With one, decision times are the least disturbed.
        progress: called with the jobs done and the jobs in all.
    """
    pool = Workers(workers, copy_jobs=False)
    design = Design(load_scenario(scenario), None, controllers, seeds, metrics, hindsight, pool)
    if out is None:
        return _in_memory(design, progress)
    with claimed_folder(out) as folder:
        if not (folder / UNFINISHED / STUDY).exists():
            check_free(folder, overwrite)
        comparison = complete_in(folder, folder / UNFINISHED, design, overwrite, progress)
        shutil.rmtree(folder / UNFINISHED)
    return comparison


def _in_memory(design: Design, progress: Progress | None) -> Comparison:
    data: dict[int, dict[str, Any]] = {}

    def receive(number: int, figures: dict[str, Any]) -> None:
        data[number] = figures
        if progress:
            progress(len(data), len(design.entries))

    try:
        design.workers.run({n: entry.job for n, entry in enumerate(design.entries)}, receive)
    except KeyboardInterrupt as stop:
        stop.result = design.study(data)  # type: ignore[attr-defined]
        raise
    return design.study(data)
