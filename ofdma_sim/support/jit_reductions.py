"""Steps of a sum or a minimum that the compiler may take in any order, and so vectorise.

Numba's `fastmath` would reorder all the arithmetic around them too.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import lower_builtin, type_callable

_Step = Callable[[float, float], float]


def _compiled_as(emit: Callable[..., Any]) -> Callable[[_Step], _Step]:
    def register(step: _Step) -> _Step:
        type_callable(step)(lambda context: lambda a, b: types.float64)
        lower_builtin(step, types.float64, types.float64)(
            lambda context, builder, signature, operands: emit(builder, *operands)
        )
        return step

    return register


def _select(comparison: str) -> Callable[..., Any]:
    flags = "nnan", "nsz"
    return lambda builder, a, b: builder.select(
        builder.fcmp_ordered(comparison, a, b, flags=flags), a, b, flags=flags
    )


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
