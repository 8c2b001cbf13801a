"""Solve a stack of systems on all cores.

The work runs in ordinary threads over kernels that release the GIL. They end with the call, so a
later fork is safe, which it is not after Numba's own parallel loops.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ..model.allocation import wrap_allocation
from ..model.checks import check_powers, check_range, real_array
from ..model.gains import checked_links, stack_links, wrap_gains
from ..model.protocols import ProtocolName, traits_of
from ..support.arrays import Floats, Ints
from ..support.errors import InputError
from ..support.jit import kernel
from .dual.search import NO_BOX, SOLVED, new_plans, search
from .solution import Solution
from .solve import GAP, Method, check_method, refine, solve

_CHUNK_ENTRIES = 2**21  # K²·U summed over a chunk: some milliseconds of work


def solve_batch(
    sr: ArrayLike,
    su: ArrayLike,
    ru: ArrayLike,
    weights: ArrayLike,
    power: ArrayLike,
    protocol: ProtocolName = "proposed",
    method: Method = "fast",
    *,
    node_limit: int | None = None,
    workers: int | None = None,
) -> list[Solution]:
    """`solve` for each of N systems, with the same results, in parallel.

    Args:
        sr: gains from source to relay, [N, K].
        su: gains from source to users, [N, U, K].
        ru: gains from relay to users, [N, U, K].
        weights: [N, U], or [U] for all systems.
        power: [N], or one budget for all systems.
        workers: the number of threads; by default one for each core this process may use.

    Raises:
        InputError: an argument is malformed or out of range. Nothing is solved then.
    """
    traits_of(protocol)
    check_method(method, node_limit)
    threads = _thread_count(workers)
    sr, su, ru = checked_links(sr, su, ru, stacked=True)
    systems, users, subcarriers = su.shape
    weights = _per_system("weights", weights, (systems, users))
    power = _per_system("power", power, (systems,))
    check_range("weights", weights)
    check_powers(power)
    size = min(_CHUNK_ENTRIES // (users * subcarriers**2), systems // (4 * threads), 1024)
    size = 1 if method == "bisection" else max(size, 1)

    def solve_chunk(start: int) -> list[Solution]:
        part = slice(start, start + size)
        links = stack_links(sr[part], su[part], ru[part])
        return _solve_stack(
            links, weights[part].copy(), power[part].copy(), protocol, method, node_limit
        )

    with ThreadPoolExecutor(threads) as pool:
        chunks = pool.map(solve_chunk, range(0, systems, size))
        return [solution for chunk in chunks for solution in chunk]


def _solve_stack(
    links: Floats,
    weights: Floats,
    power: Floats,
    protocol: ProtocolName,
    method: Method,
    node_limit: int | None,
) -> list[Solution]:
    if method == "bisection":
        systems = zip(map(wrap_gains, links), weights, power.tolist(), strict=True)
        return [solve(*system, protocol, method) for system in systems]
    shape = (len(links), 3, links.shape[2])
    indices, powers = np.empty(shape, np.int64), np.empty(shape)
    counts, rates = np.empty((2, len(links)), np.int64), np.empty((2, len(links)))
    work = NO_BOX, *new_plans(links.shape[2])
    _search_each(links, weights, power, traits_of(protocol), *work, indices, powers, counts, rates)
    (status, levels), (wsr, bound) = counts, rates
    allocations = map(wrap_allocation, indices, powers)
    found = list(map(Solution, wsr.tolist(), bound.tolist(), levels.tolist(), allocations))
    for n in np.flatnonzero((status != SOLVED) | (bound - wsr > GAP[method] * bound)):
        system = wrap_gains(links[n]), weights[n], float(power[n])
        found[n] = refine(*system, protocol, method, node_limit, status[n], found[n])
    return found


@kernel
def _search_each(
    links: Floats,
    weights: Floats,
    power: Floats,
    traits: int,
    box: Ints,
    plans: Ints,
    codewords: Floats,
    indices: Ints,
    powers: Floats,
    counts: Ints,
    rates: Floats,
) -> None:
    for n in range(len(links)):
        counts[0, n], rates[0, n], rates[1, n], counts[1, n], _ = search(
            links[n],
            weights[n],
            power[n],
            traits,
            box,
            -1.0,
            plans,
            codewords,
            indices[n],
            powers[n],
        )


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
