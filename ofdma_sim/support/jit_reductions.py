"""Steps of a sum or a minimum that the compiler may take in any order, and so vectorise.

Numba's `fastmath` would reorder all the arithmetic around them too. They also serve for updates in
place: `x[i] = y if y > x[i] else x[i]` compiles to a masked store, which is many times slower on
some processors than `x[i] = greater(x[i], y)`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

_Step = TypeVar("_Step", bound=Callable[..., Any])


def _compiled_as(emit: Callable[..., Any], number: Any = types.float64) -> Callable[[_Step], _Step]:
    def register(step: _Step) -> _Step:
        type_callable(step)(lambda context: lambda a, b: number)
        lower_builtin(step, number, number)(
            lambda context, builder, signature, operands: emit(builder, *operands)
        )
        return step

    return register


def _select(comparison: str) -> Callable[..., Any]:
    flags = "nnan", "nsz"
    return lambda builder, a, b: builder.select(
        builder.fcmp_ordered(comparison, a, b, flags=flags), a, b, flags=flags
    )


def _on_bits(emit: Callable[..., Any]) -> Callable[..., Any]:
    def as_floats(builder: Any, *operands: Any) -> Any:
        floats = (builder.bitcast(operand, ir.DoubleType()) for operand in operands)
        return builder.bitcast(emit(builder, *floats), ir.IntType(64))

    return as_floats


@_compiled_as(lambda builder, a, b: builder.fadd(a, b, flags=("reassoc",)))
def plus(total: float, term: float) -> float:
    return total + term


@_compiled_as(_select("<"))
def lesser(a: float, b: float) -> float:
    """Neither may be NaN."""
    return min(a, b)


@_compiled_as(_select(">"))
def greater(a: float, b: float) -> float:
    """Neither may be NaN."""
    return max(a, b)


@_compiled_as(_on_bits(_select("<")), types.int64)
def lesser_int(a: int, b: int) -> int:
    """For integers from 2⁵² to 2⁶³ − 2⁵³, which are in the order of the floats with their bits.

    Only AVX-512 has a minimum of int64.
    """
    return min(a, b)
