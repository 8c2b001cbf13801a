"""The paper's experiments, from one call."""

from contextlib import closing
from functools import partial
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from ..parallel.workers import Workers
from ..plots.figures import save_figure
from ..results.run import Progress
from ..results.text_tables import TextTable, write_frame
from ..scenario.load import load_scenario
from ..simulation.engine import Simulation
from ..solvers.solve import solve
from ..studies.checkpoints import Checkpoints, KeptJob
from ..studies.sweep import sweep
from ..support.errors import SimulationError
from .claims import DISTANCE, POWER, PROTOCOL, PROTOCOLS, check_claims
from .figures import PROVEN_DELTA, gap_figure, position_figure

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
_METHODS: tuple[Literal["bisection", "fast"], ...] = ("bisection", "fast")
_SUBCARRIERS = (8, 16, 32, 64, 128)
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
    """Save the data, the figures and the verdicts in a claimed folder; return what to say."""
    pool = Workers(workers, cluster)
    size = _QUICK if quick else _FULL
    jobs = _gap_jobs(size.systems)
    total = len(jobs) + size.seeds * len(_CONTROLLERS) * prod(map(len, _GRID.values()))
    checkpoints = Checkpoints(
        folder,
        overwrite,
        {_SIZE: size},
        differences=lambda stored: [_SIZE] * (stored.get(_SIZE) != list(size)),
        unnamed=lambda stored: [job.name for job in jobs],
    )
    data = checkpoints.complete(jobs, pool, lambda done, _: progress(done, total))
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
    outcomes = [*data.values(), *positions.summary["failures"]]
    if errors := [entry["error"] for entry in outcomes if "error" in entry]:
        raise SimulationError(f"{len(errors)} runs failed. The first: {errors[0]}")

    gaps = pd.DataFrame([row for entry in data.values() for row in entry["rows"]])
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


def _gap_jobs(systems: int) -> list[KeptJob]:
    """The first experiment: how far each method ends from its bound, on random systems."""
    parts = [
        partial(_solve_systems, range(count)[first : first + _SYSTEMS_A_JOB], power_db)
        for count, power_db in ((systems, None), (systems // 10, 20), (systems // 10, 45))
        for first in range(0, count, _SYSTEMS_A_JOB)
    ]
    return [KeptJob(str(number), part) for number, part in enumerate(parts)]


def _solve_systems(seeds: range, power_db: float | None) -> dict[str, Any]:
    """Rows for each system, protocol and method.

    K, the relay's place and the power are drawn as in the paper; with `power_db`, K is 32.
    """
    paper, rows = load_scenario("paper", {"blocks": 1}), []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        drawn: dict[str, Any] = {
            "relay.position_m": [rng.uniform(100, 900), 0],
            "system.subcarriers": rng.choice(_SUBCARRIERS) if power_db is None else 32,
            "system.power_db": rng.uniform(0, 45) if power_db is None else power_db,
        }
        with closing(Simulation(load_scenario(paper, drawn), seed)) as simulation:
            seen = simulation.observation
        for protocol, method in product(("proposed", "bp1"), _METHODS):
            found = solve(seen.gains, seen.weights, seen.power, protocol, method)
            rows.append(
                {
                    "system": seed,
                    "random_power": power_db is None,
                    "subcarriers": seen.gains.subcarriers,
                    "power_db": float(drawn["system.power_db"]),
                    "protocol": protocol,
                    "method": method,
                    "iterations": found.iterations,
                    "delta": (found.bound - found.wsr) / found.wsr,
                }
            )
    return {"rows": rows}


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
