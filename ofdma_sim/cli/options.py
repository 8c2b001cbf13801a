"""The commands' arguments, and how they are read."""

import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from decimal import Decimal
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..support.atomic import InUseError, claimed_folder
from ..support.errors import InputError, warn
from ..support.limits import MAX_SWEEP_POINTS

if TYPE_CHECKING:
    from ..scenario.schema import Scenario

_NUMBER = r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?\s*"
_RANGE = re.compile(f"{_NUMBER}(:{_NUMBER})+")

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
    bool,
    typer.Option(
        "--hindsight", help="Add the proven bound on delay, or with full buffers on fairness."
    ),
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


@contextmanager
def out_folder(out: Path | None, name: str) -> Iterator[Path]:
    """Claim `out`, or else the first of `results/name`, `results/name-2`... that is free."""
    name = name.encode(encoding := sys.getfilesystemencoding(), "replace").decode(encoding)
    stem = "".join(c if c.isalnum() or c in "-_" else "_" for c in name)[:60] or "run"
    numbered = (Path("results", stem + (f"-{n}" if n > 1 else "")) for n in count(1))
    unused = (path for path in numbered if not (path.is_file() or any(path.glob("[!.]*"))))
    with ExitStack() as stack:
        for folder in [out] if out else unused:
            with suppress(*[] if out else [InUseError]):
                stack.enter_context(claimed_folder(folder))
                break
        yield folder


def parse_grid(arguments: list[str]) -> dict[str, list[Any]]:
    """The values of each `--vary`: a list, in which `0:20:5` stands for 0, 5, 10, 15, 20."""
    grid: dict[str, list[Any]] = {}
    for argument in arguments:
        key, text = key_and_text("--vary", argument)
        if key in grid:
            raise InputError(f"--vary {key} is given twice; put all its values in one.")
        grid[key] = _values(key, text)
        if not grid[key]:
            raise InputError(f"--vary {argument}: expected values, like {key}=1,2,3.")
    return grid


def _values(key: str, text: str) -> list[Any]:
    from ..scenario.keys import parse_value

    words = text.split(",")
    if not any(map(_RANGE.fullmatch, words)) and isinstance(
        whole := parse_value(f"[{text}]"), list
    ):
        return whole
    return [
        value
        for word in words
        for value in (_range(key, word) if _RANGE.fullmatch(word) else [parse_value(word)])
    ]


def _range(key: str, text: str) -> list[Any]:
    """In decimal, so that 0:0.3:0.1 ends at 0.3, the same number as when it is typed."""
    typed, numbers = f"--vary {key}={text}", [Decimal(part) for part in text.split(":")]
    form = "A range is START:END:STEP, like 0:20:5."
    if len(numbers) != 3:
        raise InputError(f"{typed}: it needs three numbers. {form}")
    start, end, step = numbers
    if not step or ((steps := (end - start) / step) < 1 and start != end):
        raise InputError(f"{typed}: steps of {step} do not lead from {start} to {end}. {form}")
    if steps >= MAX_SWEEP_POINTS:
        raise InputError(f"{typed} has more values than the limit of {MAX_SWEEP_POINTS} runs.")
    values = [start + n * step for n in range(int(steps) + 1)]
    if values[-1] != end:
        warn(f"{typed} ends at {values[-1]}, as steps of {step} do not meet {end}.")
    kind = int if all(value == int(value) for value in values) else float
    return [kind(value) for value in values]
