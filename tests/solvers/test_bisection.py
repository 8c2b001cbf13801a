import math

import numpy as np
import pytest
from allocation_helpers import (
    check_solution,
    enumerate_optimum,
    flat_gains,
    paper_system,
    small_system,
)
from running import peak_bytes

import ofdma_sim as ofdma
from ofdma_sim.model.protocols import PROTOCOLS
from ofdma_sim.solvers import bisection


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_it_brackets_the_optimum(protocol):
    rng = np.random.default_rng(12)
    for _ in range(60):
        system = small_system(rng, 3, 2)
        solution = ofdma.solve(*system, protocol, "bisection")
        check_solution(solution, *system, protocol, spends_all=False)
        optimum = enumerate_optimum(*system, protocol)
        assert solution.wsr * (1 - 1e-11) <= optimum <= solution.bound * (1 + 1e-11)


def test_it_halves_the_papers_interval_down_to_the_papers_tolerance():
    rng = np.random.default_rng(13)
    for _ in range(20):
        gains, weights, power = paper_system(rng, 32)
        solution = ofdma.solve(gains, weights, power, method="bisection")
        highest_price = 32 * weights.max() * math.log2(math.e) / power
        assert solution.iterations == math.ceil(math.log2(highest_price / 1e-6))
        assert solution.gap < 0.03


def test_it_leaves_power_unspent_where_there_is_a_duality_gap():
    solution = ofdma.solve(flat_gains(32, 6, [1], [6]), [1], 400, method="bisection")
    assert solution.allocation.relay_pairs == 32
    assert solution.allocation.total_power < 300 and solution.gap > 0.1


def test_it_ends_where_the_tolerance_is_finer_than_float64():
    system = flat_gains(2, 6e20, [1e20], [6e20]), [1], 1e-20
    check_solution(ofdma.solve(*system, method="bisection"), *system, "proposed", spends_all=False)


@pytest.mark.parametrize("table_bytes", [0, 2**27])
def test_memory_is_capped_and_the_answer_stays(monkeypatch, table_bytes):
    system = paper_system(np.random.default_rng(14), 48, 20, users=100)
    whole = ofdma.solve(*system, method="bisection")
    monkeypatch.setattr(bisection, "MAX_TABLE_BYTES", table_bytes)
    monkeypatch.setattr(bisection, "BLOCK_ENTRIES", 3 * 48**2)
    in_blocks = ofdma.solve(*system, method="bisection")
    peak = peak_bytes(lambda: ofdma.solve(*system, method="bisection"))
    assert in_blocks == whole
    assert (peak < 8 * 100 * 48**2) == (table_bytes == 0)
