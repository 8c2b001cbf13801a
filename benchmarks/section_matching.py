"""The assignment kernel beside SciPy's and lap's, on the solver's own kind of matrix."""

from collections.abc import Callable

import lap
import numpy as np
from measure import duration, interleaved, table
from scipy.optimize import linear_sum_assignment
from systems import System, sample

import ofdma_sim as ofdma
from ofdma_sim.model.pair_gain import pair_gain
from ofdma_sim.solvers.pricing.matching import MATE, MAX_VALUE, PRICE, SIDE_ROWS, UNIT, match
from ofdma_sim.solvers.pricing.vectors import padded
from ofdma_sim.support.jit import kernel

CASES = [(32, 5, 20, 200), (128, 5, 20, 40), (273, 20, 30, 20), (1024, 20, 35, 4)]  # K, U, dB, N
LEVEL_STEP = 1.03  # a warm start has the prices of a level this much higher


@kernel
def _match(values: np.ndarray, rows: int, sides: np.ndarray, prices: np.ndarray) -> None:
    for j in range(len(prices)):
        sides[1, PRICE, j] = prices[j]
    match(values[0], rows, len(prices), values[1], sides)


def run() -> str:
    rows = []
    for subcarriers, users, power_db, count in CASES:
        solvers = [_solvers(system) for system in sample(count, subcarriers, users, power_db)]
        works = [lambda same=same: [call() for call in same] for same in zip(*solvers, strict=True)]
        rows.append((subcarriers, users, *(duration(t / count) for t in interleaved(*works))))
    return table(("K", "U", "kernel, cold", "kernel, warm", "SciPy", "lap"), rows)


def _solvers(system: System) -> list[Callable[[], object]]:
    """The four solvers on one matrix, each with its input prepared. Checks that they agree."""
    level = _water_level(system)
    surplus, earlier = _surplus(system, level), _surplus(system, level * LEVEL_STEP)
    scale = (MAX_VALUE // UNIT // 2) / max(surplus.max(), earlier.max(), 1e-9)
    size = len(surplus)
    sides, cold = np.empty((2, SIDE_ROWS, size), np.int64), np.zeros(size, np.int64)
    _match(*_as_integers(earlier, scale), sides, cold)
    warm = sides[1, PRICE].copy()
    values, rows = _as_integers(surplus, scale)

    # The libraries get only the rows and columns that have a surplus; lap needs them square.
    live = surplus[surplus.any(axis=1)]
    cost = -live[:, surplus.any(axis=0)]
    square = np.zeros((max(1, *cost.shape),) * 2)
    square[: cost.shape[0], : cost.shape[1]] = cost

    _match(values, rows, sides, warm)
    matched = np.flatnonzero(sides[0, MATE, :rows] >= 0)
    others = [-cost[linear_sum_assignment(cost)].sum(), -lap.lapjv(square)[0]]
    np.testing.assert_allclose(others, live[matched, sides[0, MATE, matched]].sum(), rtol=1e-9)
    return [
        lambda: _match(values, rows, sides, cold),
        lambda: _match(values, rows, sides, warm),
        lambda: linear_sum_assignment(cost),
        lambda: lap.lapjv(square, return_cost=False),
    ]


def _water_level(system: System) -> float:
    """(power + 1/gain) / weight, which is the same on every codeword of the optimum."""
    gains, weights, _ = system
    best = ofdma.solve(*system).allocation
    k = int(best.source_power_slot1.argmax())
    user, mate, power = best.user_slot1[k], best.partner[k], best.source_power_slot1[k]
    snr = power * (gains.su[user, k] if mate < 0 else gains.sr[k])
    if mate >= 0:
        power += best.source_power_slot2[mate] + best.relay_power[mate]
    return power * (1 + 1 / snr) / weights[user]


def _surplus(system: System, level: float) -> np.ndarray:
    def profit(weight: np.ndarray, gain: np.ndarray) -> np.ndarray:
        y = np.minimum(1 / (weight * gain * level), 1)
        return weight * (y - 1 - np.log(y))

    gains, weights, _ = system
    alone = profit(weights[:, None], gains.su).max(axis=0)
    apart = best = alone[:, None] + alone
    for weight, su, ru in zip(weights, gains.su, gains.ru, strict=True):
        best = np.maximum(best, profit(weight, pair_gain(gains.sr[:, None], su[:, None], su + ru)))
    return best - apart


def _as_integers(surplus: np.ndarray, scale: float) -> tuple[np.ndarray, int]:
    live = surplus[surplus.any(axis=1)]
    values = np.zeros((2, *[padded(len(surplus))] * 2), np.int64)
    values[0, : len(live), : len(surplus)] = np.ceil(live * scale).astype(np.int64) * UNIT
    return values, len(live)
