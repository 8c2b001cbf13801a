"""Dotted keys such as `system.power_db`, over nested tables."""

import tomllib
from collections.abc import Mapping, Sequence
from os import PathLike, fspath
from typing import Any

from .._errors import InputError
from ._fields import Table

_ALTERNATIVES = {"system.power_db": "system.power_dbm", "system.power_dbm": "system.power_db"}
_MAX_DEPTH = 32


def flatten(tables: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as one, with dotted keys and plain Python values."""
    flat: dict[str, Any] = {}
    for name, item in tables.items():
        key = f"{prefix}{name}"
        if key.count(".") > _MAX_DEPTH:
            raise InputError(f"{key[:60]}...: keys nest at most {_MAX_DEPTH} deep.")
        if isinstance(item, Mapping) and item:
            flat |= flatten(item, f"{key}.")
        else:
            flat[key] = _plain(item)
    return flat


def _plain(item: Any) -> Any:
    if isinstance(item, PathLike):
        return fspath(item)
    if isinstance(item, list | tuple):
        return [_plain(member) for member in item]
    return item.tolist() if hasattr(item, "tolist") else item


def merged(base: Any, changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `base` with dotted keys set. Untouched tables are shared, not copied."""
    base = _opened(base)
    for key, item in changes.items():
        if (
            key in _ALTERNATIVES
            and _ALTERNATIVES[key] not in changes
            and item not in (None, "none")
        ):
            base = without(base, _ALTERNATIVES[key].split("."))
        base = _assigned(base, key.split("."), item, key)
    return base


def without(node: Any, path: Sequence[Any]) -> Any:
    """A copy of `node` less the key at `path`, if that is there."""
    if not isinstance(node, Mapping | Table) or (name := str(path[0])) not in (
        node := _opened(node)
    ):
        return node
    if len(path) > 1 and isinstance(node[name], Mapping | Table):
        node[name] = without(node[name], path[1:])
    else:
        del node[name]
    return node


def _opened(node: Any) -> dict[str, Any]:
    if isinstance(node, Table):
        return node._given()
    return {str(name): item for name, item in node.items()} if isinstance(node, Mapping) else {}


def _assigned(node: Any, path: list[str], item: Any, key: str) -> Any:
    if not path:
        return node if item == {} and isinstance(node, Mapping | Table) else item
    if isinstance(node, list | tuple) and path[0].isdecimal():
        index = int(path[0])
        if index >= len(node):
            raise InputError(f"{key}: that list has {len(node)} items, numbered from 0.")
        return [*node[:index], _assigned(node[index], path[1:], item, key), *node[index + 1 :]]
    table = _opened(node)
    table[path[0]] = _assigned(table.get(path[0]), path[1:], item, key)
    return table


def parse_value(text: str) -> Any:
    """A value typed on a command line: TOML if it reads as such, otherwise the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()
