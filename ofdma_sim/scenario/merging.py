"""Sets and removes dotted keys in a scenario's data, leaving the original as it was."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

from ..support.errors import InputError
from .fields import UNSET, Table, given_keys
from .schema import Settings

_ALTERNATIVES = {
    f"{table}.{one}": f"{table}.{other}"
    for table in ("system", "source", "relay")
    for one, other in (("power_db", "power_dbm"), ("power_dbm", "power_db"))
}


def merged(base: Any, changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `base` with dotted keys set. Untouched tables are shared, not copied."""
    base = _opened(base)
    for key, item in changes.items():
        if key in _ALTERNATIVES and _ALTERNATIVES[key] not in changes and item not in (None, UNSET):
            base = without(base, _ALTERNATIVES[key].split("."))
        base = _assigned(base, key.split("."), item, key)
    return base


def without(node: Any, path: Sequence[Any]) -> Any:
    """A copy of `node` less the key at `path`, if that is there."""
    if not isinstance(node, Mapping | Table):
        return node
    name, node = str(path[0]), _opened(node)
    if name not in node:
        return node
    if len(path) > 1 and isinstance(node[name], Mapping | Table):
        node[name] = without(node[name], path[1:])
    else:
        del node[name]
    return node


def _opened(node: Any) -> dict[str, Any]:
    if isinstance(node, Table):
        return given_keys(node)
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
    if len(path) == 2 and path[1].isdecimal() and path[0] not in table:
        with suppress(AttributeError):  # as in relay.position_m.0, where the rest is the default
            table[path[0]] = reduce(getattr, key.split(".")[:-1], Settings())
    table[path[0]] = _assigned(table.get(path[0]), path[1:], item, key)
    return table
