"""Finds code by name: built in, an entry point, `module:attr` or `file.py:attr`."""

import hashlib
import importlib
import importlib.util
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from .errors import InputError, describe, suggest

Code = str | Callable[..., Any]

_FILE_MODULE_PREFIX = "_ofdma_file_"
_searched: set[Path] = set()


def _in_module(module: str, *names: str) -> dict[str, str]:
    return {name: f"ofdma_sim.{module}:{name.replace('-', '_')}" for name in names}


# Named, not imported, so that a misspelt name is reported before Numba loads.
BUILT_IN = {
    "controllers": _in_module(
        "control.optimal", "optimal", "optimal-shannon", "bisection", "bp1", "bp2", "direct"
    )
    | _in_module("control.heuristics", "greedy", "round-robin", "random")
    | _in_module("control.schedulers", "proportional-fair", "max-weight", "queue-aware")
    | _in_module("control.delay_rules", "m-lwdf", "exp-rule", "log-rule", "earliest-deadline"),
    "predictors": _in_module("link.prediction", "wiener"),
    "traffic": _in_module(
        "simulation.traffic", "full-buffer", "constant", "poisson", "on-off", "periodic", "file"
    ),
    "mobility": _in_module("simulation.movement", "still", "line", "waypoints", "random-waypoint"),
}


@cache
def registered(kind: str) -> dict[str, str]:
    """The `module:attr` behind each name of a kind: ours, then the group `ofdma_sim.<kind>`."""
    from importlib.metadata import entry_points

    names = dict(BUILT_IN.get(kind, {}))
    for entry in sorted(entry_points(group=f"ofdma_sim.{kind}"), key=lambda entry: entry.name):
        names.setdefault(folded_name(entry.name), entry.value)
    return names


def is_reference(name: object) -> bool:
    """Whether a name points at arbitrary code, as opposed to something installed."""
    return isinstance(name, str) and ":" in re.sub(r"^[A-Za-z]:[\\/]", "", name)  # a drive letter


def folded_name(name: str) -> str:
    """A name however it was typed: `Round_Robin` is `round-robin`. References stay as they are."""
    is_code = is_reference(name) or name.endswith(".py")
    return name if is_code else name.strip().casefold().replace("_", "-")


def locate(kind: str, name: str) -> str:
    """The `module:attr` for a name, without importing it."""
    if is_reference(name):
        return name
    typed, name = name, folded_name(name)
    if name in BUILT_IN.get(kind, ()):
        return BUILT_IN[kind][name]
    if name in registered(kind):
        return registered(kind)[name]
    if name.endswith(".py"):
        raise InputError(f"'{name}' names a file but nothing in it: write '{name}:function'.")
    hint = suggest(name, registered(kind)) if registered(kind) else ""
    if kind == "controllers" and "." in name and (prefixes := registered("controller_loaders")):
        hint = f"A saved agent's file takes a prefix: {', '.join(f'{p}:' for p in prefixes)}."
    what = kind.removesuffix("s") if kind.endswith("s") else f"{kind} model"
    raise InputError(
        f"There is no {what} '{typed}'. {hint} Your own is 'module:attr' or 'file.py:attr'."
    )


def find(kind: str, code: Code) -> Callable[..., Any]:
    """The callable that `code` is or names."""
    found = _load(locate(kind, code)) if isinstance(code, str) else code
    if not callable(found):
        raise InputError(f"{code!r} is a {type(found).__name__}; it must be callable.")
    return found


def name_of(code: Code) -> str:
    """A name for records. `find` takes it back if the callable is at a module's top level."""
    if isinstance(code, str):
        return code
    named: Any = code if hasattr(code, "__qualname__") else type(code)
    module = str(named.__module__)
    if module.startswith(_FILE_MODULE_PREFIX) and module in sys.modules:
        module = str(sys.modules[module].__file__)
    return f"{module}:{named.__qualname__}" + ("" if named is code else "(...)")


@contextmanager
def blamed(role: str, code: Code) -> Iterator[None]:
    """Turn any failure within into an error that names the user's code."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise InputError(f"{role} {name_of(code)}: {describe(error)}") from error


def anchored(reference: str, folder: Path) -> str:
    """The reference with its file, if that is in `folder`, made absolute."""
    file, _, attribute = reference.rpartition(":")
    if file.endswith(".py") and (folder / file).is_file():
        return f"{(folder / file).resolve()}:{attribute}"
    return reference


def import_file(path: Path) -> ModuleType:
    """Run a Python file as a module, once for each content that it has."""
    import cloudpickle

    path = path.expanduser().resolve()
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    digest = hashlib.sha256(bytes(path) + path.read_bytes()).hexdigest()[:16]
    name = _FILE_MODULE_PREFIX + digest
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec and spec.loader
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        _search_in(path.parent)
        try:
            spec.loader.exec_module(module)
            _check_neighbours(path.parent)
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise InputError(f"{path} failed to load: {describe(error)}") from error
        cloudpickle.register_pickle_by_value(module)  # workers need not have the file
    return sys.modules[name]


def _load(reference: str) -> Any:
    where, _, attribute = reference.rpartition(":")
    if attribute.endswith((")", ">")) or "<locals>" in attribute:
        raise InputError(f"'{reference}' was made inside a program, so it must be passed in again.")
    found: Any = import_file(Path(where)) if where.endswith(".py") else _import_module(where)
    for part in attribute.split("."):
        if not hasattr(found, part):
            public = [name for name in dir(found) if not name.startswith("_")]
            raise InputError(f"{where} has no '{attribute}'. {suggest(part, public)}")
        found = getattr(found, part)
    return found


def _import_module(name: str) -> ModuleType:
    if not name.startswith("ofdma_"):
        _search_in(Path.cwd())  # a console script leaves it off the path
    try:
        return importlib.import_module(name)
    except (Exception, SystemExit) as error:
        raise InputError(f"Module '{name}' failed to import: {describe(error)}") from error


def _check_neighbours(folder: Path) -> None:
    """Python holds one module of a name, so a folder's copy would get the original's helpers."""
    for own in folder.glob("*.py"):
        used = Path(getattr(sys.modules.get(own.stem), "__file__", None) or own)
        if used.parent in _searched and used.is_file() and used.read_bytes() != own.read_bytes():
            raise InputError(f"{own} and {used} cannot both be imported. Rename one of them.")


def _search_in(folder: Path) -> None:
    _searched.add(folder)
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
