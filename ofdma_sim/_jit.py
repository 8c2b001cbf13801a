"""Compile functions with Numba: on first call, without the GIL, and cached where a disk allows."""

import contextlib
import functools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache, NullCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Division follows IEEE 754 instead of raising, which also lets loops vectorise.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. Each new set of argument types compiles it again."""
    compiled = njit(**_OPTIONS)(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves functions as they are
        try:
            compiled._cache = _DiskCache(function)
        except (RuntimeError, OSError):  # no folder is writable
            compiled._cache = _NoCache()
    return cast(Function, compiled)


def subkernel(function: Function) -> Function:
    """Compile a function that only kernels call, and that neither creates nor returns an array.

    It has no Python wrapper and counts no references, so it compiles and runs faster. Its
    products and sums may be fused.
    """
    options = {"no_cpython_wrapper": True, "_nrt": False, "fastmath": {"contract"}}
    return cast(Function, njit(**_OPTIONS, **options)(function))


class _DiskCache(FunctionCache):
    """Numba's cache, outdated by an edit to any kernel in the folder, and never a cause to fail.

    Numba watches only the kernel's own file, although the machine code holds its callees too.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        folder = Path(function.__code__.co_filename).parent
        self._cache_file._source_stamp = (self._cache_file._source_stamp, _stamp(folder))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            loaded = super().load_overload(sig, target_context)
        except Exception:  # a damaged file can raise anything while it is unpickled
            loaded = None
            with contextlib.suppress(OSError):
                self.flush()
        if loaded is None:
            _announce("once for this installation")
        return loaded

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


class _NoCache(NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce("on every start, until NUMBA_CACHE_DIR names a writable folder")


@functools.cache
def _stamp(folder: Path) -> tuple[tuple[str, int, int], ...]:
    """Name, time and size of this file and of each file in `folder` that uses it."""
    sources = [path for path in sorted(folder.glob("*.py")) if b"_jit import" in path.read_bytes()]
    return tuple(
        (path.name, path.stat().st_mtime_ns, path.stat().st_size)
        for path in (Path(__file__), *sources)
    )


_announced = False


def _announce(when: str) -> None:
    global _announced
    if not _announced and sys.stderr is not None:
        _announced = True
        with contextlib.suppress(OSError, ValueError):  # standard error is closed
            print(f"ofdma-sim: compiling kernels ({when}) ...", file=sys.stderr, flush=True)
