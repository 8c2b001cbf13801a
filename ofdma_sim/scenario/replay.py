"""The channels that a scenario replays."""

from functools import lru_cache
from pathlib import Path

from ..support.arrays import Complexes
from ..support.errors import InputError
from ..traces.trace import Trace, channels_of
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
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    status = path.stat()
    return _cached_trace(path, scenario.channel.trace_axes, (status.st_mtime_ns, status.st_size))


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


def start_count(scenario: Scenario) -> int:
    """At how many blocks of that part a run may start."""
    if scenario.channel.trace_start == "first":
        return 1
    blocks = len(replayed(scenario))
    return blocks if scenario.channel.trace_loop else blocks - scenario.blocks + 1


@lru_cache(maxsize=1)
def _cached_trace(path: Path, axes: str | None, stamp: tuple[int, int]) -> Trace:
    from ..traces.files import load_trace

    return load_trace(path, axes)
