"""The channels and the packets that a scenario replays."""

from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from ..model.links import LinkRows
from ..support.arrays import Complexes
from ..support.errors import InputError
from ..support.limits import MAX_USERS
from ..traces.arrivals import Arrivals, load_arrivals
from ..traces.files import load_trace
from ..traces.trace import Trace, channels_of, rows_of_trace
from .keys import TRACE_IN_MEMORY
from .schema import Scenario


def trace_of(scenario: Scenario) -> Trace | None:
    """The whole of `channel.trace`. A file is read again only if it has changed."""
    given = scenario.channel.trace
    if not isinstance(given, str):
        return given
    path = Path(given)
    if path.name == TRACE_IN_MEMORY:
        raise InputError("it was a Trace made inside a program, so it must be passed in again.")
    return _cached_trace(path, scenario.channel.trace_axes, _stamp(path))


def replayed(scenario: Scenario) -> Complexes:
    """The part that `channel.trace_blocks` picks, [T, links, K]. There must be a trace."""
    trace = trace_of(scenario)
    assert trace is not None
    first, end = scenario.channel.trace_blocks or (0, trace.blocks)
    if not first < end <= trace.blocks:
        raise InputError(
            f"it holds {trace.blocks} blocks, so channel.trace_blocks = [{first}, {end}] must "
            f"have first < end <= {trace.blocks}."
        )
    return channels_of(trace)[first:end]


def replayed_rows(scenario: Scenario) -> LinkRows | None:
    """Which row of it is which link."""
    trace = trace_of(scenario)
    return None if trace is None else rows_of_trace(trace)


def start_count(scenario: Scenario) -> int:
    """At how many blocks of that part a run may start."""
    if scenario.channel.trace_start == "first":
        return 1
    blocks = len(replayed(scenario))
    return blocks if scenario.channel.trace_loop else blocks - scenario.blocks + 1


def arrivals_in(file: str | Arrivals | None) -> Arrivals:
    """Those of a `traffic.file`, which likewise is read again only if it has changed."""
    if file is None:
        raise InputError('the model "file" needs the path of a table of packets.')
    found = _cached_arrivals(Path(file), _stamp(Path(file))) if isinstance(file, str) else file
    if isinstance(found, str):
        raise InputError(found)
    return found


def traffic_files(scenario: Scenario) -> dict[str | Arrivals, Arrivals]:
    """The packets of each `traffic.file` that can be read, of users and events too."""
    named = [scenario.traffic.file, *(user.traffic.file for user in scenario.user.values())]
    for event in scenario.events:
        named += [file for key, file in event.set.items() if key.endswith("traffic.file")]
    files = {}
    for file in named:
        with suppress(InputError):  # it is refused where it is in use
            if isinstance(file, str | Arrivals):
                files[file] = arrivals_in(file)
    return files


def _stamp(path: Path) -> tuple[int, int]:
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    status = path.stat()
    return status.st_mtime_ns, status.st_size


@lru_cache(maxsize=MAX_USERS)
def _cached_arrivals(path: Path, stamp: tuple[int, int]) -> Arrivals | str:
    """Or what is wrong with them, as every user and every event asks again."""
    try:
        return load_arrivals(path)
    except InputError as error:
        return str(error)


@lru_cache(maxsize=1)
def _cached_trace(path: Path, axes: str | None, stamp: tuple[int, int]) -> Trace:
    return load_trace(path, axes)
