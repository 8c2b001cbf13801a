"""Finds the keys that were set and have no effect, from the needs that the schema declares."""

from collections.abc import Collection, Iterator
from typing import Any

from ..model.protocols import PROTOCOLS
from .fields import Table, noted
from .needs import Need, Situation
from .schema import (
    Settings,
    has_perfect_csi,
    in_watts,
    mobility_of,
    propagation_of,
    traffic_of,
    user_of,
)


class IdleKeys:
    """Follows a run's settings, and keeps the keys that have had no effect since they were set."""

    def __init__(self) -> None:
        self.reasons: dict[str, str] = {}
        self._effective: set[str] = set()

    def follow(self, settings: Settings, new_keys: Collection[str]) -> None:
        if keys := [*self.reasons, *(key for key in new_keys if key not in self._effective)]:
            now = situation_of(settings)
            self.reasons = {key: reason for key in keys if (reason := _reason(key, now))}
            self._effective.update(key for key in keys if key not in self.reasons)


def set_keys(table: Table, prefix: str = "", partial: bool = False) -> Iterator[str]:
    """The keys that differ from their defaults: a saved scenario has all the others too."""
    for name, field in type(table).model_fields.items():
        if name not in table.model_fields_set:
            continue
        item = getattr(table, name)
        if isinstance(item, Table):
            yield from set_keys(item, f"{prefix}{name}.", partial or bool(noted(field, "partial")))
        elif name == "user":
            for index, user in item.items():
                yield from set_keys(user, f"user.{index}.")
        elif partial or item != field.default:
            yield prefix + name


def present_users(settings: Settings) -> list[int]:
    """Those with a table of their own, and one for all the rest."""
    plain = (user for user in range(settings.users.count) if user not in settings.user)
    own = [index for index, user in settings.user.items() if user.active]
    return own + [user for user, _ in zip(plain, range(1), strict=False)]


def situation_of(settings: Settings) -> Situation:
    relay_in_use = settings.relay.enabled and PROTOCOLS[settings.system.protocol].relays
    users, links = present_users(settings), ("sr", "su", "ru") if relay_in_use else ("su",)
    return Situation(
        settings,
        [user_of(settings, user) for user in users],
        [mobility_of(settings, user) for user in users] + [settings.relay.mobility] * relay_in_use,
        {link: propagation_of(settings, link) for link in links},
        relay_in_use,
        in_watts(settings),
        has_perfect_csi(settings),
    )


def _reason(key: str, now: Situation) -> str | None:
    """Why `key` has no effect, or None if it has one."""
    if key == "relay.enabled":  # it is what the rest of its table needs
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
        if not isinstance(item, Table):
            break
        table = item
    else:
        return None
    tables = _as_applied(path, table, now)
    for need in wanted:
        if tables and not (tables := [table for table in tables if need.met(table, now)]):
            return need.otherwise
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
        case ["channel", link]:
            return [propagation_of(settings, link)]
        case ["channel"]:
            own = {link: getattr(settings.channel, link).model_fields_set for link in now.links}
            return [now.links[link] for link in now.links if name not in own[link]]
    return [table]
