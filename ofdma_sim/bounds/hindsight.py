"""A bound on the delay cost, from prices on serving each user in each frame.

Let every bit pay its frame's price when it is delivered. Its cost plus that payment is at least
`least_costs`, and the payments of a period are at most the solver's bound with the prices as
weights. So for any prices and any controller,

    total cost  ≥  Σ arrivals · least costs  -  Σ the periods' bounds

The search for good prices decides only how tight that is.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..scenario.load import ScenarioLike, load_scenario, with_seed
from ..scenario.schema import Scenario, present_users, ticks, traffic_of
from ..simulation.foresight import Course, check_size, course_of
from ..support.arrays import Floats, Ints
from ..support.errors import InputError, errors_about
from .demand import Demand, demand_of, least_costs, most_queued

_WINDOW_FRAMES = 250, 2000  # at first, and at most
_MAX_PENALTY = 1e7  # frames, in the search for prices alone
_REFUSAL = "There is no hindsight bound"


@dataclass(frozen=True, eq=False)
class Hindsight:
    """What `hindsight` returns."""

    bound_ms: float
    """No controller's `delay_cost_ms` is lower on this run."""
    prices: Floats
    """[blocks, U]: what serving a bit is worth, in frames of delay; a block's mean."""
    fractional_ms: float
    """The cost of a schedule that may share a block among allocations, and drop any bit that could
    be dropped. Without drops, no prices give a higher bound than this."""


def hindsight(
    scenario: ScenarioLike,
    seed: int | None = None,
    *,
    progress: Callable[[int, int], None] | None = None,
) -> Hindsight:
    """Bound the delay cost of a run, knowing all its channels and arrivals in advance.

    Args:
        scenario: anything `load_scenario` takes.
        seed: by default the scenario's.
        progress: called now and then with the work done and the work in all.

    Returns:
        An object whose `bound_ms` no controller's `delay_cost_ms` can go below. Its `prices`,
            [blocks, U], say what serving a bit is worth, in frames of delay. Its `fractional_ms`
            is the cost of the best schedule that may share a block among allocations.

    Raises:
        InputError: a buffer is always full, no bit arrives, a script depends on the controller, or
            the run is too large.
    """
    scenario = with_seed(load_scenario(scenario), seed)
    blocks, frames_per_block = scenario.blocks, scenario.system.frames_per_block
    report = progress or (lambda done, total: None)
    with errors_about(_REFUSAL):
        _check_keys(scenario)
        course = course_of(scenario, lambda done: report(done // 10, blocks + blocks // 10))
        _check_buffers(course)
        demand = demand_of(scenario, course)
        if not (arrived := demand.arrivals.sum()):
            raise InputError("no bits arrive, so there is no delay to bound.")
    prices, value, cost = _find_prices(
        scenario,
        course,
        demand,
        lambda frame: report(blocks // 10 + frame // frames_per_block, blocks + blocks // 10),
    )
    counted = demand.arrivals > 0

    def paid(prices: Floats) -> float:
        return float(demand.arrivals[counted] @ least_costs(demand, prices)[counted])

    bound = max(paid(prices) * (1 - 1e-9) - value, paid(0 * prices) * (1 - 1e-9))  # less rounding
    in_ms = scenario.system.frame_ms / float(arrived)
    by_block = prices.reshape(blocks, frames_per_block, -1).mean(axis=1)
    return Hindsight(bound * in_ms, by_block, float(cost + arrived) * in_ms)


def check_boundable(scenario: Scenario) -> None:
    """Refuse, before any long work, most of what `hindsight` would."""
    with errors_about(_REFUSAL):
        _check_keys(scenario)
        if scenario.scripts or scenario.events:
            _check_buffers(course_of(scenario, lambda done: None))


def _check_keys(scenario: Scenario) -> None:
    check_size(scenario)
    if not (scenario.scripts or scenario.events):
        for user in present_users(scenario):
            if traffic_of(scenario, user).model == "full-buffer":
                raise _always_full(user)


def _check_buffers(course: Course) -> None:
    full, queued = np.isinf(course.arrivals), np.isfinite(course.arrivals) & (course.arrivals > 0)
    for user in np.flatnonzero(full.any(axis=0) & ~queued.any(axis=0)):
        raise _always_full(user)


def _always_full(user: object) -> InputError:
    return InputError(
        f"the buffer of user {user} is always full, so its bits have no delay. "
        'Set traffic.model, such as "poisson".'
    )


def _period_starts(scenario: Scenario) -> Ints:
    """The frames at which the channel or the allocation may change, and last the run's length."""
    system = scenario.system
    starts = np.arange(scenario.blocks + 1) * system.frames_per_block
    late = (
        -(-ticks(scenario.control.latency_ms) // ticks(system.frame_ms)) % system.frames_per_block
    )
    return np.union1d(starts, starts[:-1] + late)


def _find_prices(
    scenario: Scenario, course: Course, demand: Demand, progress: Callable[[int], None]
) -> tuple[Floats, float, float]:
    """The prices, the sum of the periods' bounds at them, and the fractional schedule's cost.

    A period with capacity to spare has no price, and what comes after it has no bearing on what
    came before. So each window is kept up to its last such period. One without any is doubled, and
    at the longest its first half is kept.
    """
    from .programme import Window, best_schedule  # HiGHS and SciPy take long to import

    starts, frames = _period_starts(scenario), len(demand.arrivals)
    periods = [course.blocks[block] for block in starts[:-1] // scenario.system.frames_per_block]
    # A bit that cannot be dropped gets a penalty above any delay.
    penalty = np.where(np.isinf(demand.penalty), frames + 2, demand.penalty.clip(max=_MAX_PENALTY))
    ceiling = most_queued(demand)
    prices, value, cost = np.zeros(demand.arrivals.shape), 0.0, 0.0
    first, carried, length = 0, np.zeros(scenario.users.count), _WINDOW_FRAMES[0]
    while first < len(periods):
        progress(int(starts[first]))
        end = min(
            max(int(np.searchsorted(starts, starts[first] + length)), first + 2), len(periods)
        )
        part, own_starts = (
            slice(starts[first], starts[end]),
            starts[first : end + 1] - starts[first],
        )
        arrivals = demand.arrivals[part].copy()
        arrivals[0] += carried
        window = Window(
            periods[first:end],
            own_starts,
            arrivals,
            penalty[part],
            ceiling[part],
            frames - part.stop,
        )
        schedule = best_schedule(window)

        kept = end - first
        if end < len(periods):
            spare = np.flatnonzero(
                np.add.reduceat(schedule.prices, own_starts[:-1]).sum(axis=1) == 0
            )
            if spare.size and (spare[-1] + 1) * 4 >= kept:
                kept, length = int(spare[-1]) + 1, _WINDOW_FRAMES[0]
            elif length < _WINDOW_FRAMES[1]:
                length *= 2
                continue
            else:
                kept //= 2
        stop = own_starts[kept]
        prices[part][:stop], carried = schedule.prices[:stop], schedule.queued[stop - 1]
        value += schedule.values[:kept].sum()
        cost += schedule.costs[:stop].sum()
        first += kept
    progress(frames)
    return prices, float(value), cost
