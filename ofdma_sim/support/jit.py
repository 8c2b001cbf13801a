"""Compile functions with Numba: on first call, without the GIL, and cached where a disk allows.

The short cuts in `jit_internals` lean on Numba's private classes, so they are taken only with
releases that they were tested on. With a later one, kernels compile and load more slowly.
"""

import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import config, njit, version_info

from .compiling import notice, without_garbage_collection

Function = TypeVar("Function", bound=Callable[..., Any])

_TESTED_NUMBA = version_info.short <= (0, 68)
if _TESTED_NUMBA:
    from . import jit_internals

# Division follows IEEE 754 instead of raising, which also lets loops vectorise.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_fingerprints: dict[str, str] = {}  # by module


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. Each new set of argument types compiles it again."""
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _interpreted(function)
    # Numba names the cache's files after the function, and itself watches only that one's file.
    function.__qualname__ += f"_{_fingerprint(function.__module__)}"
    compiled: Any = njit(**_OPTIONS)(function)
    try:
        if _TESTED_NUMBA:
            jit_internals.enable_caching(compiled)
        else:
            compiled.enable_caching()
        notice.when[compiled] = "once for this installation"
    except (RuntimeError, OSError):  # no folder is writable
        notice.when[compiled] = "on every start, until NUMBA_CACHE_DIR names a writable folder"
    compiled.compile = without_garbage_collection()(compiled.compile)
    return cast(Function, compiled)


def subkernel(function: Function, inline: bool = False, allocates: bool = False) -> Function:
    """Mark a function that only kernels call, and that neither creates nor returns an array.

    Its products and sums may be fused.
    """
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _interpreted(function)
    _fingerprint(function.__module__)
    if not _TESTED_NUMBA:
        return cast(Function, njit(**_OPTIONS)(function))
    jit_internals.register_subkernel(function, inline, allocates)
    return function


def inlined(function: Function) -> Function:
    """A subkernel called so often that passing its arguments would take much of its time."""
    return subkernel(function, inline=True)


def allocating(function: Function) -> Function:
    """A subkernel that does create or return arrays, as for a workspace."""
    return subkernel(function, allocates=True)


def can_cache() -> bool:
    """Whether any folder for compiled kernels is writable."""
    try:
        njit(cache=True)(can_cache)
    except (RuntimeError, OSError):
        return False
    return True


def _fingerprint(module: str) -> str:
    """A digest of a module's text, and of the kernels and constants that it has imported."""
    if module not in _fingerprints:
        names = vars(sys.modules[module])
        files = names["__file__"], *sorted(Path(__file__).parent.glob("jit*.py"))
        digest = hashlib.sha256(b"".join(Path(file).read_bytes() for file in files))
        for item in names.values():
            if isinstance(item, int | float | tuple | np.ndarray):
                digest.update(
                    item.tobytes() if isinstance(item, np.ndarray) else repr(item).encode()
                )
            elif callable(item):  # a kernel, or a named tuple's class
                origin = _fingerprints.get(getattr(item, "__module__", ""), "")
                digest.update(f"{origin}{getattr(item, '_fields', '')}".encode())
        _fingerprints[module] = digest.hexdigest()[:10]
    return _fingerprints[module]


def _interpreted(function: Function) -> Function:
    """For debugging: with NumPy's floats, which divide by zero as compiled code does."""

    def as_numpy(item: Any) -> Any:
        return np.float64(item) if type(item) is float else item

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            result = function(*map(as_numpy, arguments))
        return tuple(map(as_numpy, result)) if type(result) is tuple else as_numpy(result)

    return cast(Function, call)
