import numpy as np
import pytest
from allocation_helpers import best_pair_gain, broken_rule, paper_system, snr_of, water_filled_wsr
from scipy.optimize import minimize

import ofdma_sim as ofdma
from ofdma_sim.model.pair_gain import pair_gain, second_hop
from ofdma_sim.model.protocols import PROTOCOLS
from ofdma_sim.solvers.water_fill import split


def random_indices(rng, subcarriers, users):
    partner = np.where(rng.random(subcarriers) < 0.5, rng.permutation(subcarriers), -1)
    first, second = rng.integers(-1, users, (2, subcarriers))
    partner[first < 0] = -1
    second[partner[partner >= 0]] = first[partner >= 0]
    return np.array([partner, first, second])


def codeword_gains(gains, indices, protocol):
    partner, first, _ = indices
    gain = gains.su[indices[1:], range(len(first))] * (indices[1:] >= 0)
    hop = gains.ru + gains.su * (protocol == "proposed")
    for k in np.flatnonzero(partner >= 0):
        user, mate = first[k], partner[k]
        gain[0, k] = best_pair_gain(gains.sr[k], gains.su[user, k], hop[user, mate])
        gain[1, mate] = 0
    return gain


@pytest.mark.parametrize("protocol", ["proposed", "bp1"])
def test_water_filling_meets_the_optimality_conditions(protocol):
    rng = np.random.default_rng(1)
    for _ in range(100):
        gains, weights, power = paper_system(rng, 16)
        indices = random_indices(rng, 16, 5)
        allocation = ofdma.water_fill(gains, weights, power, *indices, protocol)
        assert broken_rule(allocation, 16, 5, power, protocol) is None
        assert allocation.total_power == pytest.approx(power, rel=1e-13)

        weight, gain = weights[indices[1:]], codeword_gains(gains, indices, protocol)
        snr = snr_of(gains, allocation)
        marginal = weight * gain / (1 + snr)
        assert marginal[snr > 0] == pytest.approx(marginal.max(), rel=1e-10)
        best = water_filled_wsr(weight.ravel(), gain.ravel(), power)
        assert ofdma.score(gains, weights, allocation) == pytest.approx(best, rel=1e-10)


def test_a_general_optimiser_finds_the_same_powers():
    gains = ofdma.Gains([9, 1], [[1, 2], [2, 3]], [[1, 5], [1, 1]])

    def negated_wsr(x):  # the amplitudes of four places and the relay, then the pair's SNR
        return -np.log2([1 + x[5], 1 + 3 * x[1] ** 2, 1 + 2 * x[2] ** 2]) @ [1.5, 1, 1] / 2

    def slack(x):
        at_user = x[0] ** 2 + (2**0.5 * x[3] + 5**0.5 * x[4]) ** 2
        return [6 - x[:5] @ x[:5], 9 * x[0] ** 2 - x[5], at_user - x[5]]

    limits = {"type": "ineq", "fun": slack}
    found = minimize(negated_wsr, np.ones(6), constraints=limits, method="SLSQP", tol=1e-13)
    allocation = ofdma.water_fill(gains, [1.5, 1], 6, [1, -1], [0, 1], [1, 0])
    assert allocation._powers.ravel() == pytest.approx(np.insert(found.x[:5] ** 2, 4, 0), abs=1e-4)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_solvers_indices_give_its_rate(protocol):
    rng = np.random.default_rng(2)
    for _ in range(50):
        gains, weights, power = system = paper_system(rng)
        solution = ofdma.solve(*system, protocol)
        again = ofdma.water_fill(gains, weights, power, *solution.allocation._indices, protocol)
        assert ofdma.score(gains, weights, again) == pytest.approx(solution.wsr, rel=1e-13)


@pytest.mark.parametrize("power", [1e-100, 1e-30, 1e-16, 1e-8, 1e100])
def test_no_budget_is_lost_to_rounding(power):
    gains = ofdma.Gains([0, 0], [[3, 1]], [[0, 0]])
    allocation = ofdma.water_fill(gains, [1], power, [-1, -1], [0, 0], [0, 0])
    share = [0.25, 0.25] if power > 1 else [0.5, 0]
    assert allocation._powers[:2] / power == pytest.approx(np.array([share, share]), abs=1e-15)


def test_what_gets_no_power_becomes_idle():
    gains = ofdma.Gains([0.01, 1], [[0, 9]], [[1, 1]])
    allocation = ofdma.water_fill(gains, [1], 1, [0, -1], [0, 0], [0, -1])
    assert allocation == ofdma.Allocation([-1, -1], [-1, 0], [-1, -1], [0, 1], [0, 0], [0, 0])
    for weight, power in ((0, 1), (-0.0, 1), (1, 0), (1, -0.0)):
        nothing = ofdma.water_fill(gains, [weight], power, [0, -1], [0, 0], [0, -1])
        assert nothing == ofdma.Allocation.idle(2)


@pytest.mark.parametrize("protocol", ["proposed", "bp1"])
def test_split_keeps_each_codewords_power(protocol):
    rng = np.random.default_rng(3)
    gains = paper_system(rng, 64).gains
    indices, powers = random_indices(rng, 64, 5), rng.integers(0, 4, (2, 64)).astype(float)
    before = indices.copy()
    allocation = split(gains, protocol, indices, powers)
    gain = codeword_gains(gains, indices, protocol)
    assert np.array_equal(indices, before)
    assert broken_rule(allocation, 64, 5, powers[gain > 0].sum(), protocol) is None
    snr = snr_of(gains, allocation)
    assert snr == pytest.approx(gain * powers)


def test_pair_gain_is_the_best_split_on_a_grid():
    values = np.array([0, 0.5, 1, 2, 7.0])
    sr, su, hop = np.ix_(values, values, values)
    x = np.linspace(0, 1, 20001)[:, None, None, None]
    best = np.minimum(sr * x, su * x + hop * (1 - x)).max(axis=0)
    assert pair_gain(sr, su, hop) == pytest.approx(best, abs=1e-3)
    gains = ofdma.Gains([1], [[2]], [[3]])
    assert [second_hop(gains, protocol).item() for protocol in PROTOCOLS] == [5, 3, 3, 0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"partner": [1, 1]}, "are both 1"),
        ({"partner": [-1]}, r"partner must have shape \(2,\)"),
        ({"user_slot1": [0, 5]}, r"user_slot1\[1\] is 5"),
        ({"protocol": "bp2"}, "only with itself"),
        ({"protocol": "bp3"}, "Unknown protocol"),
        ({"weights": [np.nan]}, r"weights\[0\] is nan"),
        ({"power": -1}, "power is -1"),
    ],
)
def test_bad_input_is_refused(change, message):
    good = {"gains": ofdma.Gains([1, 1], [[1, 1]], [[1, 1]]), "weights": [1], "power": 1}
    good |= {"partner": [1, -1], "user_slot1": [0, 0], "user_slot2": [0, 0]}
    with pytest.raises(ofdma.InputError, match=message):
        ofdma.water_fill(**good | change)
