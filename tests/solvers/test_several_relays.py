"""The choice of relays, against enumeration, SciPy, and the solver's own one-relay answers."""

import numpy as np
import pytest
from allocation_helpers import check_solution, enumerate_optimum, small_system
from constrained_helpers import (
    all_plans,
    all_relays,
    check_constrained,
    convex_optimum,
    milp_optimum,
    random_limits,
)

import ofdma_sim as ofdma
from ofdma_sim.model.allocation import indices_of, transmitter_powers
from ofdma_sim.model.constraints import checked_constraints
from ofdma_sim.model.protocols import PROTOCOLS
from ofdma_sim.solvers.solve import solve_within
from ofdma_sim.solvers.water_fill import split

RELAYING = [name for name, protocol in PROTOCOLS.items() if protocol.relays]
TABLE = [[1, 1.0], [2, 6.5], [4, 14.0]]


def rayleigh(rng, relays, users, subcarriers):
    sr, ru = rng.exponential(8, (relays, subcarriers)), rng.exponential(8, (relays, users, 1))
    su = rng.exponential(0.5, (users, subcarriers))
    return ofdma.Gains(sr, su, ru * rng.exponential(1, (relays, users, subcarriers)))


def solved(gains, weights, protocol="proposed", method="fast", power=None, **options):
    found = ofdma.solve(gains, weights, power, protocol, method, **options)
    check_constrained(found, gains, weights, protocol, power, **options)
    return found


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_under_one_budget_the_optimum_is_that_of_enumeration(protocol):
    rng = np.random.default_rng(50)
    for _ in range(100):
        system = small_system(rng, rng.integers(1, 4), rng.integers(1, 4), rng.integers(2, 5))
        optimum = enumerate_optimum(*system, protocol)
        for method in "bisection", "fast", "exact":
            found = ofdma.solve(*system, protocol, method)
            check_solution(found, *system, protocol, spends_all=method != "bisection")
            assert found.wsr * (1 - 1e-11) <= optimum <= found.bound * (1 + 1e-11)
        assert found.wsr == pytest.approx(optimum, rel=1e-9)


@pytest.mark.parametrize("protocol", RELAYING)
def test_under_limits_and_caps_it_is_the_best_of_all_plans_and_relays(protocol):
    rng = np.random.default_rng(51)
    for case in range(3):
        gains, weights, power = small_system(rng, 2, 1, 2)
        options = random_limits(rng, power, 2)
        options |= {"max_rates": rng.uniform(0.5, 3, gains.users)} if case % 3 == 0 else {}
        optimum = max(
            convex_optimum(gains, weights, plan, protocol, relay=relay, **options)
            for plan in all_plans(2, gains.users, protocol)
            for relay in all_relays(plan[0], 2)
        )
        assert solved(gains, weights, protocol, **options).bound >= optimum * (1 - 1e-6)
        exact = solved(gains, weights, protocol, "exact", **options)
        assert exact.wsr == pytest.approx(optimum, rel=1e-5) and exact.gap < 1e-8


@pytest.mark.parametrize("protocol", RELAYING)
def test_under_a_table_it_is_that_of_an_integer_programme(protocol):
    rng = np.random.default_rng(52)
    for case in range(4):
        gains, weights = (
            rayleigh(rng, 3, 2, 2 if protocol == "proposed" else 3),
            rng.uniform(1, 2, 2),
        )
        options = random_limits(rng, 10 ** rng.uniform(0, 1.5), 3) | {"rates": TABLE}
        options |= {"max_rates": rng.uniform(0.5, 4, 2)} if case % 3 == 0 else {}
        optimum = milp_optimum(gains, weights, protocol, **options)
        assert solved(gains, weights, protocol, **options).bound >= optimum * (1 - 1e-6)
        exact = solved(gains, weights, protocol, "exact", **options)
        assert exact.wsr == pytest.approx(optimum, rel=1e-6) and exact.gap < 1e-8


@pytest.mark.parametrize("rates", ["shannon", "cqi2"])
def test_light_caps_are_all_met_through_each_users_own_relay(rates):
    rng = np.random.default_rng(59)
    ru = rng.exponential(50, (6, 6, 48)) * np.eye(6)[:, :, None]
    gains, caps = ofdma.Gains(rng.exponential(50, (6, 48)), np.zeros((6, 48)), ru), np.full(6, 3.0)
    found = solved(gains, np.ones(6), source_limit=40, relay_limit=4, rates=rates, max_rates=caps)
    assert found.wsr == pytest.approx(18) and found.iterations == 0
    assert np.array_equal(found.allocation.relay, found.allocation.user_slot2)


def test_each_relay_spends_its_own_limit():
    """Two flat subcarriers, and a relay of power 1 and one of 3 that both hear the source well."""
    gains = ofdma.Gains(np.full((2, 2), 1e3), np.zeros((1, 2)), np.ones((2, 1, 2)))
    found = solved(gains, [1], "bp1", "exact", source_limit=1, relay_limit=[1, 3])
    assert found.wsr == pytest.approx((np.log2(1 + 1) + np.log2(1 + 3)) / 2)
    assert transmitter_powers(found.allocation, 2)[2:].sum(axis=1) == pytest.approx([1, 3])


@pytest.mark.parametrize("subcarriers", [12, 130])
@pytest.mark.parametrize("options", [{}, {"relay_limit": 3}, {"relay_limit": 3, "rates": "cqi2"}])
def test_relays_without_links_change_nothing(subcarriers, options):
    gains, weights = rayleigh(np.random.default_rng(53), 1, 4, subcarriers), np.ones(4)
    sr, ru = np.zeros((3, subcarriers)), np.zeros((3, 4, subcarriers))
    sr[1], ru[1], ru[2] = gains.sr, gains.ru, 100
    one = solved(gains, weights, power=subcarriers, **options)
    three = solved(ofdma.Gains(sr, gains.su, ru), weights, power=subcarriers, **options)
    assert one.wsr <= three.bound and three.wsr <= one.bound and three.gap < one.gap + 5e-3
    assert set(three.allocation.relay) - {-1} == {1}


def test_the_bands_of_a_wide_carrier_keep_the_optimum(monkeypatch):
    rng = np.random.default_rng(54)
    systems = [(rayleigh(rng, r, 5, k), rng.uniform(1, 2, 5), k) for r, k in [(2, 97), (5, 150)]]
    wide = [ofdma.solve(*system) for system in systems]
    monkeypatch.setattr("ofdma_sim.solvers.dual.relaxation.wide_flag", lambda *_: None)
    for system, found in zip(systems, wide, strict=True):
        check_solution(found, *system, "proposed")
        assert found.bound == pytest.approx(ofdma.solve(*system).bound, rel=1e-10)


@pytest.mark.parametrize("rates", ["shannon", "cqi2"])
def test_the_bands_keep_the_bound_under_limits(rates):
    """Branch and bound prices every pair, so what it finds is a check on that bound."""
    gains, weights = rayleigh(np.random.default_rng(55), 4, 6, 100), np.ones(6)
    options = {"source_limit": 50, "relay_limit": [1, 2, 5, 0], "rates": rates}
    fast = solved(gains, weights, **options)
    longer = ofdma.solve(gains, weights, method="exact", node_limit=3, **options)
    assert longer.wsr <= fast.bound and fast.gap < 5e-3


def test_margins_scale_the_snrs_through_every_relay():
    gains, weights = rayleigh(np.random.default_rng(56), 3, 1, 8), np.ones(1)
    halved = ofdma.Gains(gains.sr / 2, gains.su / 2, gains.ru / 2)
    for limit in None, [0.2, 0.5, np.inf]:
        constraints = checked_constraints("proposed", 8, None, limit, relays=3)
        found = solve_within(gains, weights, constraints.for_users(1, margins=np.array([0.5])))
        same = solved(halved, weights, power=8, relay_limit=limit)
        assert found.wsr <= same.bound and same.wsr <= found.bound and found.gap < 1e-2


def test_a_budget_too_faint_for_a_water_level_goes_through_the_best_relay():
    gains = ofdma.Gains([[1, 2], [9, 1]], [[0, 0]], [[[50, 1]], [[1, 9]]])
    found = ofdma.solve(gains, [1], 1e-30)
    assert found.allocation.relay.tolist() == [-1, 1]
    assert found.wsr == pytest.approx(4.5e-30 / np.log(4), rel=1e-9, abs=0)


def test_a_batch_equals_its_systems():
    rng = np.random.default_rng(57)
    systems = [rayleigh(rng, 3, 2, 6) for _ in range(3)]
    stack = [np.array([getattr(gains, kind) for gains in systems]) for kind in ("sr", "su", "ru")]
    limits = rng.uniform(0.1, 1, (3, 3))
    for given, own in (
        (None, [None] * 3),
        (limits, limits),
        (limits[0], limits[0]),
        (limits[:1], limits[[0, 0, 0]]),
    ):
        found = ofdma.solve_batch(*stack, [1, 2], 9, relay_limit=given)
        assert found == [ofdma.solve(systems[n], [1, 2], 9, relay_limit=own[n]) for n in range(3)]
    with pytest.raises(ofdma.InputError, match=r"\(1, 3\) or \(3, 3\) for each relay"):
        ofdma.solve_batch(*stack, [1, 2], 9, relay_limit=[1, 1])


@pytest.mark.parametrize("limit", [None, [0.3, 0.1, 0.2]])
def test_water_fill_keeps_named_relays_and_chooses_the_rest(limit):
    gains, weights = rayleigh(np.random.default_rng(58), 3, 2, 3), np.array([1, 1.2])
    plan, best = ([1, 0, -1], [0, 1, 1], [1, 0, 0]), 0.0
    for relay in all_relays(plan[0], 3):
        filled = ofdma.water_fill(gains, weights, 6, *plan, relay_limit=limit, relay=relay)
        assert ((filled.relay == relay) | (filled.relay == -1)).all()
        wsr = ofdma.score(gains, weights, filled, relay_limit=limit)
        optimum = convex_optimum(gains, weights, plan, "proposed", 6, None, limit, relay=relay)
        assert wsr == pytest.approx(optimum, rel=1e-5)
        best = max(best, wsr)
    chosen = ofdma.water_fill(gains, weights, 6, *plan, relay_limit=limit)
    assert ofdma.score(gains, weights, chosen, relay_limit=limit) == pytest.approx(best)
    with pytest.raises(ofdma.InputError, match=r"relay\[0\] is 3"):
        ofdma.water_fill(gains, weights, 6, *plan, relay=[3, 0, 0])


def test_a_split_pair_takes_the_relay_that_gives_the_highest_snr():
    gains = ofdma.Gains([[90], [4], [2]], [[0]], [[[2]], [[4]], [[90]]])
    plan = indices_of(ofdma.Allocation([0], [0], [0], [0], [0], [0]))
    allocation = split(gains, "bp1", plan, np.array([[1.5], [0]]))
    assert allocation.relay.tolist() == [1]
    assert ofdma.score(gains, [1], allocation) == pytest.approx(1)  # an SNR of 4 · 0.75
