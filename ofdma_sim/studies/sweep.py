"""A grid of scenario keys, controllers and seeds."""

from functools import partial

from ..parallel.jobs import pack
from ..parallel.workers import Workers
from ..results.run import Progress
from ..results.store import Folder
from ..scenario.load import ScenarioLike, load_scenario
from ..support.atomic import claimed_folder
from ..support.errors import InputError, each_warning_once
from .design import Controllers, Design, Metrics, Seeds
from .grid import Grid, checked_grid, load_base
from .study import Sweep
from .study_folder import complete_in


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
        hindsight: whether to add the bound that `simulate` would, and how near each run came.
        workers: local processes, by default one per core. With one, all runs in this process.
        cluster: the address of a Dask scheduler, instead.
        overwrite: whether to start over where `out` holds a sweep.
        progress: called with the jobs done and the jobs in all.
    """
    base = load_base(partial(load_scenario, scenario))
    pool, grid = Workers(workers, cluster), checked_grid(vary)
    if "controller" in grid and controllers is not None:
        raise InputError("Give controllers either as such or as a varied key, not both.")
    controllers = grid.pop("controller", base.controller if controllers is None else controllers)
    seeds = grid.pop("seed", seeds)
    design = Design(base, grid, controllers, seeds, metrics, hindsight, pool)
    for job in {entry.controller: entry.job for entry in design.entries}.values():
        pack(job, pool.shared)  # code that cannot travel is refused before anything is written
    with claimed_folder(out) as folder:
        return complete_in(folder, folder, design, overwrite, progress)
