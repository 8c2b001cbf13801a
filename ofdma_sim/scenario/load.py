"""From a name, a file or a dict to a checked scenario."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ..support.errors import InputError
from ..support.limits import MAX_EVENTS
from ..support.plugins import Code, find, folded_name, is_reference, locate
from .advice import Advice, set_keys, warn_if_always_idle
from .changes import played
from .fields import UNSET
from .files import extended, find_scenario, located, read_scenario
from .keys import as_data, flatten, rewrite_code
from .merging import merged, without
from .replay import replayed, trace_of
from .rules import conflicts
from .schema import Event, Scenario, settings_of
from .validation import refusal, validated

ScenarioLike = str | PathLike[str] | Mapping[str, Any] | Scenario

_OPTIONAL = "fading", "predictors"


def load_scenario(
    source: ScenarioLike = "paper",
    overrides: Mapping[str, Any] | None = None,
    *,
    allow_code: bool = False,
) -> Scenario:
    """Load and check a scenario.

    Args:
        source: a ready name, the path of a TOML or Python file, a dict, or a `Scenario`.
        overrides: values by dotted key, such as `{"system.power_db": 5}`.
        allow_code: whether a TOML file may name Python code, which is then run.

    Raises:
        InputError: listing every fault found, in the events too.
    """
    if isinstance(source, Scenario) and not overrides:
        return source
    if not isinstance(overrides, Mapping | None):
        raise InputError(f'overrides must be a dict like {{"seed": 1}}, not {overrides!r}.')
    label, data = _read(source, allow_code)
    changes = located(overrides or {}, Path.cwd())
    return _checked(label, merged(data, changes), changes)


def with_seed(scenario: Scenario, seed: int | None) -> Scenario:
    """The scenario with another seed, without checking all the rest again."""
    if seed is None:
        return scenario
    checked, problems = validated(Scenario, flatten({"seed": seed}))
    if checked is None or problems:
        raise InputError(problems[0])
    return scenario.model_copy(update={"seed": checked.seed})


def _read(source: ScenarioLike, allow_code: bool) -> tuple[str, dict[str, Any]]:
    if isinstance(source, Scenario):
        data = as_data(source)
        for key, given in source._displaced.items():
            data = without(data, key.split(".")) if given is None else merged(data, {key: given})
        return source.name, data
    if isinstance(source, Mapping):
        return "The scenario", extended(source, Path.cwd(), allow_code)
    if not isinstance(source, str | PathLike):
        raise InputError(f"A scenario is a ready name, a path or a dict, not {source!r}.")
    path = find_scenario(source if isinstance(source, str) else Path(source), Path.cwd())
    return str(source), read_scenario(path, allow_code)


def _checked(label: str, data: dict[str, Any], overrides: Mapping[str, Any]) -> Scenario:
    events = data.get("events")
    if isinstance(events, list) and len(events) > MAX_EVENTS:
        raise refusal(label, [f"{len(events)} events are over the limit of {MAX_EVENTS}."])
    given, problems = validated(Scenario, data)
    problems += _code_problems(data)
    if given is None:
        raise refusal(label, problems)
    try:
        scenario = _fitted_to_trace(given)
    except InputError as error:
        scenario = given
        problems.append(f"channel.trace: {error}")
    problems += conflicts(scenario)
    if scenario.warmup_blocks >= scenario.blocks:
        problems.append(
            f"warmup_blocks = {scenario.warmup_blocks}: must be under blocks, {scenario.blocks}."
        )
    advice = None if problems else Advice(scenario, overrides)
    for event, settings, faults in played(
        settings_of(scenario), scenario.events or _well_formed(events)
    ):
        problems += faults
        if advice and not faults:
            advice.follow(settings, event.set)
    if problems or advice is None:
        raise refusal(label, problems)
    advice.give(loading=True)
    sizes = {
        "system.subcarriers": (given.system.subcarriers, scenario.system.subcarriers),
        "users.count": (given.users.count, scenario.users.count),
        "relay.count": (given.relay.count, scenario.relay.count),
    }
    for key, (asked, found) in sizes.items():
        if asked != found and (key in overrides or key in set_keys(given)):
            warn_if_always_idle([{key: f"channel.trace sets it to {found}"}])
    return scenario


def _well_formed(events: Any) -> list[Event]:
    """Those that can still be checked where one event's form is wrong."""
    tables = [item for item in events if isinstance(item, dict)] if isinstance(events, list) else []
    return [event for table in tables if (event := validated(Event, table)[0])]


def _code_problems(data: dict[str, Any]) -> list[str]:
    problems = []

    def check(kind: str, key: str, code: Code) -> Code:
        try:
            # A controller is often replaced by another, so it is imported only when it runs.
            if is_reference(code) and kind != "controllers":
                find(kind, code)
            elif isinstance(code, str) and not (kind in _OPTIONAL and folded_name(code) == UNSET):
                locate(kind, code)
        except InputError as error:
            problems.append(f"{key}: {error}")
        return code

    rewrite_code(data, check)
    return list(dict.fromkeys(problems))


def _fitted_to_trace(scenario: Scenario) -> Scenario:
    if (trace := trace_of(scenario)) is None:
        return scenario
    sizes = {"system.subcarriers": trace.subcarriers, "users.count": trace.users}
    if trace.relays != scenario.relay.count:  # a stored study knows its scenario by the keys set
        sizes["relay.count"] = trace.relays
    blocks = len(replayed(scenario))
    if "blocks" not in scenario.model_fields_set:
        sizes["blocks"] = blocks
    elif scenario.blocks > blocks and not scenario.channel.trace_loop:
        raise InputError(
            f"it holds {blocks} blocks to replay, but blocks = {scenario.blocks}. Set blocks to at "
            f"most {blocks}, or channel.trace_loop = true."
        )
    given, fitted = flatten(as_data(scenario)), Scenario.model_validate(merged(scenario, sizes))
    fitted._displaced = {key: given.get(key) for key in sizes}
    return fitted
