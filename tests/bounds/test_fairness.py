"""The bound on fair throughput: against closed forms, a convex solver, and every controller."""

import numpy as np
import pytest
from running import event, scenario
from scipy.optimize import minimize

import ofdma_sim as ofdma
from ofdma_sim.bounds.fairness import check_fairness_boundable
from ofdma_sim.control.lookup import start_controller
from ofdma_sim.support.plugins import BUILT_IN

MBPS = 28 / 1000  # of one bit per OFDM symbol
POWER = 10**1.3


def geometric_mean_mbps(loaded, controller):
    """From its definition, and not from the summary."""
    simulation, controller = ofdma.Simulation(loaded, bound=False), start_controller(controller)
    weights, bits, blocks = np.zeros((3, loaded.users.count))
    while not simulation.finished:
        seen = simulation.observation
        outcome = simulation.step(controller(seen))
        if seen.block >= loaded.warmup_blocks:
            weights += seen.weights
            bits += outcome.delivered_bits
            blocks += seen.active
    counted = weights > 0
    mbps = bits[counted] / blocks[counted] / loaded.system.block_ms / 1000
    return np.prod(mbps ** (weights[counted] / weights.sum()))


def one_subcarrier(gains, **keys):
    """Gains are [blocks, U]. Under bp2 a block serves one user, at `rates_of` its gain."""
    h = np.sqrt(gains)[..., None] + 0j
    base = {"system.power_db": 13, "system.protocol": "bp2", "users.weight_range": [1, 1]}
    return scenario(base, channel__trace=ofdma.Trace(0 * h[:, 0], h, 0 * h), **keys)


def rates_of(gains):
    return MBPS * np.log2(1 + gains * POWER / 2)


STEADY, ALONE = np.ones((40, 4)), rates_of(1.0)
TRICKLE = {"model": "constant", "rate_mbps": ALONE / 10}


@pytest.mark.parametrize(
    ("keys", "share"),
    [
        ({}, 1 / 4),
        ({"user__0__weight": 3}, (1 / 2) ** (1 / 2) * (1 / 6) ** (1 / 2)),
        ({"user__0__weight": 0}, 1 / 3),
        ({"user__0__active": False, "users__guaranteed_mbps": ALONE / 4}, 1 / 3),
        ({"user__0__guaranteed_mbps": 0.7 * ALONE}, 0.7**0.25 * 0.1**0.75),
        ({"user__0__guaranteed_mbps": 0.4 * ALONE, "user__0__weight": 0}, 0.2),
        ({"user__0__traffic": TRICKLE}, 0.1**0.25 * 0.3**0.75),
        ({"user__0__traffic": TRICKLE, "user__0__guaranteed_mbps": 99}, 0.1**0.25 * 0.3**0.75),
        ({"traffic": TRICKLE}, 0.1),
        ({"traffic": TRICKLE, "warmup_blocks": 20}, 0.2),  # all of the warm-up may be kept back
        ({"traffic": TRICKLE | {"deadline_ms": 6}, "warmup_blocks": 20}, 0.1 * 25 / 20),
        ({"events": [event(20, user__0__active=False)]}, 2 / 7),
    ],
)
def test_users_on_equal_steady_channels_share_the_time_as_worked_out_by_hand(keys, share):
    found = ofdma.fairness_bound(one_subcarrier(STEADY, **keys))
    assert share * ALONE <= found.bound_mbps < 1.01 * share * ALONE
    assert not found.infeasible


@pytest.mark.parametrize("guarantee", [0, 0.06])
def test_a_tiny_case_meets_a_direct_solution_of_its_convex_programme(guarantee):
    gains = np.random.default_rng(1).exponential([0.5, 1, 4], (8, 3))
    rates, shares = rates_of(gains), np.array([1, 1, 2]) / 4

    def mbps(time):
        return (rates * time.reshape(rates.shape)).mean(axis=0)

    direct = minimize(
        lambda time: -shares @ np.log(mbps(time)),
        np.full(rates.size, 1 / 3),
        bounds=[(1e-9, 1)] * rates.size,
        constraints=[
            {"type": "ineq", "fun": lambda time: 1 - time.reshape(rates.shape).sum(axis=1)},
            {"type": "ineq", "fun": lambda time: mbps(time)[1] - guarantee},
        ],
        tol=1e-10,
    )
    assert direct.success and (mbps(direct.x)[1] > 0.059) == bool(guarantee)
    keys = {"user__2__weight": 2, "user__1__guaranteed_mbps": guarantee}
    found, best = ofdma.fairness_bound(one_subcarrier(gains, **keys)), np.exp(-direct.fun)
    assert best * (1 - 1e-6) <= found.bound_mbps < 1.01 * best


@pytest.mark.parametrize(("total", "infeasible"), [(0.98, False), (1.02, True), (1000, True)])
def test_guarantees_are_infeasible_when_they_need_more_than_all_the_time(total, infeasible):
    gains, time = STEADY * [1, 0.1, 5, 1], total * np.array([0.3, 0.6, 0.1, 0])
    promised = time * rates_of(gains[0])
    keys = {f"user__{user}__guaranteed_mbps": mbps for user, mbps in enumerate(promised)}
    found = ofdma.fairness_bound(one_subcarrier(gains, **keys))
    assert found.infeasible == infeasible == (found.bound_mbps == 0)
    assert found.costliest == [1, 0, 2]
    assert found.costs == pytest.approx(time, rel=0.02)


def test_a_user_without_a_channel_or_without_traffic_leaves_nothing_to_reach():
    dead = STEADY * [1, 1, 1, 0]
    assert ofdma.fairness_bound(one_subcarrier(dead)).bound_mbps < 0.01 * ALONE
    assert ofdma.fairness_bound(one_subcarrier(dead, user__3__guaranteed_mbps=1e-4)).infeasible
    assert ofdma.fairness_bound(one_subcarrier(0 * dead, users__guaranteed_mbps=1)).infeasible
    silent = one_subcarrier(STEADY, user__0__traffic={"model": "constant", "rate_mbps": 0})
    assert ofdma.fairness_bound(silent).bound_mbps == 0


SMALL = {"users.count": 3, "system.subcarriers": 8, "users.radius_m": 200}


def test_its_prices_as_weights_come_within_a_hundredth_of_it():
    loaded, calls = scenario(SMALL, blocks=500, channel__doppler_hz=50), []
    found = ofdma.fairness_bound(loaded, progress=lambda *call: calls.append(call))
    reached = geometric_mean_mbps(loaded, lambda seen: seen.solve(found.prices).allocation)
    assert 0.99 * found.bound_mbps < reached <= found.bound_mbps
    assert calls == sorted(calls) and len(calls) > 10 and calls[-1][0] == calls[-1][1]


@pytest.mark.parametrize(
    "keys",
    [
        {"source__power_db": 16, "relay__power_db": 12, "link__rates": "cqi1"},
        {"csi__delay_ms": 2, "link__backoff_db": 3, "channel__doppler_hz": 20},
        {"traffic": {"model": "poisson", "rate_mbps": 0.2, "packet_bytes": 20}},
        {"events": [event(15, user__1__active=False, user__2__weight=5)]},
        {"link__coding": "ldpc", "system__subcarriers_per_unit": 12},
    ],
)
def test_no_controller_passes_it(keys):
    loaded = scenario(SMALL, blocks=30, warmup_blocks=5, control__tolerance=0.05, **keys)
    bound = ofdma.fairness_bound(loaded).bound_mbps
    reached = [geometric_mean_mbps(loaded, name) for name in BUILT_IN["controllers"]]
    assert 0.2 * bound < max(reached) <= bound


def test_it_allows_for_transport_blocks_that_were_all_but_sent_in_the_warm_up():
    """The channel collapses as the warm-up ends, and the blocks that failed are finished on it."""
    gains = np.repeat([[1.0], [0.05]], [16, 16], axis=0)
    keys = {"link__coding": "ldpc", "system__subcarriers_per_unit": 120, "link__loss_db": 0}
    loaded = one_subcarrier(gains, warmup_blocks=16, harq__feedback_ms=15, **keys)
    reached = max(
        geometric_mean_mbps(loaded, lambda seen, db=db: ofdma.Decision(seen.solve().allocation, db))
        for db in (-1.5, -1, -0.5)
    )
    without = ofdma.fairness_bound(one_subcarrier(gains[16:], **keys)).bound_mbps
    assert without < reached <= ofdma.fairness_bound(loaded).bound_mbps


def test_what_cannot_be_bounded_is_refused():
    for refuse in (check_fairness_boundable, ofdma.fairness_bound):
        with pytest.raises(ofdma.InputError, match="no fairness bound.*Lower blocks"):
            refuse(scenario(blocks=10**7))
        with pytest.raises(ofdma.InputError, match="a script reads"):
            refuse(scenario("relay-on-demand"))
    with pytest.raises(ofdma.InputError, match="no user has a weight"):
        ofdma.fairness_bound(scenario(blocks=5, users__count=1, user__0__weight=0))
