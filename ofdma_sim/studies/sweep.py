"""A grid of scenario keys, controllers and seeds."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from ..parallel.jobs import Job, figures_of, pack
from ..parallel.workers import check_workers
from ..results.metrics import REPEATABLE
from ..results.run import Progress
from ..results.store import Folder
from ..scenario.keys import flatten
from ..scenario.load import ScenarioLike, load_scenario, trace_of
from ..scenario.plain import as_data, storable
from ..scenario.schema import Scenario
from ..support.errors import InputError
from .checkpoints import Checkpoints
from .design import Controllers, Seeds, labelled, runs_table, seed_list
from .portable import Luggage, file_digest
from .statistics import means_with_intervals
from .study import Sweep

_MAX_ERRORS = 20


def sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Sequence[Any]],
    controllers: Controllers | None = None,
    seeds: Seeds = 5,
    *,
    out: Folder,
    workers: int | None = None,
    cluster: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Sweep:
    """Run every combination of values, controller and seed. The same call resumes.

    A run that fails does not stop the others: see `summary["failures"]`.

    Args:
        vary: values by dotted key, such as `{"system.power_db": [0, 10, 20]}`.
        controllers: as for `compare`. By default the scenario's.
        seeds: how many, counted up from the scenario's seed, or a list of them.
        out: the folder in which each finished run is saved, and at the end the tables.
        workers: local processes, by default one per core. With one, all runs in this process.
        cluster: the address of a Dask scheduler, instead.
        overwrite: whether to start over where `out` holds a sweep.
        progress: called with the runs done and the runs in all.
    """
    base = load_scenario(scenario)
    check_workers(workers, cluster)
    grid = _checked_grid(vary)
    if "controller" in grid and controllers is not None:
        raise InputError("Give controllers either as such or as a varied key, not both.")
    named = labelled(
        grid.pop("controller", base.controller if controllers is None else controllers)
    )
    seeds = grid.pop("seed", seeds)
    seeds = seed_list(seeds, base, len(named) * math.prod(map(len, grid.values())))
    scenarios = _combinations(base, grid)

    points, jobs, digests = [], list[Job](), []
    luggage = Luggage(by_value=cluster is not None)
    for cells, varied in zip(product(*map(_cells, grid.values())), scenarios, strict=True):
        for label, code in named.items():
            packed, digest = luggage.packed(varied.model_copy(update={"controller": code}))
            point = dict(zip(grid, cells, strict=True), controller=label)
            points += [point | {"seed": seed} for seed in seeds]
            jobs += [partial(figures_of, packed, seed) for seed in seeds]
            digests += [digest] * len(seeds)
    for job in jobs[: len(named) * len(seeds) : len(seeds)]:
        pack(job)  # a controller that cannot travel is refused before anything is written

    traced = {varied.channel.trace: varied for varied in scenarios if varied.channel.trace}
    identity = flatten(storable(as_data(base, defaults=True))) | {
        "controller": list(named),
        "the varied values": [[key, storable(values)] for key, values in grid.items()],
        "the seeds": seeds,
        "the traces' content": [file_digest(Path(path)) for path in traced],
    }
    traces = {path: trace_of(varied) for path, varied in traced.items()} if cluster else None
    checkpoints = Checkpoints(out, identity, overwrite)
    data = checkpoints.complete(jobs, progress, workers, cluster, traces, digests)

    runs = runs_table(points, data, REPEATABLE)
    table = means_with_intervals(runs, [*grid, "controller"], REPEATABLE)
    study = Sweep._of(base, table, runs, varied=list(grid))
    study._write(checkpoints.folder)
    return study


def _checked_grid(vary: Mapping[str, Sequence[Any]]) -> dict[str, Any]:
    if not isinstance(vary, Mapping):
        raise InputError(f'vary must be like {{"system.power_db": [0, 10]}}, not {vary!r}.')
    for key, values in vary.items():
        if isinstance(values, str | Mapping) or not hasattr(values, "__len__") or not len(values):
            raise InputError(f"vary: {key} needs a list of values, not {values!r}.")
    return dict(vary)


def _combinations(base: Scenario, grid: dict[str, Any]) -> list[Scenario]:
    for key, values in grid.items():
        grid[key] = flatten({key: list(values)})[key]
        if len(set(_cells(grid[key]))) < len(values):
            raise InputError(f"vary: {key} holds a value twice.")
    scenarios, errors = [], dict[str, None]()
    for values in product(*grid.values()):
        try:
            scenarios.append(load_scenario(base, dict(zip(grid, values, strict=True))))
        except InputError as error:
            errors[str(error)] = None
            if len(errors) == _MAX_ERRORS:
                break
    if errors:
        raise InputError("\n".join(errors))
    return scenarios


def _cells(values: Iterable[Any]) -> list[Any]:
    """One key's values as a column: numbers if all are, otherwise text."""
    plain = storable(list(values))
    if {type(value) for value in plain} in ({int}, {float}, {int, float}, {bool}):
        return plain
    return [value if isinstance(value, str) else json.dumps(value) for value in plain]
