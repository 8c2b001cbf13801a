"""The keys of a scenario that name code."""

from collections.abc import Callable, Mapping
from typing import Any

from ..support.plugins import Code

Visitor = Callable[[str, str, Code], Code]


def rewrite_code(data: Any, visit: Visitor, key: str = "") -> Any:
    """Plain data with each piece of code replaced by `visit(kind, key, code)`."""
    if "options" in key.split("."):
        return data
    if isinstance(data, Mapping):
        return {
            name: rewrite_code(item, visit, f"{key}.{name}".lstrip("."))
            for name, item in data.items()
        }
    if isinstance(data, list | tuple):
        return [rewrite_code(item, visit, key) for item in data]
    kind = _kind(key)
    return visit(kind, key, data) if kind and (isinstance(data, str) or callable(data)) else data


def _kind(key: str) -> str | None:
    *tables, name = key.split(".")
    if name == "model":
        return next((kind for kind in ("traffic", "mobility") if kind in tables), "fading")
    if key == "csi.predictor":
        return "predictors"
    kinds = {"controller": "controllers", "scripts": "scripts"}
    return kinds.get(tables[0] if tables else name)
