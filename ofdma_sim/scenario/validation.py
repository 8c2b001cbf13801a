"""Checks plain data against the schema, and words every fault for the person who typed it."""

import re
import reprlib
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import Any

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from ..support.errors import InputError, suggest
from ..support.limits import MAX_RELAYS
from .fields import SomeTable, Table, choices, expected, table_in
from .merging import without
from .schema import Scenario

_MAX_SHOWN = 50
# Keys that people look for. A suggestion of another spelling would send them searching.
_NOT_MODELLED = {
    r"antennas|^antenna(_count)?$|mimo|^layers$|^beams?$|precod": "several antennas are",
    r"sector|tilt|azimuth|antenna_pattern": "sectors and antenna patterns are",
    r"uplink|^ul$|^ul_|^tdd": "the uplink is",
    r"hand_?o(ver|ff)|cell_selection": "handover is",
    r"duplex|amplify": "a relay that does not decode and forward in two slots is",
    r"aggregation|^carriers$": "carrier aggregation is",
}


def validated(
    table: type[SomeTable], data: Mapping[str, Any]
) -> tuple[SomeTable | None, list[str]]:
    """The table and its faults. Faulty keys fall to their defaults, so checks can go on."""
    try:
        return table.model_validate(data), []
    except ValidationError as error:
        faults = error.errors(include_url=False)
    problems = list(dict.fromkeys(_worded(table, data, fault) for fault in faults))
    for fault in faults[:_MAX_SHOWN]:
        data = without(data, [part for part in fault["loc"] if part != "[key]"] or [""])
    try:
        return table.model_validate(data), problems
    except ValidationError:
        return None, problems


def refusal(source: str, problems: list[str]) -> InputError:
    if len(problems) == 1:
        return InputError(f"{source}: {problems[0]}")
    lines = problems[:_MAX_SHOWN]
    if len(problems) > _MAX_SHOWN:
        lines.append(f"and {len(problems) - _MAX_SHOWN} more.")
    return InputError("\n  - ".join([f"{source} has {len(problems)} errors:", *lines]))


def named_fields(table: type[Table]) -> dict[str, FieldInfo]:
    """Its keys, with `N` for all those that are numbers."""
    return {"N" if name.isdecimal() else name: field for name, field in table.model_fields.items()}


def all_keys(table: type[Table], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Every dotted key and its field; `N` stands for a number."""
    for name, field in named_fields(table).items():
        if inner := table_in(field):
            yield from all_keys(
                inner, prefix + name + ("." if inner is field.annotation else ".N.")
            )
        else:
            yield prefix + name, field


def _worded(table: Any, data: Any, fault: Any) -> str:
    path: list[str] = []
    parts = list(fault["loc"])
    while True:
        name = str(parts.pop(0))
        if name not in table.model_fields:
            return _unknown(path, name, table)
        field, data = table.model_fields[name], _member(data, name)
        path.append(name)
        inner = table_in(field)
        if inner is None or not parts:
            break
        if inner is not field.annotation:
            data = _member(data, parts[0])
            path.append(str(parts.pop(0)))
            if parts == ["[key]"]:
                return f"{'.'.join(path)}: expected {expected(field)}. Or did you mean 'users'?"
            if not parts:
                break
        table = inner
    key = ".".join(path)
    if data is None and fault["type"] == "missing":
        return f"{key} is missing: give {expected(field)}."
    if isinstance(cause := fault.get("ctx", {}).get("error"), InputError):
        return f"{key}: {cause}"
    shown = str(data).lower() if isinstance(data, bool) else reprlib.repr(data)
    near = get_close_matches(str(data).casefold(), [name.casefold() for name in choices(field)])
    hint = f" {suggest(data, choices(field))}" if near else ""
    return f"{key} = {shown}: must be {expected(field)}.{hint}"


def _member(data: Any, name: Any) -> Any:
    if isinstance(data, Mapping):
        return data.get(name, data.get(str(name)))
    return data[name] if isinstance(data, list | tuple) else None


def _unknown(path: list[str], name: str, table: type[Table]) -> str:
    key = ".".join([*path, name])
    if path == ["relay"] and name.lstrip("-").isdecimal():
        return f"{key}: relays are numbered from 0, and there are at most {MAX_RELAYS}."
    for pattern, what in _NOT_MODELLED.items():
        if re.search(pattern, name, re.IGNORECASE):
            return f"{key}: {what} not modelled. docs/model.md lists what is."
    with_unit = [known for known in table.model_fields if known.startswith(name)]
    elsewhere = [known for known, _ in all_keys(Scenario) if known.endswith(f".{name}")]
    if name in Scenario.model_fields:
        elsewhere.insert(0, name)
    if elsewhere and not with_unit:
        above = " It goes above the first [table]." if elsewhere[0] == name else ""
        nearest = min(elsewhere, key=lambda known: known.count("."))
        return f"{key} is not a key. Did you mean '{nearest}'?{above}"
    if with_unit:
        return f"{key} is not a key. Did you mean '{min(with_unit, key=len)}'?"
    return f"{key} is not a key. {suggest(name, named_fields(table))}"
