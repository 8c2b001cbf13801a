"""The hand-written parts that stand in for library routines, against those routines."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from ofdma_sim.solvers.pricing.matching import (
    COLUMNS,
    MATE,
    MAX_VALUE,
    PRICE,
    ROWS,
    SIDE_ROWS,
    UNIT,
    match,
)
from ofdma_sim.solvers.pricing.profit import log, log1p
from ofdma_sim.support.jit import kernel

TOP = MAX_VALUE // UNIT


@kernel
def run_match(values, rows, sides):
    match(values[0], rows, sides.shape[2], values[1], sides)


@kernel
def run_logs(x, out):
    for i in range(len(x)):
        out[0, i], out[1, i] = log(x[i]), log1p(x[i])


MATRICES = {
    "random": lambda rng, n, m: rng.integers(0, 2**40, (n, m)),
    "ties": lambda rng, n, m: rng.integers(0, 3, (n, m)),
    "equal": lambda rng, n, m: np.full((n, m), rng.integers(0, 2)),
    "sparse": lambda rng, n, m: rng.integers(0, 50, (n, m)) * (rng.random((n, m)) < 0.1),
    "monge": lambda rng, n, m: np.outer(rng.integers(0, 99, n), rng.integers(0, 99, m)),
    "largest": lambda rng, n, m: rng.choice([0, 1, TOP - 1, TOP], (n, m)),
}


@pytest.mark.parametrize("kind", MATRICES)
@pytest.mark.parametrize("guessed", [False, True])
def test_matching_equals_scipys_and_its_prices_prove_it(kind, guessed):
    rng = np.random.default_rng(4)
    for _ in range(200):
        columns = int(rng.integers(1, 50))
        rows = int(rng.integers(0, columns + 1))
        matrix = MATRICES[kind](rng, rows, columns)
        values = rng.integers(0, TOP, (2, 56, 56)) * UNIT
        values[0, :rows, :columns] = matrix * UNIT
        sides = rng.integers(-9, 9, (2, SIDE_ROWS, columns))
        sides[COLUMNS, PRICE] = rng.integers(0, matrix.max(initial=1) + 1, columns) * UNIT * guessed
        run_match(values, rows, sides)

        matched = np.flatnonzero(sides[ROWS, MATE, :rows] >= 0)
        mates, price = sides[ROWS, MATE, matched], sides[COLUMNS, PRICE] // UNIT
        total = matrix[matched, mates].sum()
        assert len(set(mates)) == len(mates)
        assert total == matrix[linear_sum_assignment(matrix, maximize=True)].sum()
        assert price.min() >= 0
        assert total == price.sum() + (matrix - price).max(axis=1, initial=0).sum()


def test_logarithms_are_accurate_to_a_few_units_in_the_last_place():
    rng = np.random.default_rng(5)
    near_one = 1 + np.outer([-1, 1], 10 ** rng.uniform(-16, -0.1, 10**4)).ravel()
    x = np.concatenate([10 ** rng.uniform(-300, 300, 10**4), rng.uniform(0.5, 2, 10**4), near_one])
    out = np.empty((2, x.size))
    run_logs(x, out)
    np.testing.assert_allclose(out, [np.log(x), np.log1p(x)], rtol=1e-15)
