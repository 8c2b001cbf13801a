"""The commands, but for `solve`. Each imports what it needs only when it runs."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from ..support.atomic import claimed_folder
from ..support.errors import SimulationError
from ..support.plugins import locate, registered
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
    out_folder,
    parse_grid,
    scenario_from,
)

# So that `--controller a b` and `--vary a=1 b=2` read as if the flag were repeated.
_Further = Annotated[list[str] | None, typer.Argument(hidden=True, metavar="MORE")]

_USUAL_CONTROLLERS = ["optimal", "greedy", "direct", "round-robin"]


def run(
    scenario: ScenarioArgument,
    controller: Annotated[
        str | None,
        typer.Option(
            "--controller", "-c", metavar="NAME", help="A name, module:attr or file.py:attr."
        ),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="By default the scenario's.")
    ] = None,
    settings: SetOption = None,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
    export_channels: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the channels as .npz, .mat or .csv.")
    ] = None,
    hindsight: HindsightOption = False,
    packets: Annotated[
        bool, typer.Option("--packets", help="Also save a row for each packet.")
    ] = False,
    figure: Annotated[bool, typer.Option(help="Whether to draw figure.png.")] = True,
    as_json: JsonOption = False,
    allow_code: AllowCodeOption = False,
) -> None:
    """Simulate a scenario. It prints a summary, and saves the results and a figure."""
    chosen = {"controller": controller, "seed": seed}
    given = {key: item for key, item in chosen.items() if item is not None}
    loaded = scenario_from(scenario, settings, allow_code, given)

    from ..results.simulate import simulate

    gc.freeze()  # the collector need not go through all that was imported, now or at the exit
    extras: dict[str, Any] = {"hindsight": hindsight, "packets": packets}
    run = partial(simulate, loaded, export_channels=export_channels, **extras)
    with out_folder(out, loaded.name) as folder:
        try:
            with progress_bar(loaded.name) as bar:
                result = run(out=folder, overwrite=overwrite, progress=bar)
        except (SimulationError, KeyboardInterrupt) as stop:
            if (part := getattr(stop, "result", None)) and part.summary["blocks"]:
                _present(part, folder, as_json, figure=False)
            raise
        _present(result, folder, as_json, figure)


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
    controllers = _names([*(controllers or ()), *(further or ())]) or _USUAL_CONTROLLERS

    from ..studies.compare import compare

    options: dict[str, Any] = {"metrics": metrics, "hindsight": hindsight, "workers": workers}
    study = partial(compare, loaded, controllers, seeds, **options)
    _run_study(study, f"{loaded.name}-compare", out, overwrite, as_json)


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

    options: dict[str, Any] = {"metrics": metrics, "hindsight": hindsight, "workers": workers}
    study = partial(sweep, loaded, grid, controllers, seeds, cluster=cluster, **options)
    _run_study(study, loaded.name, out, overwrite, as_json)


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
    with claimed_folder(folder) as claimed, _resumable("reproduce", folder, overwrite) as bar:
        tables = reproduce(claimed, quick, workers, cluster, overwrite, bar)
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


def list_names() -> None:
    """List the ready scenarios, controllers and models."""
    from ..scenario.files import ready_scenarios

    questions = [
        (name, file.read_text(encoding="utf-8").partition("\n")[0].lstrip("# "))
        for name, file in ready_scenarios().items()
    ]
    print_table("Scenarios", ("", ""), questions)
    kinds = ("controllers", "traffic", "mobility", "fading", "predictors")
    names = [(kind, ", ".join(registered(kind))) for kind in kinds if registered(kind)]
    print_table("Controllers and models", ("", ""), names)


def show(
    scenario: ScenarioArgument, settings: SetOption = None, allow_code: AllowCodeOption = False
) -> None:
    """Check a scenario and print it in full, as TOML."""
    text = scenario_from(scenario, settings, allow_code).to_toml()
    sys.stdout.buffer.write(text.encode())  # TOML is UTF-8 whatever the terminal's code page


def _names(typed: list[str]) -> list[str] | None:
    """The controllers, of which plain names may also stand between commas."""
    names = [name for text in typed for name in ([text] if ":" in text else text.split(","))]
    for name in names:
        locate("controllers", name)
    return names or None


def _run_study(
    study: Callable[..., Any], name: str, out: Path | None, overwrite: bool, as_json: bool
) -> None:
    with out_folder(out, name) as folder:
        with _resumable(name, folder, overwrite) as bar:
            result = study(out=folder, overwrite=overwrite, progress=bar)
        _present(result, folder, as_json)


@contextmanager
def _resumable(label: str, folder: Path, overwrite: bool) -> Iterator[Callable[[int, int], None]]:
    """A progress bar, which after an interrupt says how to go on."""
    try:
        with progress_bar(label) as update:
            yield update
    except KeyboardInterrupt:
        how = f"with --out {folder}" + " and without --overwrite" * overwrite
        note(f"Interrupted. The finished runs are kept; the same command goes on from them, {how}.")
        raise


def _present(result: Any, folder: Path, as_json: bool, figure: bool = True) -> None:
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
    if failures := result.summary.get("failures"):
        raise SimulationError(
            f"{len(failures)} of {result.summary['runs']} runs failed. "
            f"The first: {failures[0]['error']}"
        )
