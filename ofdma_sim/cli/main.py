"""The `ofdma-sim` command."""

import contextlib
import sys
import warnings
from collections.abc import Callable
from typing import Annotated

import typer

from .. import __version__
from ..support.errors import InputError, SimulationError, describe
from ..support.interrupts import termination_as_interrupt
from ..support.plugins import find, registered
from .commands import compare, list_names, report, reproduce, run, show, sweep
from .compile import compile_ahead
from .console import note
from .solve import solve

_COMMANDS: dict[str, Callable[..., None]] = {
    "run": run,
    "compare": compare,
    "sweep": sweep,
    "solve": solve,
    "reproduce": reproduce,
    "report": report,
    "list": list_names,
    "show": show,
    "compile": compile_ahead,
}


@termination_as_interrupt()
def main() -> None:
    """Exit status: 2 for bad input, 1 for a run that failed, 130 after Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError):
            stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _warning_printer()
            _app()(prog_name="ofdma-sim")
    except (InputError, SimulationError, OSError, MemoryError) as error:
        note(f"Error: {str(error) or 'out of memory.'}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)


def _warning_printer() -> Callable[..., None]:
    """Each warning becomes one line on standard error, once."""
    said: set[str] = set()

    def show(message: object, *_: object, **__: object) -> None:
        if (text := " ".join(str(message).split())) not in said:
            said.add(text)
            note(f"Warning: {text}")

    return show


def _app() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for name, command in _COMMANDS.items():
        app.command(name)(command)
    if not _COMMANDS.keys() & sys.argv[1:2]:  # our own commands need not wait for plugins
        for name in registered("commands").keys() - _COMMANDS.keys():
            try:
                app.command(name)(find("commands", name))
            except InputError as error:
                note(f"Warning: the command '{name}' is broken: {describe(error)}")
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"ofdma-sim {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Simulate a relay-aided OFDMA downlink, with a certified optimum on every block."""
