"""Faster compiling and safer caching than Numba's public interface offers. See `jit`."""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import types
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Flags, compile_extra
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.extending import lower_builtin, type_callable

from .compiling import in_turn

_MOST_BLOCKS_INLINED = 40

# Numba compiles a helper such as the complex product once, with its first caller's options. Fused
# ones are kept apart, or a kernel's last digits would depend on what was compiled before it.
_fused_helpers: dict[Any, Any] = {}


def register_subkernel(function: Callable[..., Any], inline: bool, allocates: bool) -> None:
    """Let kernels call `function`, and leave LLVM's work on it until it is linked into one.

    `njit` would optimise it, and emit its machine code, again at every level of the calls above.
    """

    @functools.cache
    def translate(arguments: tuple[Any, ...]) -> Any:
        flags: Any = Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt = allocates  # one that only borrows its arrays need not count references
        flags.error_model, flags.fastmath = "numpy", {"contract"}
        typing = cpu_target.typing_context
        target = cpu_target.target_context.subtarget(cached_internal_func=_fused_helpers)
        library = _LinkOnly(target.codegen(), function.__qualname__)
        library.inline = inline
        return compile_extra(typing, target, function, arguments, None, flags, {}, library)

    @functools.wraps(function)
    def infer(*arguments: Any) -> Any:
        return translate(tuple(map(types.unliteral, arguments))).signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        translated = translate(tuple(signature.args))
        callees = dict.fromkeys(translated.library._linking_libraries)
        context.add_linking_libs([translated.library, *callees])
        _keep_private(context.active_code_library)
        return context.call_internal(builder, translated.fndesc, signature, arguments)

    type_callable(function)(lambda context: infer)
    lower_builtin(function, types.VarArg(types.Any))(call)


def _keep_private(library: Any) -> None:
    """Have a kernel's library mark the functions that it links in as its own.

    LLVM may then drop their unused arguments, of which a named tuple of arrays has hundreds.
    """

    def optimise() -> None:
        for function in library._final_module.functions:
            if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                function.linkage = "internal"
        type(library)._optimize_final_module(library)

    if not isinstance(library, _LinkOnly):
        library._optimize_final_module = optimise


class _LinkOnly(JITCodeLibrary):
    """LLVM code that is neither optimised nor turned into machine code on its own."""

    inline = False

    def add_ir_module(self, module: Any) -> None:
        """Keep a large function apart: one vast kernel takes longer to compile, and is no faster.

        It is marked before LLVM parses it, as llvmlite before 0.48 cannot mark a parsed function.
        """
        for function in module.functions:
            if function.blocks and self.inline:
                function.attributes.add("alwaysinline")
            elif len(function.blocks) > _MOST_BLOCKS_INLINED:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def finalize(self) -> None:
        """Leave its callees for the kernel to link, once, and not again at each level of calls."""
        self._finalized = True

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


def enable_caching(compiled: Any) -> None:
    """Cache a kernel on disk. Of the processes that miss it together, only one compiles it."""
    cache = compiled._cache = _Cache(compiled.py_func)
    lock_file = Path(cache.cache_path, f"{compiled.py_func.__qualname__}.lock")
    load_or_compile = compiled.compile

    def compile_in_turn(signature: Any) -> Any:
        if cache.holds(signature, compiled.targetctx):
            return load_or_compile(signature)
        with global_compiler_lock, in_turn(lock_file):  # in this order, in every thread
            return load_or_compile(signature)

    compiled.compile = compile_in_turn


class _Cache(FunctionCache):
    """Numba's disk cache, quicker to load from, and never fatal."""

    def holds(self, sig: Any, target_context: Any) -> bool:
        try:
            return self._index_key(sig, target_context.codegen()) in self._cache_file._load_index()
        except Exception:
            return False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # The base class first imports all that a compilation might need, SciPy among it.
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # a damaged file can raise anything while it is unpickled
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk
            super().save_overload(sig, data)
