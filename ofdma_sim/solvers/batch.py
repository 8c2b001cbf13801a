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
from ..model.links import LinkRows, rows_for, stack_links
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

_CHUNK_ENTRIES = 2**22  # K² times the links, summed over a chunk: some milliseconds of work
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
        sr: gains from source to relay, [N, K], or [N, R, K] for R relays.
        su: gains from source to users, [N, U, K].
        ru: gains from relay to users, [N, U, K], or [N, R, U, K].
        weights: [N, U], or [U] for all systems.
        power: [N], or one budget for all systems.
        source_limit: likewise.
        relay_limit: likewise, for every relay alike. For each relay, it is [N, R] or [1, R].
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
    (systems, users, subcarriers), rows = su.shape, rows_for(su, ru)
    weights = _per_system("weights", weights, (systems, users))
    check_range("weights", weights)
    budgets = _each("power", power, (systems,))
    plain = power is not None and source_limit is relay_limit is table is max_rates is None
    if plain:
        check_powers(budgets)
    if not plain or method == "bisection":
        sources = _each("source_limit", source_limit, (systems,))
        relays = _relay_limits(relay_limit, systems, rows.relays)
        caps = _each("max_rates", max_rates, (systems, users))
        constraints = [
            checked_constraints(
                protocol, budgets[n], sources[n], relays[n], table, rows.relays
            ).for_users(users, caps[n])
            for n in range(systems)
        ]
    size = min(_CHUNK_ENTRIES // (rows.size * subcarriers), systems // (_CHUNKS_A_THREAD * threads))
    size = 1 if method == "bisection" else min(max(size, 1), _MAX_CHUNK)

    def solve_chunk(start: int) -> list[Solution]:
        part = slice(start, start + size)
        links = stack_links(sr[part], su[part], ru[part])
        if plain and method != "bisection":
            own = weights[part].copy(), budgets[part].copy()
            return _solve_stack(links, rows, *own, protocol, effort)
        chunk = zip(links, weights[part].copy(), constraints[part], strict=True)
        return [solve_checked(wrap_gains(each, rows), w, c, effort) for each, w, c in chunk]

    with ThreadPoolExecutor(threads) as pool:
        chunks = pool.map(solve_chunk, range(0, systems, size))
        return [solution for chunk in chunks for solution in chunk]


def _solve_stack(
    links: Floats,
    rows: LinkRows,
    weights: Floats,
    power: Floats,
    protocol: ProtocolName,
    effort: Effort,
) -> list[Solution]:
    """Solve the paper's problem for many systems in one kernel, which does without the GIL."""
    count, traits = len(links), traits_of(protocol)
    shape, wide = (count, 3, rows.subcarriers), wide_flag(rows.subcarriers, traits)
    indices, powers, rates = np.empty(shape, np.int64), np.empty(shape), np.empty(weights.shape)
    (status, levels), (wsr, bound) = np.empty((2, count), np.int64), np.empty((2, count))
    shared = (*rows,), traits, wide, UNRESTRICTED, -1.0, effort.tolerance, NO_ENDS
    relay, results = np.empty((count, rows.subcarriers), np.int64), (status, wsr, bound, levels)
    _search_each(links, weights, power, shared, indices, relay, powers, rates, results)
    allocations = map(wrap_allocation, indices, powers, relay)
    found = list(map(Solution, wsr.tolist(), bound.tolist(), levels.tolist(), allocations, rates))
    for n in np.flatnonzero((status > TIED) | (bound - wsr > effort.gap * bound)):
        system = wrap_gains(links[n], rows), weights[n], float(power[n])
        found[n] = refine(*system, protocol, effort, status[n], found[n])
    return found


@kernel
def _search_each(
    links: Floats,
    weights: Floats,
    power: Floats,
    shared: tuple[tuple[int, ...], int, bool | None, Ints, float, float, Floats],
    indices: Ints,
    relay: Ints,
    powers: Floats,
    rates: Floats,
    results: tuple[Ints, Floats, Floats, Ints],
) -> None:
    status, wsr, bound, levels = results
    for n in range(len(links)):
        status[n], wsr[n], bound[n], levels[n] = search(
            links[n], weights[n], power[n], *shared, indices[n], relay[n], powers[n], rates[n]
        )


def _relay_limits(limits: ArrayLike | None, systems: int, relays: int) -> Any:
    """One axis is always that of the systems, so that N = R leaves no doubt."""
    if limits is None:
        return [None] * systems
    array = real_array("relay_limit", limits)
    if array.shape in ((systems, relays), (1, relays)):
        return np.broadcast_to(array, (systems, relays))
    if relays > 1 and array.shape not in ((), (systems,)):
        raise InputError(
            f"relay_limit must be one number, or have shape {(systems,)} for each system, or "
            f"{(1, relays)} or {(systems, relays)} for each relay, not {array.shape}."
        )
    return _per_system("relay_limit", array, (systems,))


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
