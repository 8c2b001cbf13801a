"""The best fractional schedule for a window of frames, by column generation.

A period is a run of frames with one channel and one allocation. A fractional schedule may share a
period among several allocations. The linear programme is, with a the arrivals,

    minimise  Σ queued + Σ (penalty - 1) · dropped
    so that   queued[t] - queued[t - 1] + dropped[t] + Σ share · rates  ≥  a[t]   for each user
              Σ share  ≤  1                                                       in each period

The duals of its first rows are the prices. Solving each period for them gives the allocations that
are worth adding, and shows how far the schedule can be from the best.
"""

from collections.abc import Sequence
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from ..simulation.world import Conditions
from ..support.arrays import Floats, Ints
from ..support.errors import SimulationError

_GAP = 3e-3  # of the window's cost
_MAX_ROUNDS = 60
_NO_PRICE = 1e-9


class Window(NamedTuple):
    """Arrays are [frames, U] but for `starts`; see `Demand`."""

    periods: Sequence[Conditions]
    starts: Ints
    """Each period's first frame, and last the window's length."""
    arrivals: Floats
    penalty: Floats
    most_queued: Floats
    frames_after: int
    """To the end of the run. A bit left queued is taken to wait for all of them."""


class Schedule(NamedTuple):
    prices: Floats
    values: Floats
    """By period: at those prices, no allocation serves bits worth more."""
    queued: Floats
    costs: Floats
    """By frame, beyond the one frame that every bit costs."""


def best_schedule(window: Window) -> Schedule:
    programme = _Programme(window)
    users, periods = window.arrivals.shape[1], len(window.periods)
    values, rates = np.zeros(periods), np.zeros((periods, users))
    solved_for = np.zeros((periods, users))

    def solve_periods(weights: Floats) -> Ints:
        """Those whose weights have changed; returns which they are."""
        changed = np.flatnonzero((np.abs(weights - solved_for) > _NO_PRICE).any(axis=1))
        for period in changed.tolist():
            if weights[period].any():
                solution = window.periods[period].solve(weights[period], None)
                values[period], rates[period] = solution.bound, solution.rates
            else:
                values[period] = rates[period] = 0.0
        solved_for[changed] = weights[changed]
        return changed

    # To begin with, each period serves alike the users whose bits arrive in it.
    arriving = np.add.reduceat(window.arrivals, window.starts[:-1]) > 0
    changed = solve_periods(arriving.astype(float))
    for _ in range(_MAX_ROUNDS):
        programme.add_allocations(changed, rates[changed])
        prices, worth, queued, dropped = programme.solve()
        weights = np.add.reduceat(prices, window.starts[:-1])
        solve_periods(weights)
        costs = (queued + (window.penalty - 1) * dropped).sum(axis=1)
        gains = (weights * rates).sum(axis=1) - worth
        if gains.clip(0).sum() <= _GAP * (costs.sum() + window.arrivals.sum()):
            break
        changed = np.flatnonzero(gains > 1e-6 * values)
    # Where a weight moved too little to solve again, the value is raised to cover the move.
    slack = np.divide(weights, solved_for, out=np.ones_like(weights), where=solved_for > 0)
    return Schedule(prices, values * slack.max(axis=1), queued, costs)


class _Programme:
    """Kept in HiGHS between rounds, so that each goes on from the basis of the last."""

    def __init__(self, window: Window) -> None:
        self._starts, self._shape = window.starts, window.arrivals.shape
        self._unit = window.arrivals.mean() or 1.0  # of bits, for the solver's tolerances
        users, entries, periods = self._shape[1], window.arrivals.size, len(window.periods)
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")
        arrivals = window.arrivals.ravel() / self._unit
        lower = np.append(arrivals, np.full(periods, -np.inf))
        upper = np.append(np.full(entries, np.inf), np.ones(periods))
        no_index = np.zeros(0, np.int32)
        highs.addRows(entries + periods, lower, upper, 0, no_index, no_index, np.zeros(0))

        waiting = np.ones(entries)
        waiting[-users:] += window.frames_after
        in_own_row = sparse.eye_array(entries + periods, entries)
        in_next_frame = sparse.vstack(
            [
                sparse.eye_array(entries + users, entries, k=-users).tocsr()[:entries],
                sparse.csr_array((periods, entries)),
            ]
        )
        self._add(waiting, window.most_queued.ravel() / self._unit, in_own_row - in_next_frame)
        self._add(window.penalty.ravel() - 1, arrivals, in_own_row)

    def add_allocations(self, periods: Ints, rates: Floats) -> None:
        """A column for each: its rates in every frame of its period, and its share of that."""
        (frames, users), count = self._shape, len(self._starts) - 1
        period_of = np.repeat(np.arange(count), np.diff(self._starts))
        column_of = np.full(count, -1)
        column_of[periods] = np.arange(len(periods))
        frame = np.flatnonzero(column_of[period_of] >= 0)
        column = column_of[period_of[frame]]
        rows = np.append(frame[:, None] * users + np.arange(users), frames * users + periods)
        columns = np.append(np.repeat(column, users), np.arange(len(periods)))
        values = np.append(np.minimum(rates[column] / self._unit, 1e9), np.ones(len(periods)))
        matrix = sparse.coo_array((values, (rows, columns)), (frames * users + count, len(periods)))
        self._add(np.zeros(len(periods)), np.full(len(periods), np.inf), matrix)

    def solve(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The prices, each period's worth at them so far, and the bits queued and dropped."""
        self._highs.run()
        if (status := self._highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise SimulationError(f"The hindsight programme was not solved: {status.name}.")
        solution, entries = self._highs.getSolution(), self._shape[0] * self._shape[1]
        duals = np.array(solution.row_dual)
        prices = np.where(duals[:entries] > 10 * _NO_PRICE, duals[:entries], 0.0).reshape(
            self._shape
        )
        queued, dropped = self._unit * np.reshape(
            solution.col_value[: 2 * entries], (2, *self._shape)
        )
        return prices, -self._unit * duals[entries:], queued, dropped

    def _add(self, costs: Floats, upper: Floats, matrix: "sparse.sparray") -> None:
        columns = matrix.tocsc()
        columns.eliminate_zeros()
        values = columns.nnz, columns.indptr[:-1], columns.indices, columns.data
        self._highs.addCols(len(costs), costs, np.zeros(len(costs)), upper, *values)
