"""A scenario as plain data."""

from collections.abc import Mapping
from typing import Any

from ..support.plugins import name_of
from ..traces.trace import Trace
from .fields import UNSET, Table, noted

TRACE_IN_MEMORY = "<Trace>"
_EMPTY: tuple[Any, ...] = (None, [], {})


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
