"""`compare`, `sweep`, `reproduce` and `report`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..support.errors import SimulationError
from ..support.plugins import locate
from .console import note, print_table, progress_bar
from .options import (
    AllowCodeOption,
    ClusterOption,
    ControllersOption,
    HindsightOption,
    JsonOption,
    MetricsOption,
    OutOption,
    OverwriteOption,
    ScenarioArgument,
    SeedsOption,
    SetOption,
    WorkersOption,
    fresh_folder,
    scenario_from,
)
from .results import present
from .vary import parse_grid

# So that `--controller a b` and `--vary a=1 b=2` read as if the flag were repeated.
_Further = Annotated[list[str] | None, typer.Argument(hidden=True, metavar="MORE")]

_USUAL_CONTROLLERS = ["optimal", "greedy", "direct", "round-robin"]
_RESUME = "Interrupted. The finished points are kept; the same command goes on from them."


def compare(
    scenario: ScenarioArgument,
    further: _Further = None,
    controllers: ControllersOption = None,
    seeds: SeedsOption = 10,
    settings: SetOption = None,
    metrics: MetricsOption = None,
    hindsight: HindsightOption = False,
    workers: Annotated[int, typer.Option(metavar="N", help="Local processes.")] = 1,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
    allow_code: AllowCodeOption = False,
) -> None:
    """Run controllers on the same channels and arrivals. Differences are from the first."""
    loaded = scenario_from(scenario, settings, allow_code)
    controllers = _names([*(controllers or ()), *(further or ())])

    from ..results.store import check_free
    from ..studies.compare import compare

    folder = out or fresh_folder(f"{loaded.name}-compare")
    check_free(folder, overwrite)
    with progress_bar(loaded.name) as update:
        chosen = controllers or _USUAL_CONTROLLERS
        comparison = compare(
            loaded,
            chosen,
            seeds,
            metrics=metrics,
            hindsight=hindsight,
            workers=workers,
            progress=update,
        )
    comparison.save(folder, overwrite)
    present(comparison, folder, as_json)
    _fail_if_any(comparison)


def sweep(
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to save, or to resume from.")],
    further: _Further = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,C",
            help="A scenario key and its values, or START:END:STEP; repeatable.",
        ),
    ] = None,
    controllers: ControllersOption = None,
    seeds: SeedsOption = 5,
    settings: SetOption = None,
    metrics: MetricsOption = None,
    hindsight: HindsightOption = False,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
    allow_code: AllowCodeOption = False,
) -> None:
    """Run a grid of scenario keys, controllers and seeds. Run it again to resume or grow it."""
    from ..studies.grid import load_base

    words = further or []
    grid = parse_grid([*(vary or ()), *(word for word in words if "=" in word)])
    # With the first point's values, as --set may make sense only together with a varied key.
    first = {key: values[0] for key, values in grid.items() if key != "seed"}
    loaded = load_base(lambda: scenario_from(scenario, settings, allow_code, first))
    controllers = _names([*(controllers or ()), *(word for word in words if "=" not in word)])

    from ..studies.sweep import sweep

    try:
        with progress_bar(loaded.name) as update:
            study = sweep(
                loaded,
                grid,
                controllers,
                seeds,
                out=out,
                metrics=metrics,
                hindsight=hindsight,
                workers=workers,
                cluster=cluster,
                overwrite=overwrite,
                progress=update,
            )
    except KeyboardInterrupt:
        note(_RESUME)
        raise
    present(study, out, as_json)
    _fail_if_any(study)


def reproduce(
    quick: Annotated[bool, typer.Option("--quick", help="Fewer draws, under a minute.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default results/reproduce[-quick].")
    ] = None,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Run the paper's experiments and check its claims. Run it again to resume."""
    from ..paper.reproduce import ASSUMPTION, reproduce

    folder = out or Path("results", "reproduce-quick" if quick else "reproduce")
    try:
        with progress_bar("reproduce") as update:
            tables = reproduce(folder, quick, workers, cluster, overwrite, update)
    except KeyboardInterrupt:
        note(_RESUME)
        raise
    for table in tables:
        print_table(*table)
    print(ASSUMPTION)
    note(f"Saved in {folder}")


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run, a comparison or a sweep.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default report.html in that folder.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the --out file.")] = False,
) -> None:
    """Write one self-contained HTML page for a saved result."""
    from ..plots.report import report

    print(report(folder, out, overwrite=overwrite))


def _names(typed: list[str]) -> list[str] | None:
    """The controllers, of which plain names may also stand between commas."""
    names = [name for text in typed for name in ([text] if ":" in text else text.split(","))]
    for name in names:
        locate("controllers", name)
    return names or None


def _fail_if_any(study: Any) -> None:
    if failed := len(study.summary["failures"]):
        raise SimulationError(
            f"{failed} of {study.summary['runs']} runs failed. "
            f"The first: {study.summary['failures'][0]['error']}"
        )
