"""The scenario in a result's folder."""

from pathlib import Path

from ..scenario.files import parse_toml
from ..scenario.schema import Scenario
from ..scenario.validation import refusal, validated
from ..traces.trace import Trace
from .store import SCENARIO, write_texts

_TRACE = "scenario-trace.npz"


def write_scenario(folder: Path, scenario: Scenario) -> None:
    """A trace that has no file of its own is saved beside it, so that the run can be repeated."""
    if isinstance(trace := scenario.channel.trace, Trace):
        trace.save(folder / _TRACE, overwrite=True)
        scenario = with_trace(scenario, _TRACE)
    write_texts(folder, {SCENARIO: scenario.to_toml()})


def read_scenario(folder: Path) -> Scenario:
    """As data alone: no code that it names is imported, and no trace is opened."""
    scenario, problems = validated(Scenario, parse_toml(folder / SCENARIO))
    if scenario is None or problems:
        raise refusal(str(folder / SCENARIO), problems)
    if scenario.channel.trace == _TRACE:
        return with_trace(scenario, str((folder / _TRACE).resolve()))
    return scenario


def with_trace(scenario: Scenario, trace: str | Trace) -> Scenario:
    """The same channels from another source, which needs no hint about its axes."""
    channel = scenario.channel.model_copy(update={"trace": trace, "trace_axes": None})
    return scenario.model_copy(update={"channel": channel})
