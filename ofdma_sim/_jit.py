"""Compile functions with Numba: on first call, without the GIL, and cached where a disk allows."""

import contextlib
import functools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit, types, version_info
from numba.core.caching import FunctionCache, NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Flags, compile_extra
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, type_callable

Function = TypeVar("Function", bound=Callable[..., Any])

_KNOWN_NUMBA = version_info.short <= (0, 68)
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
    """Mark a function that only kernels call, and that neither creates nor returns an array.

    It counts no references, and its products and sums may be fused.
    """
    if not _KNOWN_NUMBA:
        return cast(Function, njit(**_OPTIONS, fastmath={"contract"})(function))
    _register_unoptimised(function)
    return function


def _register_unoptimised(function: Callable[..., Any]) -> None:
    """Let kernels call `function`, leaving LLVM's work on it until it is linked into one.

    `njit` would optimise it and emit its code again at every level of the calls above it, which
    doubles the time that small nested functions take to compile.
    """

    @functools.cache
    def translate(arguments: tuple[Any, ...]) -> Any:
        flags = Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model, flags.fastmath = False, "numpy", {"contract"}
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _LinkOnly(target.codegen(), function.__qualname__)
        return compile_extra(typing, target, function, arguments, None, flags, {}, library)

    @functools.wraps(function)
    def infer(*arguments: Any) -> Any:
        return translate(tuple(map(types.unliteral, arguments))).signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        translated = translate(tuple(signature.args))
        context.add_linking_libs([translated.library])
        return context.call_internal(builder, translated.fndesc, signature, arguments)

    type_callable(function)(lambda context: infer)
    lower_builtin(function, types.VarArg(types.Any))(call)


class _LinkOnly(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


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
