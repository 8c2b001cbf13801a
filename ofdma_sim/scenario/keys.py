"""A scenario as plain data: nested tables, dotted keys such as `system.power_db`, and code."""

import tomllib
from collections.abc import Callable, Iterator, Mapping
from os import PathLike, fspath
from typing import Any

from ..support.errors import InputError
from ..support.plugins import Code, name_of
from ..traces.trace import Trace
from .fields import UNSET, Table, noted

TRACE_IN_MEMORY = "<Trace>"
_EMPTY: tuple[Any, ...] = (None, [], {})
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


def parse_value(text: str) -> Any:
    """A value typed on a command line: TOML if it reads as such, otherwise the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def as_data(item: Any, defaults: bool = False) -> Any:
    """Tables as nested dicts: the keys that were set, and with `defaults` the others too."""
    if isinstance(item, Table):
        data = {
            name: as_data(getattr(item, name), defaults and not noted(field, "partial"))
            for name, field in type(item).model_fields.items()
            if defaults or name in item.model_fields_set
        }
        given = item.model_fields_set
        return {name: new for name, new in data.items() if name in given or new not in _EMPTY}
    if isinstance(item, Mapping):
        return {str(name): as_data(member, defaults) for name, member in item.items()}
    if isinstance(item, list | tuple):
        return [as_data(member, defaults) for member in item]
    return item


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


def storable(item: Any) -> Any:
    """Plain data with only what TOML and JSON hold: code goes by its name."""
    if isinstance(item, Mapping):
        return {name: storable(member) for name, member in item.items()}
    if isinstance(item, list | tuple):
        return [storable(member) for member in item]
    if item is None:
        return UNSET
    if isinstance(item, Trace):
        return TRACE_IN_MEMORY
    if callable(item):
        return name_of(item)
    return item if isinstance(item, str | int | float) else str(item)


def rewrite_code(data: Any, visit: Callable[[str, str, Code], Code]) -> Any:
    """Plain data with each piece of code replaced by `visit(kind, key, code)`."""

    def if_code(key: str, item: Any) -> Any:
        kind = _kind(key)
        return (
            visit(kind, key, item) if kind and (isinstance(item, str) or callable(item)) else item
        )

    return _rewrite(data, if_code)


def rewrite_paths(data: Any, names: tuple[str, ...], visit: Callable[[str, str], object]) -> Any:
    """Likewise with `visit(key, path)`, for keys such as `traffic.file`, wherever they stand."""
    endings = tuple(f".{name}" for name in names)

    def if_path(key: str, item: Any) -> Any:
        item = fspath(item) if isinstance(item, PathLike) else item
        is_path = isinstance(item, str) and item.casefold() != UNSET
        return visit(key, item) if is_path and f".{key}".endswith(endings) else item

    return _rewrite(data, if_path)


def _rewrite(data: Any, visit: Callable[[str, Any], Any], key: str = "") -> Any:
    if "options" in key.split("."):
        return data
    if isinstance(data, Mapping):
        return {
            name: _rewrite(item, visit, f"{key}.{name}".lstrip(".")) for name, item in data.items()
        }
    if isinstance(data, list | tuple):
        return [_rewrite(item, visit, key) for item in data]
    return visit(key, data)


def _kind(key: str) -> str | None:
    *tables, name = key.split(".")
    if name == "model":
        return next((kind for kind in ("traffic", "mobility") if kind in tables), "fading")
    if key == "csi.predictor":
        return "predictors"
    kinds = {"controller": "controllers", "scripts": "scripts"}
    return kinds.get(tables[0] if tables else name)
