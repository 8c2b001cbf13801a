"""`solve` under limits on each transmitter, rate tables and caps."""

import itertools
import math
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from allocation_helpers import flat_gains, paper_system, small_system
from constrained_helpers import (
    all_plans,
    check_constrained,
    convex_optimum,
    milp_optimum,
    random_limits,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import ofdma_sim as ofdma
from ofdma_sim.model.allocation import powers_of
from ofdma_sim.model.constraints import checked_constraints
from ofdma_sim.model.protocols import PROTOCOLS
from ofdma_sim.model.rates import rate_table
from ofdma_sim.solvers.multiprice.instance import Prices, priced_total
from ofdma_sim.solvers.multiprice.search import search
from ofdma_sim.solvers.solve import bound_within, solve_within

UNEVEN_TABLE = [[0.5, -2], [1, 4], [3, 9], [4, 20]]  # its second step lies below the hull
SCIPY_ACCURACY = 2e-6


def solved(gains, weights, protocol="proposed", method="fast", **options):
    effort = {name: options.pop(name) for name in ("node_limit", "tolerance") if name in options}
    solution = ofdma.solve(gains, weights, protocol=protocol, method=method, **options, **effort)
    check_constrained(solution, gains, weights, protocol, **options)
    return solution


def random_caps(rng, system):
    users = len(system.weights)
    share = ofdma.solve(*system).rates.sum() / users
    return np.where(rng.random(users) < 0.2, np.inf, share * rng.uniform(0.1, 2, users))


def check_against(optimum, system, protocol, options, grid_loss=0.0):
    fast, exact = (solved(*system[:2], protocol, method, **options) for method in ("fast", "exact"))
    for solution in (fast, exact):
        assert solution.bound >= optimum * (1 - SCIPY_ACCURACY) - 1e-7
        assert solution.wsr * (1 - grid_loss) <= optimum * (1 + SCIPY_ACCURACY) + 1e-7
    assert exact.gap < 1e-9
    assert fast.wsr >= 0.99 * exact.wsr


@pytest.mark.parametrize("capped", [False, True])
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_shannons_rates_against_a_convex_solver_on_every_plan(protocol, capped):
    rng = np.random.default_rng(20)
    for subcarriers, users in [(1, 2), (1, 3), (2, 1)] * 3 + [(2, 2)]:
        system = small_system(rng, subcarriers, users)
        options = random_limits(rng, system.power)
        options |= {"max_rates": random_caps(rng, system)} if capped else {}
        plans = all_plans(subcarriers, users, protocol)
        optimum = max(convex_optimum(*system[:2], plan, protocol, **options) for plan in plans)
        check_against(optimum, system, protocol, options)


@pytest.mark.parametrize("capped", [False, True])
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_tables_against_milp(protocol, capped):
    rng = np.random.default_rng(21)
    sizes, tables = [(1, 3), (2, 2), (3, 2)], ["cqi1", "cqi2", UNEVEN_TABLE, [1, 2, 4]]
    for size, rates in itertools.product(sizes, tables):
        system = small_system(rng, *size)
        options = random_limits(rng, system.power) | {"rates": rates}
        options |= {"max_rates": random_caps(rng, system)} if capped else {}
        optimum = milp_optimum(*system[:2], protocol, **options)
        on_grid = PROTOCOLS[protocol].beamforms and len(options) > 2 + capped
        check_against(optimum, system, protocol, options, grid_loss=0.05 * on_grid)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_water_fill_against_a_convex_solver(protocol):
    rng = np.random.default_rng(22)
    traits = PROTOCOLS[protocol]
    for n in range(10):
        system = gains, weights, power = paper_system(rng, 6, rng.uniform(0, 30), users=3)
        options = random_limits(rng, power)
        options |= {"max_rates": random_caps(rng, system)} if n % 2 else {}
        mates = rng.permutation(6) if traits.pairs_across else np.arange(6)
        paired = (rng.random(6) < 0.6) & traits.relays
        first, second = rng.integers(3, size=(2, 6))
        second[mates] = np.where(paired | traits.one_user, first, second[mates])
        plan = np.where(paired, mates, -1), first, second
        optimum = convex_optimum(gains, weights, plan, protocol, **options)
        filled = ofdma.water_fill(gains, weights, options.pop("power"), *plan, protocol, **options)
        assert ofdma.score(gains, weights, filled, **options) == pytest.approx(optimum, rel=1e-5)


def test_water_fill_under_a_table_recovers_the_optimum_of_its_plan():
    rng = np.random.default_rng(23)
    for _ in range(20):
        gains, weights, power = paper_system(rng, 16, rng.uniform(10, 30))
        best = solved(gains, weights, power=power, rates="cqi1")
        plan = best.allocation.partner, best.allocation.user_slot1, best.allocation.user_slot2
        filled = ofdma.water_fill(gains, weights, power, *plan, rates="cqi1")
        assert filled.total_power <= power * (1 + 1e-9)
        assert 0.99 * best.wsr <= ofdma.score(gains, weights, filled, rates="cqi1") <= best.bound


@pytest.mark.parametrize(
    ("kind", "mean_gap", "aim"),
    [("limits", 2e-4, 2e-3), ("cqi1", 1e-3, 7e-3), ("cqi2", 1e-3, 7e-3), ("caps", 3e-3, 1e-2)],
)
def test_gaps_on_the_papers_systems(kind, mean_gap, aim):
    """Under caps nothing branches at this size, so a few systems in a hundred miss the aim."""
    rng, gaps = np.random.default_rng(24), []
    for _ in range(300):
        system = gains, weights, power = paper_system(rng, 32)
        options = {
            "limits": {"source_limit": power / 2, "relay_limit": power / 2 / 100 ** rng.random()},
            "caps": {"power": power, "max_rates": random_caps(rng, system)},
        }.get(kind, {"power": power, "rates": kind})
        gaps.append(solved(gains, weights, **options).gap)
    assert np.mean(gaps) <= mean_gap
    assert np.quantile(gaps, 0.9 if kind == "caps" else 1) <= aim


@pytest.mark.parametrize("rates", ["shannon", "cqi2", UNEVEN_TABLE], ids=str)
@pytest.mark.parametrize("protocol", ["proposed", "bp1", "direct"])
def test_a_wide_carriers_short_cuts_keep_the_bound(protocol, rates):
    """Branching does without them, so its allocations test their bound."""
    rng = np.random.default_rng(25)
    for n in range(6):
        system = gains, weights, power = paper_system(rng, 49 + 16 * n, users=8)
        options = random_limits(rng, power) | {"rates": rates}
        options |= {"max_rates": random_caps(rng, system)} if n % 3 == 0 else {}
        fast = solved(gains, weights, protocol, **options)
        branched = solved(gains, weights, protocol, "exact", node_limit=3, **options)
        assert branched.wsr <= fast.bound and fast.wsr <= branched.bound
        assert fast.gap < 0.02 or fast.wsr < 10  # where one step is a large part of the WSR


@pytest.mark.parametrize("rates", ["shannon", "cqi1"])
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_flat_fading(protocol, rates):
    gains = flat_gains(32, 50, [0.1, 1, 1], [3, 6, 6])
    for source, share in itertools.product(10 ** np.arange(0.5, 4, 0.5), (1, 0.1, 0.01)):
        limits = {"source_limit": source, "relay_limit": source * share}
        assert solved(gains, [2, 1, 1], protocol, rates=rates, **limits).gap < 0.03


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("limits", [(), (400, 50)])
def test_a_bound_without_an_allocation_is_that_of_the_solution(protocol, limits):
    gains, weights, power = paper_system(np.random.default_rng(5), 273, 30)
    constraints = checked_constraints(protocol, power, *limits, rates="cqi2")
    found = solve_within(gains, weights, constraints)
    assert bound_within(gains, weights, constraints) == found.bound > found.wsr > 0
    assert bound_within(gains, 0 * weights, constraints) == 0


def test_one_pair_whose_hops_are_both_at_their_limits():
    solution = solved(ofdma.Gains([8], [[0]], [[3]]), [1], source_limit=1, relay_limit=2)
    assert solution.wsr == pytest.approx(math.log2(1 + 6) / 2)
    assert solution.allocation.source_power_slot1 == pytest.approx([6 / 8])


@pytest.mark.parametrize("rates", ["shannon", "cqi1"])
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_zero_limits_and_caps(protocol, rates):
    gains, weights, power = paper_system(np.random.default_rng(26), 8, 20)
    for nothing in ({"power": power, "source_limit": 0}, {"power": 0, "relay_limit": 1}):
        assert solved(gains, weights, protocol, rates=rates, **nothing).bound == 0
    assert solved(gains, weights, protocol, power=9, rates=rates, max_rates=[0] * 5).bound == 0
    silent = solved(gains, weights, protocol, source_limit=power, relay_limit=0, rates=rates)
    assert silent.wsr > 0 and not silent.allocation.relay_power.any()


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_limits_and_caps_that_do_not_bind_change_nothing(protocol):
    rng = np.random.default_rng(27)
    for _ in range(20):
        gains, weights, power = paper_system(rng, 16)
        free = ofdma.solve(gains, weights, power, protocol)
        spent = [row.sum() * 1.1 + 1e-3 for row in powers_of(free.allocation)]
        for loose in (
            {"source_limit": power, "relay_limit": math.inf, "max_rates": [math.inf] * 5},
            {"source_limit": max(spent[:2]), "relay_limit": spent[2]},
            {"max_rates": 2 * free.rates + 5},
        ):
            within = solved(gains, weights, protocol, power=power, **loose)
            assert within.wsr == pytest.approx(free.wsr, rel=1e-12)


@pytest.mark.parametrize("rates", ["shannon", "cqi1"])
def test_with_power_to_spare_every_user_gets_its_cap(rates):
    gains, weights, power = paper_system(np.random.default_rng(28), 32, 40)
    caps = np.array([1, 2, 0, 3.5, 0.01])
    solution = solved(gains, weights, power=power, rates=rates, max_rates=caps)
    assert solution.wsr == pytest.approx(weights @ caps) and solution.gap < 1e-9


@pytest.mark.parametrize("rates", ["shannon", "cqi2", UNEVEN_TABLE], ids=str)
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_light_load_is_met_without_an_assignment(protocol, rates):
    rng = np.random.default_rng(35)
    for subcarriers, load in itertools.product((51, 120), (1e-3, 0.05, 0.2)):
        gains, weights, power = paper_system(rng, subcarriers, 30, users=10)
        weights *= 10 ** rng.uniform(-6, 0, 10)  # as proportional-fair weights may be
        options = random_limits(rng, power) | {"rates": rates}
        capacity = solved(gains, np.ones(10), protocol, **options).wsr
        caps = load * capacity * rng.dirichlet(np.ones(10))
        solution = solved(gains, weights, protocol, max_rates=caps, **options)
        assert (solution.rates >= caps * (1 - 1e-11)).all()
        assert solution.gap < 1e-9 and solution.iterations == 0


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_light_load_takes_little_more_than_the_least_power(protocol):
    """No less power can carry the rates that were the best use of this much."""
    rng = np.random.default_rng(36)
    for _ in range(10):
        gains, weights, power = paper_system(rng, 64, rng.uniform(10, 30), users=8)
        caps = ofdma.solve(gains, weights, power, protocol).rates
        light = solved(gains, weights, protocol, power=100 * power, max_rates=caps)
        assert light.gap < 1e-9
        assert 0.99 * power <= light.allocation.total_power <= 1.5 * power


def test_a_user_out_of_reach_does_not_hold_up_the_others():
    gains, weights, power = paper_system(np.random.default_rng(37), 51, 30)
    faint = np.array([1e-9, 1, 1, 1, 1])[:, None]
    gains = ofdma.Gains(gains.sr, gains.su * faint, gains.ru * faint)
    solution = solved(gains, weights, power=power, rates="cqi1", max_rates=np.ones(5))
    assert solution.wsr == pytest.approx(weights[1:].sum())
    assert solution.gap < 1e-9 and solution.iterations == 0


def test_a_tolerance_out_of_reach_is_given_up():
    gains, weights, power = paper_system(np.random.default_rng(38), 51, 15, users=10)
    options = {"source_limit": power, "relay_limit": power / 20, "rates": "cqi2", "tolerance": 1e-6}
    brief = solved(gains, weights, **options)
    asked_for = solved(gains, weights, node_limit=61, **options)
    assert asked_for.gap > 1e-6 and asked_for.iterations > 4 * brief.iterations


def test_the_scale_of_the_smoothing_is_positive_whatever_the_slack():
    budget, slack = np.array([[0, 0, 0, 1, -2], [0, 0, 0, 0, -50]], float)
    ones = np.ones(5)
    assert (
        priced_total(Prices(3, ones, ones, ones, budget, slack, ones, np.eye(5), ones, ones)) == 1
    )


def test_a_margin_scales_the_snr_that_a_user_needs():
    gains, weights, power = paper_system(np.random.default_rng(29), 16, 20)
    margins = np.array([1, 0.5, 0.1, 2, 1])
    scaled = ofdma.Gains(gains.sr, gains.su * margins[:, None], gains.ru)
    constraints = checked_constraints("direct", power, rates="cqi1").for_users(5, margins=margins)
    found = solve_within(gains, weights, constraints)
    same = solved(scaled, weights, "direct", power=power, rates="cqi1")
    assert found.wsr <= same.bound and same.wsr <= found.bound and found.gap < 1e-2


def test_at_the_node_limit_the_gap_is_true():
    gains, weights, power = paper_system(np.random.default_rng(30), 4, 10)
    options = {"power": power, "relay_limit": power / 20, "rates": "cqi1"}
    first, few, all_ = (
        solved(gains, weights, method="exact", node_limit=n, **options) for n in (1, 5, 10_000)
    )
    assert first.gap >= few.gap > 1e-9 > all_.gap
    assert first.wsr <= few.wsr <= all_.wsr <= few.bound <= first.bound


@pytest.mark.parametrize("subcarriers", [16, 200])
@pytest.mark.parametrize("rates", ["shannon", "cqi2"])
def test_tolerance_is_met(rates, subcarriers):
    rng = np.random.default_rng(31)
    for _ in range(10):
        gains, weights, power = paper_system(rng, subcarriers, rng.uniform(20, 35))
        for tolerance in (1e-3, 0.1):
            assert (
                solved(gains, weights, power=power, rates=rates, tolerance=tolerance).gap
                <= tolerance
            )


@pytest.mark.parametrize("rates", ["shannon", "cqi1"])
def test_units_do_not_matter(rates):
    gains, weights, power = paper_system(np.random.default_rng(32), 16, 20)
    usual = solved(gains, weights, source_limit=power, relay_limit=power / 9, rates=rates)
    for c in 2.0 ** np.array([-290, -40, 40, 290]):
        scaled = ofdma.Gains(gains.sr * c, gains.su * c, gains.ru * c)
        limits = {"source_limit": power / c, "relay_limit": power / 9 / c}
        assert solved(scaled, weights * c, rates=rates, **limits).wsr / c == pytest.approx(
            usual.wsr
        )


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_from_the_lowest_snr_to_the_highest(protocol):
    gains, weights, _ = paper_system(np.random.default_rng(33), 8)
    for source in 10.0 ** np.arange(-99, 99, 3):
        solution = solved(gains, weights, protocol, source_limit=source, relay_limit=source / 9)
        assert solution.gap < 1e-2 or source < 1e-9, source
        stepped = solved(gains, weights, protocol, power=source, rates="cqi1")
        assert stepped.gap < 1e-2, source


def check_no_bound_is_passed(gains, weights, protocol, options):
    """Any allocation that keeps to the constraints is a test of the bound."""
    found = [
        solved(gains, weights, protocol, method, node_limit=nodes, **options)
        for method, nodes in (("fast", 1), ("exact", 15))
    ]
    power, objective = options.pop("power"), options.copy()
    limits = {name: options.pop(name) for name in ("source_limit", "relay_limit")}
    plain = ofdma.solve(gains, weights, power, protocol, **limits)
    rivals = [ofdma.score(gains, weights, each.allocation, **objective) for each in (*found, plain)]
    assert max(rivals) * (1 - 1e-10) <= min(each.bound for each in found) + 1e-200


def problems(numbers, powers):
    @st.composite
    def problem(draw):
        subcarriers, users = draw(st.integers(1, 4)), draw(st.integers(1, 3))
        links = draw(arrays(float, (1 + 2 * users, subcarriers), elements=numbers))
        options = {name: draw(powers | st.none()) for name in ("source_limit", "relay_limit")}
        options["power"] = draw(powers if None in options.values() else powers | st.none())
        options["rates"] = draw(st.sampled_from(["shannon", "cqi1", UNEVEN_TABLE]))
        if draw(st.booleans()):
            options["max_rates"] = draw(arrays(float, users, elements=numbers))
        gains = ofdma.Gains(links[0], links[1 : users + 1], links[users + 1 :])
        weights = draw(arrays(float, users, elements=numbers))
        return gains, weights, draw(st.sampled_from(list(PROTOCOLS))), options

    return problem()


@settings(max_examples=400)
@given(problems(st.sampled_from([0, 0.1, 1, 6, 30]), st.sampled_from([0, 0.1, 1, 3, 100])))
def test_the_bound_is_never_passed_with_ties_and_zeros(problem):
    check_no_bound_is_passed(*problem)


@settings(max_examples=400)
@given(
    problems(
        st.floats(0, 1e100) | st.integers(-320, 99).map(lambda n: 10.0**n),
        st.integers(-99, 99).map(lambda n: 10.0**n),
    )
)
def test_the_bound_is_never_passed_for_any_accepted_input(problem):
    check_no_bound_is_passed(*problem)


@pytest.mark.parametrize("subcarriers", [1, 50])
def test_an_snr_that_overflows_at_low_prices_leaves_the_bound_tight(subcarriers):
    gains = flat_gains(subcarriers, 0, 5e99, 0)
    solution = solved(gains, [1], power=1e56, source_limit=1e55, rates=[1, 2], node_limit=1)
    assert solution.wsr == 2 * subcarriers and solution.gap < 1e-9


def test_a_pickled_table_needs_no_kernel_of_its_own():
    gains, table = flat_gains(2, 6, 1, 6), rate_table("cqi1")
    found, compiled = solved(gains, [1], power=9, rates=table), len(search.signatures)
    assert solved(gains, [1], power=9, rates=pickle.loads(pickle.dumps(table, 4))).wsr == found.wsr
    assert len(search.signatures) == compiled


def test_a_batch_equals_one_by_one():
    rng = np.random.default_rng(34)
    systems = [paper_system(rng, 8) for _ in range(12)]
    gains, weights, power = zip(*systems, strict=True)
    links = ([getattr(one, name) for one in gains] for name in ("sr", "su", "ru"))
    caps, shared = rng.uniform(0, 5, (12, 5)), {"relay_limit": 2, "rates": rate_table("cqi1")}
    batch = ofdma.solve_batch(*links, weights, source_limit=power, max_rates=caps, **shared)
    for n, solution in enumerate(batch):
        own = {"source_limit": power[n], "max_rates": caps[n]}
        assert solution == ofdma.solve(gains[n], weights[n], **own, **shared)


def test_the_solver_runs_without_numba():
    code = """
import ofdma_sim as ofdma
for su in (0, 1):
    gains = ofdma.Gains([0, 8 * su], [[0, su]], [[3 * su, 0]])
    for options in ({}, {"relay_limit": 1}, {"rates": "cqi1", "max_rates": [1.2]}):
        print(ofdma.solve(gains, [1], 4, **options).wsr)
"""
    run = [sys.executable, "-W", "error", "-c", code]
    printed = subprocess.check_output(run, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, text=True)
    compiled = []
    exec(code, {"print": compiled.append})
    assert [*map(float, printed.split())] == pytest.approx(compiled)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power": None}, "unbounded.*source_limit"),
        ({"power": None, "source_limit": 1}, "unbounded.*relay_limit"),
        ({"power": None, "relay_limit": 1}, "unbounded.*source_limit"),
        ({"source_limit": -1}, "source_limit is -1"),
        ({"relay_limit": math.nan}, "relay_limit is nan"),
        ({"relay_limit": [1, 2]}, "relay_limit must be one number"),
        ({"rates": "cqi3"}, "Unknown rates 'cqi3'"),
        ({"rates": [2, 1]}, r"rates must rise.*rates\[1\]"),
        ({"rates": [[1, 3], [2, 3]]}, "rates must rise.*snr_db 3"),
        ({"rates": []}, "rates must be"),
        ({"max_rates": [1, -1]}, r"max_rates\[1\] is -1"),
        ({"max_rates": [1]}, r"max_rates must have shape \(2,\)"),
        ({"tolerance": 1}, "tolerance.*not 1"),
        ({"tolerance": "tight"}, "tolerance.*not 'tight'"),
        ({"method": "bisection", "source_limit": 1}, "bisection.*source_limit"),
        ({"method": "bisection", "relay_limit": 9}, "bisection.*relay_limit"),
        ({"method": "bisection", "rates": "cqi1"}, "bisection.*rates"),
        ({"method": "bisection", "max_rates": [1, 1]}, "bisection.*max_rates"),
        ({"method": "bisection", "tolerance": 0.1}, "bisection.*tolerance"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ofdma.InputError, match=message):
        ofdma.solve(flat_gains(2, 1, [1, 1], [1, 1]), [1, 1], **{"power": 1} | options)
