"""A grid of scenario keys, controllers and seeds."""

import math
from functools import partial

from ..parallel.jobs import pack
from ..parallel.workers import Workers
from ..results.run import Progress
from ..results.store import FIGURE, REPORT, Folder
from ..scenario.load import ScenarioLike, load_scenario
from ..support.errors import InputError, each_warning_once
from .design import Controllers, Metrics, Seeds, labelled, seed_list
from .grid import Grid, checked_grid, load_base, points_of
from .plan import Plan
from .study import Sweep
from .sweep_folder import open_folder, tasks_of


@each_warning_once()
def sweep(
    scenario: ScenarioLike,
    vary: Grid,
    controllers: Controllers | None = None,
    seeds: Seeds = 5,
    *,
    out: Folder,
    metrics: Metrics | None = None,
    hindsight: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Sweep:
    """Run every combination of values, controller and seed.

    Runs that `out` already holds are not made again, so the same call resumes a sweep, and one with
    more values, controllers or seeds grows it. A run that fails does not stop the others: see
    `summary["failures"]`.

    Args:
        vary: values by dotted key, such as `{"system.power_db": [0, 10, 20]}`.
        controllers: as for `compare`. By default the scenario's.
        seeds: how many, counted up from the scenario's seed, or a list of them.
        out: the folder in which each finished run is saved, and at the end the tables.
        metrics: figures of your own, as for `compare`.
        hindsight: whether to add the bound on the delay cost, and each controller's excess.
        workers: local processes, by default one per core. With one, all runs in this process.
        cluster: the address of a Dask scheduler, instead.
        overwrite: whether to start over where `out` holds a sweep.
        progress: called with the jobs done and the jobs in all.
    """
    base = load_base(partial(load_scenario, scenario))
    pool, grid = Workers(workers, cluster), checked_grid(vary)
    if "controller" in grid and controllers is not None:
        raise InputError("Give controllers either as such or as a varied key, not both.")
    named = labelled(
        grid.pop("controller", base.controller if controllers is None else controllers)
    )
    seeds = grid.pop("seed", seeds)
    seeds = seed_list(seeds, base, len(named) * math.prod(map(len, grid.values())))
    points = points_of(base, grid)
    plan = Plan(points, named, seeds, metrics, hindsight, pool)
    for entry in plan.entries[: len(named) * len(seeds) : len(seeds)]:
        pack(
            entry.job, pool.shared
        )  # code that cannot travel is refused before anything is written

    tasks = tasks_of(plan, named)
    checkpoints = open_folder(out, overwrite, base, points)
    runs, users = plan.tables(checkpoints.complete(tasks, pool, progress), timed=False)
    study = Sweep._of(
        base, runs, users, varied=plan.varied, metrics=list(plan.metrics), least=plan.least
    )
    for outdated in (FIGURE, REPORT):
        (checkpoints.folder / outdated).unlink(missing_ok=True)
    study._write(checkpoints.folder)
    return study
