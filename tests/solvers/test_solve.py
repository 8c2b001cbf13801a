import math
import pickle

import numpy as np
import pytest
from allocation_helpers import (
    System,
    check_solution,
    enumerate_optimum,
    flat_gains,
    paper_system,
    small_system,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import ofdma_sim as ofdma
from ofdma_sim.model.protocols import PROTOCOLS
from ofdma_sim.solvers.dual.search import search
from ofdma_sim.solvers.solve import METHODS

ROUNDING = 1e-11  # of the enumeration


def from_links(links):
    users = len(links) // 2
    return ofdma.Gains(links[0], links[1 : users + 1], links[users + 1 :])


def check_against_enumeration(system, protocol):
    optimum = enumerate_optimum(*system, protocol)
    fast, exact = (ofdma.solve(*system, protocol, method) for method in ("fast", "exact"))
    for solution in (fast, exact):
        check_solution(solution, *system, protocol)
        assert solution.wsr * (1 - ROUNDING) <= optimum <= solution.bound * (1 + ROUNDING)
    assert fast.wsr >= optimum * (1 - 1e-3)
    assert exact.wsr >= optimum * (1 - 1e-9) and exact.gap < 1e-9


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(("subcarriers", "users"), [(1, 4), (2, 4), (3, 3), (4, 2)])
def test_against_enumeration_with_spread_weights(subcarriers, users, protocol):
    rng = np.random.default_rng(subcarriers)
    for _ in range(120):
        check_against_enumeration(small_system(rng, subcarriers, users), protocol)


@settings(max_examples=300)
@given(st.data(), st.integers(1, 3), st.integers(1, 3), st.sampled_from(list(PROTOCOLS)))
def test_against_enumeration_with_ties_and_zeros(data, subcarriers, users, protocol):
    few = st.sampled_from([0, 0.1, 1, 6, 30])
    links = data.draw(arrays(float, (1 + 2 * users, subcarriers), elements=few))
    weights = data.draw(arrays(float, users, elements=few))
    power = 10 ** data.draw(st.floats(-1, 3))
    check_against_enumeration(System(from_links(links), weights, power), protocol)


def test_the_papers_random_systems():
    rng = np.random.default_rng(0)
    systems = [paper_system(rng) for _ in range(10_000)]
    fast = [ofdma.solve(*system) for system in systems]
    assert max(solution.gap for solution in fast) <= 1e-3
    assert np.mean([solution.iterations for solution in fast]) <= 4

    unproven = [n for n, solution in enumerate(fast) if solution.gap >= 1e-9]
    assert unproven
    for n in unproven:
        exact = ofdma.solve(*systems[n], method="exact")
        check_solution(exact, *systems[n], "proposed")
        assert exact.gap < 1e-9
        assert fast[n].wsr <= exact.wsr <= exact.bound <= fast[n].bound


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_never_below_bisection_nor_above_its_bound(protocol):
    rng = np.random.default_rng(6)
    for n in range(80):
        system = paper_system(rng, 1 + n // 2) if n % 2 else small_system(rng, 1 + n // 4, 4)
        fast, published = (ofdma.solve(*system, protocol, m) for m in ("fast", "bisection"))
        check_solution(fast, *system, protocol)
        assert published.wsr * (1 - 1e-12) <= fast.wsr <= published.bound


def test_each_protocol_is_at_least_as_good_as_those_it_contains():
    rng = np.random.default_rng(7)
    for _ in range(100):
        system = paper_system(rng, 16)
        proposed, bp1, bp2, direct = (ofdma.solve(*system, p, "exact") for p in PROTOCOLS)
        assert proposed.bound >= bp1.wsr and bp1.bound >= max(bp2.wsr, direct.wsr)


def flat_optimum(subcarriers, pair_gain, power):
    """The best over the number of pairs, with su = 1 and equal weights, in closed form."""
    rates = []
    for pairs in range(subcarriers + 1):
        direct = 2 * (subcarriers - pairs)
        level = (power + pairs / pair_gain + direct) / (pairs + direct)
        if level >= 1:
            rates.append(pairs * math.log2(level * pair_gain) + direct * math.log2(level))
        else:
            rates.append(pairs * math.log2(1 + pair_gain * power / pairs))
    return max(rates) / 2


@pytest.mark.parametrize("users", [1, 4])
@pytest.mark.parametrize(
    ("protocol", "pair_gain"), [("proposed", 42 / 12), ("bp1", 36 / 11), ("bp2", 36 / 11)]
)
def test_flat_fading_mixes_the_modes(protocol, pair_gain, users):
    gains, weights = flat_gains(32, 6, [1] * users, [6] * users), np.ones(users)
    for power in 10 ** np.arange(1, 3.51, 0.025):
        best = flat_optimum(32, pair_gain, power)
        fast = ofdma.solve(gains, weights, power, protocol)
        check_solution(fast, gains, weights, power, protocol)
        assert fast.wsr >= best * (1 - 1e-3) and fast.bound >= best
        assert ofdma.solve(gains, weights, power, protocol, node_limit=1).wsr >= best * (1 - 1e-9)
        exact = ofdma.solve(gains, weights, power, protocol, "exact")
        assert exact.wsr == pytest.approx(best, rel=1e-9) and exact.gap < 1e-9


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_flat_fading_mixes_the_users(protocol):
    gains, weights = flat_gains(32, 50, [0.1, 8, 8], [0.5, 30, 30]), [3, 1, 1]
    for power in 10 ** np.arange(1, 4, 0.05):
        solution = ofdma.solve(gains, weights, power, protocol)
        check_solution(solution, gains, weights, power, protocol)
        assert solution.gap <= 1e-3


@pytest.mark.parametrize("ripple", [1e-15, 1e-9, 1e-3])
def test_nearly_flat_fading(ripple):
    rng = np.random.default_rng(16)
    links = flat_gains(32, 50, [0.01, 0.1], [0.5, 30])._links
    for power in 10 ** np.arange(1, 3.5, 0.05):
        gains = from_links(links * (1 + ripple * rng.uniform(-1, 1, links.shape)))
        solution = ofdma.solve(gains, [3, 1], power)
        check_solution(solution, gains, [3, 1], power, "proposed")
        assert solution.gap <= 1e-3


def test_at_the_node_limit_the_gap_is_true():
    gains, power = flat_gains(32, 6, [1], [6]), 10**2.6
    best = flat_optimum(32, 3.5, power)
    solutions = [ofdma.solve(gains, [1], power, method="exact", node_limit=n) for n in (1, 5, 999)]
    for solution in solutions:
        check_solution(solution, gains, [1], power, "proposed")
        assert solution.bound >= best
    assert solutions[0].gap >= solutions[1].gap > 1e-9 > solutions[2].gap
    assert solutions[0].iterations < solutions[1].iterations < solutions[2].iterations


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_units_do_not_matter(protocol):
    rng = np.random.default_rng(8)
    for _ in range(10):
        gains, weights, power = paper_system(rng, 16)
        wsr = ofdma.solve(gains, weights, power, protocol).wsr
        for c in 10.0 ** np.array([-90, -12, -6, 6, 12, 90]):
            scaled = ofdma.solve(from_links(gains._links * c), weights, power / c, protocol)
            assert scaled.wsr == pytest.approx(wsr, rel=1e-11)
            reweighted = ofdma.solve(gains, weights * c, power, protocol)
            assert reweighted.wsr / c == pytest.approx(wsr, rel=1e-11)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(
    ("gain", "weight", "power"), [(0, 1, 1), (1, 0, 1), (1, 1, 0), (-0.0, 1, 1), (1, -0.0, -0.0)]
)
def test_with_nothing_to_gain_nothing_is_sent(gain, weight, power, protocol, method):
    gains = flat_gains(3, gain, [gain] * 2, [gain] * 2)
    solution = ofdma.solve(gains, [weight] * 2, power, protocol, method)
    assert (solution.wsr, solution.bound, solution.gap) == (0, 0, 0)
    assert solution.allocation == ofdma.Allocation.idle(3)


def test_users_without_weight_or_channel_change_nothing():
    gains, weights, power = paper_system(np.random.default_rng(9), 32, 20)
    others = np.outer([0, 100], np.ones(32))
    more = ofdma.Gains(gains.sr, np.vstack([others, gains.su]), np.vstack([others, gains.ru]))
    solution = ofdma.solve(more, [1e20, 0, *weights], power)
    assert solution.wsr == pytest.approx(ofdma.solve(gains, weights, power).wsr, rel=1e-12)
    assert solution.gap < 1e-3


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("direct_link", [0, 1])
def test_from_the_lowest_snr_to_the_highest(protocol, direct_link):
    gains, weights, _ = paper_system(np.random.default_rng(10), 8)
    gains = ofdma.Gains(gains.sr, gains.su * direct_link, gains.ru)
    previous = 0.0
    for power in 10.0 ** np.arange(-100, 100):
        solution = ofdma.solve(gains, weights, power, protocol, "exact")
        check_solution(solution, gains, weights, power, protocol)
        assert solution.gap < 1e-9
        assert previous <= solution.wsr and (previous == 0 or solution.wsr <= 10.001 * previous)
        previous = solution.wsr


@pytest.mark.parametrize("protocol", ["proposed", "bp1", "bp2"])
@pytest.mark.parametrize("power", [1.0, 1e59])
@pytest.mark.parametrize(("sr", "ru"), [(1e-258, 4e65), (4e65, 1e-258), (1e100, 1e-300)])
def test_a_pair_of_hops_far_apart_has_the_rate_of_the_weaker(protocol, power, sr, ru):
    gains, weights = ofdma.Gains([sr], [[0]], [[ru]]), [1e90]
    expected = pytest.approx(1e90 * (power * min(sr, ru)) / math.log(4), rel=1e-12, abs=0)
    solution = ofdma.solve(gains, weights, power, protocol)
    check_solution(solution, gains, weights, power, protocol)
    assert solution.wsr == expected
    assert ofdma.score(gains, weights, solution.allocation) == expected


@settings(max_examples=200)
@given(st.data(), st.integers(1, 5), st.integers(1, 3), st.sampled_from(list(PROTOCOLS)))
def test_any_accepted_input_gives_a_valid_answer(data, subcarriers, users, protocol):
    anything = st.floats(0, 1e100) | st.integers(-320, 99).map(lambda n: 10.0**n)
    gains = from_links(data.draw(arrays(float, (1 + 2 * users, subcarriers), elements=anything)))
    weights = data.draw(arrays(float, users, elements=anything))
    power = 10.0 ** data.draw(st.integers(-99, 99))
    solutions = [ofdma.solve(gains, weights, power, protocol, method) for method in METHODS]
    for solution in solutions:
        check_solution(solution, gains, weights, power, protocol, spends_all=False)
        assert all(solution.wsr <= other.bound + 1e-200 for other in solutions)


@pytest.mark.parametrize("protocol", ["proposed", "bp1"])
def test_a_wide_carriers_short_cuts_lose_nothing(protocol, monkeypatch):
    rng = np.random.default_rng(12)
    systems = [paper_system(rng, int(rng.integers(96, 300)), users=8) for _ in range(40)]
    systems += [small_system(rng, int(rng.integers(96, 200)), 4) for _ in range(40)]
    wide = [ofdma.solve(*system, protocol) for system in systems]
    monkeypatch.setattr("ofdma_sim.solvers.dual.relaxation.wide_flag", lambda *_: None)
    for system, solution in zip(systems, wide, strict=True):
        check_solution(solution, *system, protocol)
        plain = ofdma.solve(*system, protocol)
        assert solution.bound == pytest.approx(plain.bound, rel=1e-10)
        assert solution.gap <= max(2 * plain.gap, 1e-6)


@pytest.mark.parametrize("flat", [False, True])
def test_a_large_system(flat):
    gains, weights, power = paper_system(np.random.default_rng(11), 1024, 35, users=20)
    if flat:
        gains = flat_gains(1024, 30, gains.su[:, 0], gains.ru[:, 0])
    solution = ofdma.solve(gains, weights, power)
    check_solution(solution, gains, weights, power, "proposed")
    assert solution.gap < 1e-6


def test_the_form_of_the_arguments_causes_no_second_compilation():
    gains = flat_gains(4, 6, [1, 2], [6, 5])
    read_only = np.ones(2)
    read_only.setflags(write=False)
    forms = [[1, 1], np.ones(2), read_only, np.ones(4)[::2], np.ones(2, np.float32)]
    ofdma.solve(gains, [1, 1], 40)
    compiled = len(search.signatures)
    powers = [40, 40.0, np.float32(40), np.int64(40), np.array(40.0)]
    solutions = [ofdma.solve(gains, w, p, method="exact") for w in forms for p in powers]
    assert all(solution == solutions[0] for solution in solutions)
    assert pickle.loads(pickle.dumps(solutions[0])) == solutions[0]
    assert len(search.signatures) == compiled


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gains": np.ones((3, 2))}, "gains must be a Gains"),
        ({"weights": np.array([1, np.nan])}, r"weights\[1\] is nan"),
        ({"weights": [np.inf, 1]}, r"weights\[0\] is inf"),
        ({"weights": [1, -2]}, r"weights\[1\] is -2"),
        ({"weights": [1, 1j]}, "weights must be real"),
        ({"weights": [1, 1, 1]}, r"weights must have shape \(2,\)"),
        ({"weights": 1}, r"weights must have shape \(2,\)"),
        ({"power": -3}, "power is -3.*decibels"),
        ({"power": math.nan}, "power is nan"),
        ({"power": math.inf}, "power is inf"),
        ({"power": 10**400}, "power must be"),
        ({"power": 1e-200}, "must be 0 or at least 1e-100"),
        ({"power": [1, 2]}, "power must be one number"),
        ({"power": "20"}, "power must hold real numbers"),
        ({"protocol": "BP1"}, "Did you mean 'bp1'"),
        ({"protocol": ["bp1"]}, "Unknown protocol"),
        ({"method": "exakt"}, "Did you mean 'exact'"),
        ({"node_limit": 0}, "node_limit"),
        ({"node_limit": 2.5}, "node_limit"),
    ],
)
def test_bad_input_is_refused(change, message, method):
    good = {"gains": flat_gains(2, 1, [1, 1], [1, 1]), "weights": [1, 1], "power": 1}
    with pytest.raises(ofdma.InputError, match=message):
        ofdma.solve(**good | {"method": method} | change)
