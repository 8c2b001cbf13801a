"""Makes a scenario's own code travel with it, and tells when that code has changed."""

import hashlib
import inspect
import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from ..control.lookup import load_controller
from ..scenario.code import rewrite_code
from ..scenario.plain import as_data
from ..scenario.schema import Scenario
from ..support.errors import is_users_file
from ..support.plugins import Code, find, is_reference, name_of

_DEPTH = 4


class Luggage:
    """Loads each piece of code that scenarios name, once."""

    def __init__(self, by_value: bool) -> None:
        self._by_value = by_value
        self._loaded: dict[tuple[str, Any], tuple[Code, str]] = {}

    def packed(self, scenario: Scenario) -> tuple[Scenario, str]:
        """The scenario with callables in place of references, and a digest of them."""
        digests = []

        def load(kind: str, key: str, code: Code) -> Code:
            if isinstance(code, str) and not is_reference(code):
                return code
            name = kind, code if isinstance(code, str) else id(code)
            if name not in self._loaded:
                self._loaded[name] = self._load(kind, code)
            digests.append(self._loaded[name][1])
            return self._loaded[name][0]

        data = rewrite_code(as_data(scenario), load)
        if not digests:
            return scenario, ""
        return Scenario.model_validate(data), digest("".join(digests).encode())

    def _load(self, kind: str, code: Code) -> tuple[Code, str]:
        found = load_controller(code) if kind == "controllers" else find(kind, code)
        name = getattr(getattr(found, "func", found), "__module__", "")
        file = getattr(sys.modules[name], "__file__", "") if _is_users_module(name) else ""
        if file and self._by_value:
            cloudpickle.register_pickle_by_value(sys.modules[name])
        text = _essence(found, _DEPTH)
        if isinstance(code, str):
            files = [*code.split(":"), file]
            text += "".join(
                file_digest(Path(name)) for name in files if name and Path(name).is_file()
            )
        return found, digest(text.encode())


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _essence(item: Any, depth: int) -> str:
    """A callable's code and the plain values it holds, alike in every process, as no pickle is."""
    if isinstance(item, str | bytes | int | float | np.generic | None):
        return repr(item)
    if isinstance(item, np.ndarray) and item.dtype != object:
        return digest(item.tobytes())
    if inspect.iscode(item):
        return item.co_code.hex() + _essence([*item.co_names, *item.co_consts], depth + 1)
    if depth == 0 or inspect.ismodule(item):
        return ""
    return ",".join(_essence(part, depth - 1) for part in _parts(item))


def _parts(item: Any) -> list[Any]:
    if isinstance(item, list | tuple):
        return list(item)
    if isinstance(item, Mapping):
        return list(item.values())
    if isinstance(item, partial):
        return [item.func, *item.args, item.keywords]
    if inspect.ismethod(item):
        return [item.__func__, item.__self__]
    if inspect.isfunction(item):
        if not _is_users_module(item.__module__):
            return [name_of(item), *inspect.getclosurevars(item).nonlocals.values()]
        named = inspect.getclosurevars(item)
        return [
            item.__code__,
            item.__defaults__,
            item.__kwdefaults__,
            named.nonlocals,
            named.globals,
        ]
    if isinstance(item, type):
        own = (base for base in item.__mro__ if _is_users_module(base.__module__))
        members = (member for base in own for member in vars(base).items())
        return [
            name_of(item),
            *(part for name, part in members if name[0] != "_" or callable(part)),
        ]
    if callable(getattr(item, "state_dict", None)) and hasattr(item, "parameters"):  # PyTorch
        return [type(item), *(tensor.cpu().numpy() for tensor in item.state_dict().values())]
    slots = (name for base in type(item).__mro__ for name in getattr(base, "__slots__", ()))
    held = [getattr(item, name, None) for name in slots if not name.startswith("__")]
    return [type(item), *held, *getattr(item, "__dict__", {}).values()]


def _is_users_module(name: str | None) -> bool:
    file = getattr(sys.modules.get(name or ""), "__file__", None)
    return name == "__main__" or bool(file and is_users_file(file))
