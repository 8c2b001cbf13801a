"""Warnings about a scenario, a run or a study, each given once.

Keys without effect are found here, from the `needs` that the schema declares. The rest is `doubts`.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any

from ..support.errors import held_warnings, subject_of, warn
from .changes import is_changeable, played
from .doubts import changing_doubts, doubts
from .fields import Table, noted
from .keys import set_keys
from .needs import MODELLED, Need, Situation
from .replay import start_count
from .schema import (
    Propagation,
    Scenario,
    Settings,
    Traffic,
    drop_penalty_ms,
    mobility_of,
    present_users,
    propagation_of,
    relays_of,
    settings_of,
    situation_of,
    traffic_of,
    user_of,
)

_MAX_NAMED_KEYS = 12


class NoEffectWarning(UserWarning):
    """`keys` were set and change nothing, all for one `reason`."""

    def __init__(self, keys: Sequence[str], reason: str) -> None:
        super().__init__(keys, reason)
        self.keys, self.reason = keys, reason

    def __str__(self) -> str:
        first, *others = self.keys
        named = ", ".join(others[:_MAX_NAMED_KEYS]) + ", ..." * (len(others) > _MAX_NAMED_KEYS)
        return f"{first} has no effect: {self.reason}." + f" Nor has {named}." * bool(others)


class Advice:
    """Gathers what there is to say as the settings change. `keys` are the overrides."""

    def __init__(self, scenario: Scenario, keys: Collection[str] = ()) -> None:
        self._scripted = bool(scenario.scripts)
        self._idle: dict[str, str] = {}  # why each key has had no effect since it was set
        self._doubts = {subject_of(text): text for text in doubts(scenario)}  # one of a kind
        self._settled: set[str] = set()  # keys that have had an effect, and what has been said
        whole = {key.rstrip(".0123456789") for key in keys}  # as of relay.position_m.0
        self._judge(scenario, [*keys, *(key for key in set_keys(scenario) if key not in whole)])

    def follow(self, settings: Settings, changed_keys: Collection[str]) -> None:
        self._judge(settings, changed_keys)
        if any(part in key for key in changed_keys for part in ("mobility", "traffic", "position")):
            for text in changing_doubts(situation_of(settings)):
                self._doubts.setdefault(subject_of(text), text)

    def give(self, *, loading: bool, silently: bool = False) -> None:
        """While `loading`, it leaves out keys that a script may yet give an effect."""
        waits = loading and self._scripted
        idle = {key: why for key, why in self._idle.items() if not (waits and _may_turn(key))}
        fresh = [text for subject, text in self._doubts.items() if subject not in self._settled]
        self._settled.update(idle, self._doubts)
        self._idle = {key: why for key, why in self._idle.items() if key not in idle}
        if not silently:
            warn_if_always_idle([idle])
            for text in fresh:
                warn(text)

    def _judge(self, settings: Settings, new_keys: Collection[str]) -> None:
        if keys := [key for key in (*self._idle, *new_keys) if key not in self._settled]:
            now = situation_of(settings)
            self._idle = {key: why for key in keys if (why := _why_idle(key, now))}
            self._settled.update(key for key in keys if key not in self._idle)


@contextmanager
def noting_idle_keys() -> Iterator[dict[str, str]]:
    """Yield a dict that ends up with the reason for each key. Other warnings pass."""
    reasons: dict[str, str] = {}
    try:
        with held_warnings() as held:
            yield reasons
    finally:
        for message, category in held:
            if isinstance(message, NoEffectWarning):
                reasons |= dict.fromkeys(message.keys, message.reason)
            else:
                warn(message, category)


def warn_if_always_idle(reasons: Sequence[Mapping[str, str]]) -> None:
    """Of the keys that have a reason at each of a study's points or runs."""
    keys_by_reason: dict[str, list[str]] = {}
    for key, reason in (reasons[0] if reasons else {}).items():
        if all(key in others for others in reasons):
            keys_by_reason.setdefault(reason, []).append(key)
    for reason, keys in keys_by_reason.items():
        warn(NoEffectWarning(keys, reason), NoEffectWarning)


def advise_on_study(points: Sequence[Scenario], seeds: int) -> None:
    """Warn of what only shows between a study's runs."""
    if seeds > 1 and not all(map(seeds_can_differ, points)):
        warn(
            "the seeds cannot differ: each replays the same blocks of channel.trace, with the "
            "same arrivals, so the intervals say nothing about the channel. Set "
            'channel.trace_start = "random", and blocks to less than the trace holds.'
        )
    for user in sorted({user for point in points for user in present_users(point)}):
        tables = (traffic_of(point, user) for point in points)
        unset = (t for t in tables if t.drop_penalty_ms is None and t.model != "full-buffer")
        if len(penalties := set(map(drop_penalty_ms, unset))) > 1:
            return warn(
                "traffic.drop_penalty_ms is unset, so it follows traffic.deadline_ms, from "
                f"{min(penalties):g} to {max(penalties):g} ms, and the delay cost favours the "
                "shortest deadline. Set it, to compare the points."
            )


def seeds_can_differ(scenario: Scenario) -> bool:
    """Whether two seeds can give different channels, weights, reports or arrivals."""
    if scenario.channel.trace is None or start_count(scenario) > 1 or scenario.scripts:
        return True
    if scenario.neighbours.rings:  # places and shadowing then count, even under a trace
        return True
    users, (low, high) = present_users(scenario), scenario.users.weight_range
    later = (settings for _, settings, _ in played(settings_of(scenario), scenario.events))
    return (
        scenario.csi.error_db is not None
        or (low < high and any(user_of(scenario, user).weight is None for user in users))
        or any(
            _is_random(traffic_of(settings, user))
            for settings in chain([scenario], later)
            for user in present_users(settings)
        )
    )


def _is_random(traffic: Traffic) -> bool:
    if traffic.model == "periodic":
        return traffic.phase_ms is None or bool(traffic.jitter_ms)
    return traffic.model not in ("full-buffer", "constant", "file")


def _may_turn(key: str) -> bool:
    return is_changeable(key) or key.startswith(("channel.sr.", "channel.ru.", "system.carrier"))


def _why_idle(key: str, now: Situation) -> str | None:
    """Why `key` has no effect, or None if it has one."""
    if re.fullmatch(r"relay\.(\d+\.)?enabled", key):  # it is what the rest of its table needs
        return None
    parts, table, wanted = key.split("."), now.settings, list[Need]()
    path: list[str] = []
    while parts and (field := type(table).model_fields.get(parts[0])):
        path.append(parts.pop(0))
        wanted += noted(field, "needs") or ()
        item = getattr(table, path[-1])
        if path == ["user"] and parts:
            item = user_of(table, int(parts[0]))
            path.append(parts.pop(0))
            if not item.active and parts != ["active"]:
                return "that user is absent"
        if item is None:  # it was unset, not set
            return None
        if not isinstance(item, Table):
            break
        table = item
    else:
        return None
    if path[0] == "channel" and path[-1] in Propagation.model_fields:
        wanted.insert(0, MODELLED)
    tables = _as_applied(path, table, now)
    for need in wanted:
        if tables and not (tables := [table for table in tables if need.met(table, now)]):
            return need.otherwise.format(now=now)
    return None if tables else "each user or link that counts has a value of its own"


def _as_applied(path: list[str], table: Table, now: Situation) -> list[Any]:
    """The key's table as each user or link has it to which the key applies."""
    settings, (*tables, name) = now.settings, path
    merged = {"traffic": traffic_of, "mobility": mobility_of}
    match tables:
        case ["traffic" | "mobility" as kind]:
            return [
                merged[kind](settings, user)
                for user in present_users(settings)
                if name not in getattr(user_of(settings, user), kind).model_fields_set
            ]
        case ["user", user, kind]:
            return [merged[kind](settings, int(user))]
        case ["relay", relay, *inner] if relay.isdecimal():
            keys = relays_of(settings)[int(relay)]
            return [keys.mobility if inner else keys]
        case ["channel", link]:
            return [propagation_of(settings, link)]
        case ["channel"]:
            own = {link: getattr(settings.channel, link).model_fields_set for link in now.links}
            return [now.links[link] for link in now.links if name not in own[link]]
    return [table]
