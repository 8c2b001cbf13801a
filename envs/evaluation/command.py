"""`ofdma-sim benchmark`. It is imported for `--help`, so all that is heavy waits until it runs."""

import re
from typing import Annotated

import typer

from ofdma_sim.cli.console import note, print_table, progress_bar
from ofdma_sim.cli.options import JsonOption, OutOption, OverwriteOption, out_folder

_CONTROLLER = (
    "As for compare; repeatable. policy:FOLDER takes every training in a folder of train, and "
    "LABEL=NAME with one label again and again does so for any others."
)


def benchmark(
    task: Annotated[
        str, typer.Argument(metavar="TASK", help="snapshot, queues, late-csi or deadlines.")
    ],
    further: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="MORE")] = None,
    controllers: Annotated[
        list[str] | None, typer.Option("--controller", "-c", metavar="NAME", help=_CONTROLLER)
    ] = None,
    episodes: Annotated[
        int | None, typer.Option(metavar="N", help="The first N of each split, for a quick look.")
    ] = None,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Score controllers on a task's test and shifted splits, beside its baselines and bound."""
    from ofdma_sim.results import store

    from ..folders import folder_for
    from ..tasks import find_task
    from . import run
    from .result import FILES

    name = find_task(task).name
    methods: dict[str, list[str]] = {}
    for argument in dict.fromkeys([*(controllers or ()), *(further or ())]):
        labelled = re.fullmatch(r"([^=:/\\]+)=(.+)", argument)
        label, code = labelled.groups() if labelled else (argument, argument)
        methods.setdefault(label, []).append(code)
    with out_folder(out, f"{name}-benchmark") as folder, folder_for(folder, FILES, overwrite):
        try:
            with progress_bar(name) as update:
                result = run.benchmark(name, methods, episodes=episodes, progress=update)
        except KeyboardInterrupt as stop:
            if finished := getattr(stop, "result", None):
                finished.save(folder, overwrite)
                note(f"Saved as partial in {folder}")
            raise
        result.save(folder, overwrite)  # first, as printing fails on a closed pipe
    if as_json:
        print(store.as_json(result.summary), end="", flush=True)
    else:
        for table in result.text_tables():
            print_table(*table)
    note(f"Saved in {folder}")
