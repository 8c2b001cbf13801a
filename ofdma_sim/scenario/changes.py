"""Changes to a running system, whether from a timed event or from a script."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..support.errors import InputError
from .merging import merged
from .rules import conflicts
from .schema import Event, Settings, in_watts
from .validation import validated

_CHANGEABLE = re.compile(
    r"system\.(power_dbm?|protocol)$|users\.guaranteed_mbps$|(source|relay|user|traffic|mobility)\.(?!count$|(\d+\.)?height_m$)"
)


def is_changeable(key: str) -> bool:
    return bool(_CHANGEABLE.match(key))


def changed(settings: Settings, changes: Mapping[str, Any]) -> tuple[Settings, list[str]]:
    """The settings after dotted `changes`, or as they were along with what is wrong."""
    try:
        after, problems = validated(Settings, merged(settings, changes))
    except InputError as error:
        return settings, [str(error)]
    if after is None or problems:
        return settings, problems
    problems = [
        f"{key} is fixed for a run. What can change: the power, system.protocol, guarantees, and "
        "the keys under source, relay, user.N, traffic and mobility but for counts and heights."
        for key in changes
        if not is_changeable(key)
    ]
    if in_watts(after) != in_watts(settings):
        problems.append("a run keeps to the one of power_db and power_dbm it began with.")
    if faults := list(conflicts(after)):
        standing = set(conflicts(settings))
        problems += [fault for fault in faults if fault not in standing]
    return (settings if problems else after), problems


def in_time_order(events: Sequence[Event]) -> list[Event]:
    return sorted(events, key=lambda event: event.at_ms)


def played(
    settings: Settings, events: Sequence[Event]
) -> Iterator[tuple[Event, Settings, list[str]]]:
    """Each event in turn, with the settings after it and what is wrong with it."""
    for event in in_time_order(events):
        settings, problems = changed(settings, event.set)
        yield event, settings, [f"event at {event.at_ms:.15g} ms: {text}" for text in problems]
