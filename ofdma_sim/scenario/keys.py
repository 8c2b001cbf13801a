"""Dotted keys such as `system.power_db`, over nested tables."""

import tomllib
from collections.abc import Mapping
from os import PathLike, fspath
from typing import Any

from ..support.errors import InputError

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
