"""A digest of a user's code that is alike in every process, as no pickle is.

It covers the source of the callable and of the user's functions and classes that it names, and the
plain values that they hold. So comments, and other functions in the same file, do not change it.
"""

import ast
import hashlib
import inspect
import linecache
import sys
from collections.abc import Iterator, Mapping
from functools import lru_cache, partial
from pathlib import Path, PurePath
from types import FunctionType
from typing import Any

import cloudpickle
import numpy as np

from ..support.errors import is_users_file
from ..support.plugins import Code, name_of

_DEPTH = 3  # of values within values
_FUNCTIONS = ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda


def digest(content: str | bytes) -> str:
    data = content.encode(errors="replace") if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()[:16]


def fingerprint(code: Code, found: object) -> str:
    """Of what `code` is or names, which is `found`, and of any file that it was read from."""
    walk = _Walk()
    parts = [walk.describe(found, _DEPTH)]
    if isinstance(code, str):
        walk.names.add(code.rpartition(":")[2].partition(".")[0])
        module = sys.modules.get(code.rpartition(":")[0])
        for file in (*code.split(":"), getattr(module, "__file__", None) or ""):
            if Path(file).is_file():
                parts += (
                    _assignments(file, walk.names) if file.endswith(".py") else [_file_digest(file)]
                )
    return digest("".join(parts))


def is_users_module(name: str | None) -> bool:
    module = sys.modules.get(name or "")
    file = getattr(module, "__file__", None)
    return name == "__main__" or module is None or bool(file and is_users_file(file))


class _Walk:
    def __init__(self) -> None:
        self.names: set[str] = set()
        """The global names that the user's functions use."""
        self._visited: set[object] = set()

    def describe(self, item: Any, depth: int) -> str:
        if isinstance(item, str | bytes | int | float | complex | np.generic | PurePath | None):
            return repr(item)
        if isinstance(item, np.ndarray) and item.dtype != object:
            return digest(item.tobytes())
        if inspect.ismodule(item):
            return ""
        if isinstance(item, FunctionType | type) and is_users_module(item.__module__):
            if item in self._visited:
                return item.__name__
            self._visited.add(item)
            parts = _members(item) if isinstance(item, type) else self._of_function(item)
            return digest(",".join(self.describe(part, _DEPTH) for part in parts))
        if depth == 0:
            return ""
        texts = [self.describe(part, depth - 1) for part in _parts(item)]
        return digest(",".join(sorted(texts) if isinstance(item, set | frozenset) else texts))

    def _of_function(self, function: FunctionType) -> list[Any]:
        names = sorted(set(_names_in(function.__code__)) & function.__globals__.keys())
        self.names.update(names)
        return [
            _source(function),
            *(function.__defaults__ or ()),
            function.__kwdefaults__,
            *inspect.getclosurevars(function).nonlocals.values(),
            *(function.__globals__[name] for name in names),
        ]


def _parts(item: Any) -> list[Any]:
    if isinstance(item, list | tuple | set | frozenset):
        return list(item)
    if isinstance(item, Mapping):
        return [*item, *item.values()]
    if isinstance(item, partial):
        return [item.func, *item.args, *item.keywords, *item.keywords.values()]
    if inspect.ismethod(item):
        return [item.__func__, item.__self__]
    if isinstance(item, property):
        return [item.fget]
    if isinstance(item, type) or inspect.isbuiltin(item):
        return [name_of(item)]
    if inspect.isfunction(item):
        return [name_of(item), *inspect.getclosurevars(item).nonlocals.values()]
    if inspect.getattr_static(item, "__wrapped__", None):  # as by a cache, or by Numba
        return [item.__wrapped__]
    if callable(getattr(item, "state_dict", None)) and hasattr(item, "parameters"):  # PyTorch
        return [type(item), *(tensor.cpu().numpy() for tensor in item.state_dict().values())]
    slots = (name for base in type(item).__mro__ for name in getattr(base, "__slots__", ()))
    held = [getattr(item, name, None) for name in slots if not name.startswith("__")]
    return [type(item), *held, *getattr(item, "__dict__", {}).values()]


def _members(cls: type) -> list[Any]:
    members = (
        part for name, part in vars(cls).items() if not name.startswith("__") or callable(part)
    )
    return [cls.__name__, *cls.__bases__, *members]


def _names_in(code: Any) -> Iterator[str]:
    yield from code.co_names
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _names_in(inner)


def _source(function: FunctionType) -> str | bytes:
    """Not `inspect.getsource`, which gives the whole line of a lambda, with the call around it."""
    code = function.__code__
    found = [
        ast.unparse(node)
        for node in ast.walk(_syntax_tree(code.co_filename))
        if isinstance(node, _FUNCTIONS)
        and getattr(node, "name", "<lambda>") == code.co_name
        and [*getattr(node, "decorator_list", ()), node][0].lineno == code.co_firstlineno
    ]
    return "".join(found) or cloudpickle.dumps(code)  # one typed at a prompt has no source


def _assignments(file: str, names: set[str]) -> list[str]:
    """What a file does with those names as it loads: it may make values that hide their state."""
    return [
        ast.unparse(statement)
        for statement in _syntax_tree(file).body
        if isinstance(statement, ast.Assign | ast.AnnAssign)
        and any(
            isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) and node.id in names
            for node in ast.walk(statement)
        )
    ]


def _syntax_tree(file: str) -> ast.Module:
    linecache.checkcache(file)
    return _parsed("".join(linecache.getlines(file)))


@lru_cache(maxsize=16)
def _parsed(source: str) -> ast.Module:
    try:
        return ast.parse(source)
    except SyntaxError:
        return ast.Module([], [])


def _file_digest(file: str) -> str:
    with Path(file).open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
