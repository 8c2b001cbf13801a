"""A bound on the geometric mean of the throughputs, from one price for each user.

Whatever the prices, the bits that a block delivers are worth at most the solver's bound with the
prices as weights. So every controller's rates x obey

    prices · x  ≤  the sum of the blocks' bounds

and the best geometric mean within that one budget is a bound. The search for good prices decides
only how tight it is.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from ..scenario.load import ScenarioLike, load_scenario, with_seed
from ..scenario.schema import Scenario, block_bits, deadline_frames, guarantee_of, traffic_of
from ..simulation.foresight import Course, check_size, course_of, spells_of
from ..simulation.world import Conditions
from ..solvers.solution import Solution
from ..support.arrays import Floats
from ..support.errors import InputError, errors_about

_REFUSAL = "There is no fairness bound"
_ROUNDING = 1e-8  # also that which the check of the power budget lets pass

# Of the search for prices.
_PASSES, _LEAST_SOLVES = 5, 600
_TOLERANCE = 0.02
_STIFFNESS = 4.0  # a total that misses its claim by 1% moves the price by so many percent at once
_DRIFT = 4.0  # and in each pass, the stake by so many times that
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class FairnessBound:
    """What `fairness_bound` returns."""

    bound_mbps: float
    """No controller that meets the guarantees has a higher `geometric_mean_mbps` on this run.
    It is 0 if they are `infeasible`."""
    prices: Floats
    """[U]: what a bit for each user is worth; the highest is 1. They are the best fixed weights."""
    costs: Floats
    """[U]: the share of all that the cell can carry, at those prices, that each guarantee takes."""

    @property
    def infeasible(self) -> bool:
        """Whether the prices prove that no controller can meet all the guarantees."""
        return bool(self.costs.sum() > 1)

    @property
    def costliest(self) -> list[int]:
        """The users whose guarantees cost anything, from the dearest down."""
        return [int(user) for user in np.argsort(-self.costs, kind="stable") if self.costs[user]]


class _Claims(NamedTuple):
    """Each is [U], for the time after the warm-up. A total is a rate summed over the blocks."""

    shares: Floats
    """Of the geometric mean's exponent."""
    blocks_present: Floats
    least: Floats
    """The total that the guarantee promises."""
    most: Floats
    """The total that there is to deliver."""


def fairness_bound(
    scenario: ScenarioLike,
    seed: int | None = None,
    *,
    progress: Callable[[int, int], None] | None = None,
) -> FairnessBound:
    """Bound the geometric mean of the users' throughputs, knowing a whole run in advance.

    Args:
        scenario: anything `load_scenario` takes.
        seed: by default the scenario's.
        progress: called now and then with the work done and the work in all.

    Returns:
        An object whose `bound_mbps` no controller's `geometric_mean_mbps` can pass while it meets
            the guarantees. Its `prices`, [U], are the best fixed weights. Its `costs`, [U], are
            the shares of the cell that the guarantees take, and `costliest` lists the users by
            them. `infeasible` says that they add up to more than 1, so that no controller can
            meet the guarantees; the bound is then 0.

    Raises:
        InputError: no user has a weight, a script depends on the controller, or the run is too
            large.
    """
    scenario = with_seed(load_scenario(scenario), seed)
    blocks, warmup = scenario.blocks, scenario.warmup_blocks
    passes = max(_PASSES, -(-_LEAST_SOLVES // (blocks - warmup)))
    first_solved = 0 if _frames_held_over(scenario) else warmup
    work = blocks + passes * (blocks - warmup) + blocks - first_solved
    report, steps = progress or (lambda done, total: None), count(blocks + 1)

    def solve(block: Conditions, prices: Floats, tolerance: float | None) -> Solution:
        if not (done := next(steps)) % 64 or done == work:
            report(done, work)
        return block.solve(prices, tolerance)

    with errors_about(_REFUSAL):
        check_size(scenario)
        course = course_of(scenario, lambda done: report(done, work))
        claims = _claims_of(scenario, course)
    tolerance = scenario.control.tolerance
    rough = max(tolerance or 0, _TOLERANCE)
    prices = _find_prices(
        course.blocks[warmup:], claims, passes, lambda block, at: solve(block, at, rough).rates
    )
    worth = [solve(block, prices, tolerance).bound for block in course.blocks[first_solved:]]
    before, after = np.split(worth, [warmup - first_solved])
    budget = max((after.sum() + _held_over(scenario, before)) * (1 + _ROUNDING), 1e-200)

    costs = prices * claims.least / budget
    rate = 0.0 if costs.sum() > 1 else _best_mean(claims, prices / budget)
    mbps = rate * block_bits(scenario.system) / scenario.system.block_ms / 1000
    return FairnessBound(mbps, prices, costs)


def check_fairness_boundable(scenario: Scenario) -> None:
    """Refuse, before any long work, most of what `fairness_bound` would."""
    with errors_about(_REFUSAL):
        check_size(scenario)
        if scenario.scripts:
            _claims_of(scenario, course_of(scenario, lambda done: None))


def _frames_held_over(scenario: Scenario) -> int:
    """The most frames of the warm-up that can have fed transport blocks decoded after it."""
    if scenario.link.coding != "ldpc":
        return 0
    return scenario.users.count * scenario.harq.processes * (scenario.harq.transmissions - 1)


def _held_over(scenario: Scenario, worth: Floats) -> float:
    """What those frames are worth at most, given the worth of the warm-up's blocks."""
    frames_per_block = scenario.system.frames_per_block
    dearest_first = np.repeat(np.sort(worth)[::-1] / frames_per_block, frames_per_block)
    return float(dearest_first[: _frames_held_over(scenario)].sum())


def _claims_of(scenario: Scenario, course: Course) -> _Claims:
    system, users, warmup = scenario.system, range(scenario.users.count), scenario.warmup_blocks
    blocks = course.blocks[warmup:]
    weights = np.sum([block.weights for block in blocks], axis=0)
    if not weights.any():
        raise InputError("no user has a weight above 0 after the warm-up.")

    firsts, lengths = spells_of(blocks)
    mbps = [[guarantee_of(first.settings, user) for user in users] for first in firsts]
    promised = np.repeat(mbps, lengths, axis=0) * 1000 * system.block_ms
    arrived = course.arrivals.reshape(scenario.blocks, -1, len(users)).sum(axis=1)[warmup:]
    full = np.isinf(arrived)
    least = promised.sum(axis=0, where=full) + np.minimum(
        promised.sum(axis=0, where=~full), arrived.sum(axis=0, where=~full)
    )
    most = arrived.sum(axis=0) + [_left_by_warmup(scenario, course, user) for user in users]
    present = np.dot(lengths, [first.active for first in firsts])
    bits = block_bits(system)
    return _Claims(weights / weights.sum(), present, least / bits, most / bits)


def _left_by_warmup(scenario: Scenario, course: Course, user: int) -> float:
    """The most bits that a controller can have kept back for the user."""
    system, warmup = scenario.system, scenario.warmup_blocks
    arrivals = course.arrivals[: warmup * system.frames_per_block, user]
    full = np.isinf(arrivals)
    if _frames_held_over(scenario) and full.any():
        return np.inf  # a transport block's bits from a full buffer are in no queue
    if full.all():
        return 0.0
    traffic = [traffic_of(first.settings, user) for first in spells_of(course.blocks[:warmup])[0]]
    alive = int(np.clip(deadline_frames(traffic[-1], system) - 1, 0, len(arrivals)))
    room = max(8 * (each.buffer_bytes or np.inf) for each in traffic)
    return min(np.where(full, 0, arrivals)[len(arrivals) - alive :].sum(), room)


def _best_mean(claims: _Claims, prices: Floats) -> float:
    """The highest geometric mean of rates whose totals meet the claims and cost at most 1.

    This is the Lagrange dual, which is a bound at any multiplier, however well that is found.
    """
    shares, present, least, most = claims
    counted = shares > 0
    if not most[counted].all():
        return 0.0

    def totals(multiplier: float) -> Floats:
        return np.clip(shares / (multiplier * prices), least, most)

    low, high = -200.0, 50.0  # the multiplier's logarithm
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if prices @ totals(np.exp(middle)) > 1 else (low, middle)
    best = totals(np.exp(high))
    utility = shares[counted] @ np.log(best[counted] / present[counted])
    return float(np.exp(utility + np.exp(high) * (1 - prices @ best)) * (1 + _ROUNDING))


def _find_prices(
    blocks: Sequence[Conditions],
    claims: _Claims,
    passes: int,
    rates_at: Callable[[Conditions, Floats], Floats],
) -> Floats:
    """Improve a schedule for the whole run, a block at a time, and average the prices that did it.

    A user's price is its stake over its total. The stake is its share of the exponent, but rises
    while the total is under the guarantee, and falls while it is over what arrived. All of these
    are kept as logarithms.
    """
    shares = np.log(claims.shares.clip(_TINY))
    least, most = np.log(np.maximum([claims.least, claims.most], 1e-300))
    stakes = np.where(claims.least > 0, shares.clip(-np.log(len(shares))), shares)
    rates, totals = np.zeros((len(blocks), len(shares))), np.zeros(len(shares))
    rng, drift = np.random.default_rng(0), min(_DRIFT / len(blocks), 0.1)
    mean_prices = np.zeros((passes, len(shares)))
    for number in range(passes):
        # Later steps shrink faster, or equal blocks would make the prices swing.
        step = min(2 / (2 + number), 4 / (1 + number) ** 2)
        for seen, block in enumerate(rng.permutation(len(blocks)).tolist()):
            share_seen = 1 if number else (seen + 1) / len(blocks)
            total = np.log(np.maximum(totals, _TINY) / share_seen)
            up_to_least = np.maximum(shares - stakes, _STIFFNESS * (least - total))
            change = np.minimum(up_to_least, _STIFFNESS * (most - total)).clip(-2, 2)
            prices = stakes + change - total
            stakes += drift * change
            move = step * (rates_at(blocks[block], np.exp(prices - prices.max())) - rates[block])
            rates[block] += move
            totals += move
            mean_prices[number] += prices / len(blocks)
    settled = mean_prices[passes * 3 // 5 :].mean(axis=0)
    return np.exp((settled - settled.max()).clip(-60))
