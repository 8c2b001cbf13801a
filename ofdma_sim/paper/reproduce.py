"""The paper's experiments, from one call."""

from functools import partial
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..parallel.jobs import Job
from ..parallel.workers import Workers
from ..plots.figures import save_figure
from ..results.run import Progress
from ..results.small_tables import write_frame
from ..results.text_tables import TextTable
from ..scenario.load import load_scenario
from ..studies.checkpoints import Checkpoints, Task
from ..studies.jobs import compile_kernels
from ..studies.sweep import sweep
from ..support.errors import SimulationError
from .claims import DISTANCE, POWER, PROTOCOL, PROTOCOLS, check_claims
from .figures import PROVEN_DELTA, gap_figure, position_figure
from .gap_experiment import solve_systems

ASSUMPTION = (
    "Our assumptions, as the paper's text gives neither: the users' centre is 1 km from the "
    "source, and the FFT is not normalised."
)
_GRID: dict[str, list[Any]] = {
    POWER: [5, 20, 45],
    PROTOCOL: list(PROTOCOLS),
    DISTANCE: list(range(100, 1000, 100)),
}
_CONTROLLERS = ("optimal", "bisection")
_SYSTEMS_A_JOB = 25
_SIZE = "the paper's experiments"


class _Size(NamedTuple):
    systems: int
    seeds: int
    blocks: int


_FULL, _QUICK = _Size(10_000, 20, 50), _Size(250, 4, 15)


def reproduce(
    folder: Path,
    quick: bool,
    workers: int | None,
    cluster: str | None,
    overwrite: bool,
    progress: Progress,
) -> list[TextTable]:
    """Save the data, the figures and the verdicts in `folder`; return what there is to say."""
    pool = Workers(workers, cluster, prepare=compile_kernels)
    size = _QUICK if quick else _FULL
    jobs = (
        _gap_jobs(size.systems)
        + _gap_jobs(size.systems // 10, 20)
        + _gap_jobs(size.systems // 10, 45)
    )
    total = len(jobs) + size.seeds * len(_CONTROLLERS) * prod(map(len, _GRID.values()))

    tasks = [Task(str(number), job) for number, job in enumerate(jobs)]
    checkpoints = Checkpoints(
        folder,
        overwrite,
        {_SIZE: size},
        differences=lambda stored: [_SIZE] * (stored.get(_SIZE) != list(size)),
        unnamed=lambda stored: [task.name for task in tasks],
    )
    data = checkpoints.complete(tasks, pool, lambda done, _: progress(done, total))
    positions = sweep(
        load_scenario("paper", {"blocks": size.blocks}),
        _GRID,
        _CONTROLLERS,
        size.seeds,
        out=folder / "relay-position",
        workers=workers,
        cluster=cluster,
        overwrite=overwrite,
        progress=lambda done, _: progress(len(jobs) + done, total),
    )
    if errors := [
        entry["error"] for entry in data + positions.summary["failures"] if "error" in entry
    ]:
        raise SimulationError(f"{len(errors)} runs failed. The first: {errors[0]}")

    gaps = pd.DataFrame([row for entry in data for row in entry["rows"]])
    claims = check_claims(gaps, positions.runs)
    write_frame(gaps, folder / "gaps.parquet")
    write_frame(pd.DataFrame(claims), folder / "claims.csv")
    figures = {
        "gap": gap_figure(gaps),
        "relay-position": position_figure(positions, ASSUMPTION),
    }
    for name, figure in figures.items():
        for suffix in ("png", "pdf"):
            save_figure(figure, folder / f"{name}.{suffix}")
    verdicts = [(c.claim, "held" if c.held else "not held", c.figure) for c in claims]
    title = f"The paper's claims, on {size.seeds * size.blocks} draws for each place"
    return [_gap_table(gaps), TextTable(title, ("claim", "verdict", "figure"), verdicts)]


def _gap_jobs(systems: int, power_db: float | None = None) -> list[Job]:
    parts = (
        range(systems)[first : first + _SYSTEMS_A_JOB]
        for first in range(0, systems, _SYSTEMS_A_JOB)
    )
    return [partial(solve_systems, seeds, power_db) for seeds in parts]


def _gap_table(gaps: pd.DataFrame) -> TextTable:
    random = gaps[gaps.random_power]
    rows = [
        (
            *names,
            f"{solves.delta.max():.2e}",
            f"{(solves.delta < PROVEN_DELTA).mean():.2%}",
            f"{solves.iterations.mean():.2f}",
        )
        for names, solves in random.groupby(["method", "protocol"], sort=False)
    ]
    headers = ("method", "protocol", "worst δ", f"δ under {PROVEN_DELTA:g}", "mean iterations")
    return TextTable(f"{random.system.nunique()} random systems", headers, sorted(rows))
