"""Solve a stack of systems on all cores.

The work runs in ordinary threads over kernels that release the GIL. They end with the call, so a
later fork is safe, which it is not after Numba's own parallel loops.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model.allocation import wrap_allocation
from ..model.checks import check_powers, check_range, real_array
from ..model.constraints import checked_constraints
from ..model.gains import checked_links, wrap_gains
from ..model.links import LinkRows, rows_of, stack_links
from ..model.protocols import ProtocolName, traits_of
from ..model.rates import Rates, rate_table
from ..support.arrays import Floats, Ints
from ..support.errors import InputError
from ..support.jit import kernel
from .branch import Effort
from .dual.relaxation import refine
from .dual.search import NO_ENDS, TIED, search, wide_flag
from .pricing.problem import UNRESTRICTED
from .solution import Solution
from .solve import Method, checked_effort, solve_checked

_CHUNK_ENTRIES = 2**21  # K²·U summed over a chunk: some milliseconds of work
_MAX_CHUNK = 1024  # systems, beyond which a chunk saves no more calls
_CHUNKS_A_THREAD = 4  # at least, so that the threads end at about the same time


def solve_batch(
    sr: ArrayLike,
    su: ArrayLike,
    ru: ArrayLike,
    weights: ArrayLike,
    power: ArrayLike | None = None,
    protocol: ProtocolName = "proposed",
    method: Method = "fast",
    *,
    node_limit: int | None = None,
    workers: int | None = None,
    source_limit: ArrayLike | None = None,
    relay_limit: ArrayLike | None = None,
    rates: Rates = "shannon",
    max_rates: ArrayLike | None = None,
    tolerance: float | None = None,
) -> list[Solution]:
    """`solve` for each of N systems, with the same results, in parallel.

    Args:
        sr: gains from source to relay, [N, K].
        su: gains from source to users, [N, U, K].
        ru: gains from relay to users, [N, U, K].
        weights: [N, U], or [U] for all systems.
        power: [N], or one budget for all systems.
        source_limit: likewise.
        relay_limit: likewise.
        max_rates: [N, U], or [U] for all systems.
        workers: the number of threads; by default one for each core this process may use.

    Raises:
        InputError: an argument is malformed or out of range. Nothing is solved then.
    """
    traits_of(protocol)
    table = rate_table(rates)
    effort = checked_effort(method, node_limit, tolerance)
    threads = _thread_count(workers)
    sr, su, ru = checked_links(sr, su, ru, stacked=True)
    systems, users, subcarriers = su.shape
    weights = _per_system("weights", weights, (systems, users))
    check_range("weights", weights)
    budgets = _each("power", power, (systems,))
    plain = power is not None and source_limit is relay_limit is table is max_rates is None
    if plain:
        check_powers(budgets)
    if not plain or method == "bisection":
        sources = _each("source_limit", source_limit, (systems,))
        relays = _each("relay_limit", relay_limit, (systems,))
        caps = _each("max_rates", max_rates, (systems, users))
        constraints = [
            checked_constraints(protocol, budgets[n], sources[n], relays[n], table).for_users(
                users, caps[n]
            )
            for n in range(systems)
        ]
    size = min(_CHUNK_ENTRIES // (users * subcarriers**2), systems // (_CHUNKS_A_THREAD * threads))
    size = 1 if method == "bisection" else min(max(size, 1), _MAX_CHUNK)

    def solve_chunk(start: int) -> list[Solution]:
        part = slice(start, start + size)
        links = stack_links(sr[part], su[part], ru[part])
        if plain and method != "bisection":
            return _solve_stack(links, weights[part].copy(), budgets[part].copy(), protocol, effort)
        chunk = zip(map(wrap_gains, links), weights[part].copy(), constraints[part], strict=True)
        return [solve_checked(gains, w, limits, effort) for gains, w, limits in chunk]

    with ThreadPoolExecutor(threads) as pool:
        chunks = pool.map(solve_chunk, range(0, systems, size))
        return [solution for chunk in chunks for solution in chunk]


def _solve_stack(
    links: Floats, weights: Floats, power: Floats, protocol: ProtocolName, effort: Effort
) -> list[Solution]:
    """Solve the paper's problem for many systems in one kernel, which does without the GIL."""
    count, rows, traits = len(links), rows_of(links), traits_of(protocol)
    shape, wide = (count, 3, rows.subcarriers), wide_flag(rows.subcarriers, traits)
    indices, powers, rates = np.empty(shape, np.int64), np.empty(shape), np.empty(weights.shape)
    (status, levels), (wsr, bound) = np.empty((2, count), np.int64), np.empty((2, count))
    shared = rows, traits, wide, UNRESTRICTED, -1.0, effort.tolerance, NO_ENDS
    _search_each(
        links, weights, power, shared, indices, powers, rates, (status, wsr, bound, levels)
    )
    allocations = map(wrap_allocation, indices, powers)
    found = list(map(Solution, wsr.tolist(), bound.tolist(), levels.tolist(), allocations, rates))
    for n in np.flatnonzero((status > TIED) | (bound - wsr > effort.gap * bound)):
        system = links[n], weights[n], float(power[n])
        found[n] = refine(*system, protocol, effort, status[n], found[n])
    return found


@kernel
def _search_each(
    links: Floats,
    weights: Floats,
    power: Floats,
    shared: tuple[LinkRows, int, bool | None, Ints, float, float, Floats],
    indices: Ints,
    powers: Floats,
    rates: Floats,
    results: tuple[Ints, Floats, Floats, Ints],
) -> None:
    status, wsr, bound, levels = results
    for n in range(len(links)):
        status[n], wsr[n], bound[n], levels[n] = search(
            links[n], weights[n], power[n], *shared, indices[n], powers[n], rates[n]
        )


def _each(name: str, values: ArrayLike | None, shape: tuple[int, ...]) -> Any:
    """One of `values` for each system, or None for each."""
    return [None] * shape[0] if values is None else _per_system(name, values, shape)


def _per_system(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = real_array(name, values)
    if array.shape not in (shape, shape[1:]):
        shared = f"shape {shape[1:]}" if shape[1:] else "be one number"
        raise InputError(
            f"{name} must have shape {shape}, or {shared} for all systems, not {array.shape}."
        )
    return np.broadcast_to(array, shape)


def _thread_count(workers: int | None) -> int:
    if workers is None:
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1
    if not isinstance(workers, Integral) or workers < 1:
        raise InputError(f"workers must be an integer of at least 1, not {workers!r}.")
    return int(workers)
