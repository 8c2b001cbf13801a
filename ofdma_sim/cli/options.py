"""Arguments that several commands share."""

import sys
from contextlib import redirect_stdout
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..support.errors import InputError

if TYPE_CHECKING:
    from ..scenario.schema import Scenario

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A ready scenario's name, or a TOML or .py file.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key; repeatable."),
]
AllowCodeOption = Annotated[
    bool, typer.Option("--allow-code", help="Let a TOML file name Python code to run.")
]
ControllersOption = Annotated[
    list[str] | None,
    typer.Option(
        "--controller",
        "-c",
        metavar="NAME",
        help="A name, module:attr or file.py:attr; repeatable.",
    ),
]
SeedsOption = Annotated[
    int, typer.Option(metavar="N", help="How many seeds, counted up from the scenario's.")
]
OutOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where to save. By default a new folder in results/."),
]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the summary alone, as JSON.")]
HindsightOption = Annotated[
    bool, typer.Option("--hindsight", help="Add the proven bound on the delay cost.")
]
MetricsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--metric", metavar="FILE.py:FUNCTION", help="Your own figure of a run; repeatable."
    ),
]
WorkersOption = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes. By default one per core.")
]
ClusterOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, instead of local cores.")
]


def scenario_from(
    name: str, settings: list[str] | None, allow_code: bool, more: dict[str, Any] | None = None
) -> "Scenario":
    from ..scenario.keys import parse_value
    from ..scenario.load import load_scenario

    typed = dict(key_and_text("--set", setting) for setting in settings or ())
    overrides = {key: parse_value(text) for key, text in typed.items()}
    with redirect_stdout(sys.stderr):  # a Python scenario may print
        return load_scenario(name, overrides | (more or {}), allow_code=allow_code)


def key_and_text(flag: str, argument: str) -> tuple[str, str]:
    key, equals, text = argument.partition("=")
    if not (equals and key.strip() and text.strip()):
        raise InputError(f"{flag} {argument}: expected KEY=VALUE, like system.power_db=10.")
    return key.strip(), text


def fresh_folder(name: str) -> Path:
    """`results/name`, or `name-2` and so on if that is taken, also by a run under way."""
    name = name.encode(encoding := sys.getfilesystemencoding(), "replace").decode(encoding)
    stem = "".join(c if c.isalnum() or c in "-_" else "_" for c in name)[:60] or "run"
    folders = (Path("results", stem + (f"-{n}" if n > 1 else "")) for n in count(1))
    return next(
        folder
        for folder in folders
        if not folder.exists() and not any(folder.parent.glob(f".{folder.name}.*"))
    )
