"""`run`."""

import gc
from pathlib import Path
from typing import Annotated

import typer

from ..support.errors import SimulationError
from .console import progress_bar
from .options import (
    AllowCodeOption,
    HindsightOption,
    JsonOption,
    OutOption,
    OverwriteOption,
    ScenarioArgument,
    SetOption,
    fresh_folder,
    scenario_from,
)
from .results import present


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
    folder = out or fresh_folder(loaded.name)
    try:
        with progress_bar(loaded.name) as update:
            result = simulate(
                loaded,
                out=folder,
                overwrite=overwrite,
                export_channels=export_channels,
                hindsight=hindsight,
                progress=update,
            )
    except (SimulationError, KeyboardInterrupt) as stop:
        if (partial := getattr(stop, "result", None)) and partial.summary["blocks"]:
            present(partial, folder, as_json, figure=False)
        raise
    present(result, folder, as_json, figure)
