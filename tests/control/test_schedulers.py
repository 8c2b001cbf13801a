"""The queue-aware scheduler and the classic rules, against their definitions."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from running import observations, run, scenario

import ofdma_sim as ofdma
from ofdma_sim.control.lookup import start_controller
from ofdma_sim.control.schedulers import proportional_fair

RULES = ["queue-aware", "m-lwdf", "exp-rule", "log-rule", "earliest-deadline"]


def weights_of(rule, monkeypatch, **parameters):
    """For three users with the delays W, the targets T and the channel rates R."""
    keys = {
        "users.count": 3,
        "system.subcarriers": 1,
        "blocks": 1,
        "system.power_db": 0,
        "users.weight_range": [1, 1],
    }
    (first,) = observations(scenario(keys, scheduler=parameters))
    gains = ofdma.Gains([0], [[2], [6], [30]], np.zeros((3, 1)))
    asked = []
    monkeypatch.setattr(
        ofdma.Observation, "solve", lambda _, weights, caps: asked.append(weights) or first.optimum
    )
    state = {
        "queue_bits": 28 * np.array([2, 6, 14]),
        "waited_ms": np.array([9, 39, 19]),
        "deadline_ms": np.array([20, 200, np.inf]),
    }
    start_controller(rule)(replace(first, gains=gains, **state))
    return asked[0] / asked[0][0]


W, T, R = np.array([10, 40, 20]), np.array([20, 200, 100]), np.array([1, 2, 4])


@pytest.mark.parametrize(
    ("rule", "parameters", "index"),
    [
        ("m-lwdf", {}, W / T / R),
        ("m-lwdf", {"delay_target_ms": 5}, W / R),
        ("exp-rule", {"exp_slope": 8}, np.exp(8 * W / T / (1 + np.sqrt(np.mean(8 * W / T)))) / R),
        ("log-rule", {"log_constant": 2}, np.log(2 + 5 * W / T) / R),
        ("earliest-deadline", {"priority_ratio": 10}, np.array([100, 1, 10])),
        ("queue-aware", {"queue_exponent": 0.5, "queue_scale_frames": 0.5}, np.sqrt([2, 4, 8])),
    ],
)
def test_each_rule_weighs_the_users_by_its_definition(rule, parameters, index, monkeypatch):
    assert weights_of(rule, monkeypatch, **parameters) == pytest.approx(index / index[0])


@pytest.mark.parametrize("rates", ["shannon", "cqi2"])
def test_queue_aware_spends_no_power_on_rate_that_a_queue_cannot_use(rates):
    rule = start_controller("queue-aware")
    for now in observations(scenario("bursty-traffic", blocks=150, link__rates=rates), rule):
        allocation = rule(now)
        given = np.array(
            [ofdma.score(now.gains, alone, allocation, rates=rates) for alone in np.eye(5)]
        )
        a_step = 0 if rates == "shannon" else 0.5 * (now.queue_bits > 0)
        assert (given <= now.queue_bits / now.block_bits * (1 + 1e-4) + a_step).all()


@pytest.mark.parametrize("rule", RULES)
def test_a_full_buffer_gets_what_the_queues_leave_and_starves_nobody(rule):
    keys = {
        "blocks": 300,
        "channel.doppler_hz": 20,
        "traffic": {"model": "poisson", "rate_mbps": 0.1},
    }
    result = run(
        keys,
        controller=rule,
        user__0__traffic__model="full-buffer",
        user__1__traffic__model="full-buffer",
    )
    full, queued = result.summary["users"][:2], result.summary["users"][2:]
    assert all(user["throughput_mbps"] > 0.3 for user in full)
    assert all(user["queued_bits"] < 0.15 * user["arrived_bits"] for user in queued)


@pytest.mark.parametrize("controller", ["optimal", "bp1", "bp2", "direct", "proportional-fair"])
def test_in_an_almost_empty_cell_no_baseline_leaves_a_user_waiting(controller):
    traffic = {"model": "constant", "rate_mbps": 0.02}
    keys = {"blocks": 40, "channel.doppler_hz": 5, "link.backoff_db": 3, "traffic": traffic}
    assert ofdma.simulate(keys, controller).summary["mean_delay_ms"] < 1.01
    uncapped = ofdma.simulate(keys | {"scheduler.cap_rates": False}, controller)
    assert uncapped.summary["mean_delay_ms"] > 1.05


@pytest.mark.parametrize("controller", ["optimal", "proportional-fair"])
def test_light_traffic_on_a_real_carrier_gets_through_and_more_power_does_not_delay_it(controller):
    traffic = {"model": "poisson", "rate_mbps": 0.2, "deadline_ms": 10}
    weak, usual, strong = (
        run("urban-cell", blocks=60, controller=controller, traffic=traffic, **power).summary
        for power in (
            {"source__power_dbm": dbm, "relay__power_dbm": dbm - 16} for dbm in (26, 46, 56)
        )
    )
    assert usual["packet_loss_share"] < 0.005 and usual["drop_share"] < 0.005
    assert weak["delay_cost_ms"] > usual["delay_cost_ms"] >= strong["delay_cost_ms"]


CELL = {
    "controller": "proportional-fair",
    "blocks": 1500,
    "warmup_blocks": 500,
    "users.count": 3,
    "users.weight_range": [1, 1],
    "system.subcarriers": 4,
    "channel.doppler_hz": 100,
    "control.tolerance": 0.05,
}


def mbps_of(loaded):
    return np.array([user["throughput_mbps"] for user in ofdma.simulate(loaded).summary["users"]])


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"user__0__weight": 0},
        {"user__0__traffic": {"model": "poisson", "rate_mbps": 0.4, "packet_bytes": 20}},
        {"csi__delay_ms": 1, "link__backoff_db": 2, "channel__doppler_hz": 40},
        {"link__coding": "ldpc", "system__subcarriers_per_unit": 12},
    ],
)
def test_proportional_fair_meets_a_guarantee_and_gives_no_more(keys):
    promised = 1.5 * mbps_of(scenario(CELL, **keys | {"user__0__weight": 1}))[0]
    guaranteed = scenario(CELL, user__0__guaranteed_mbps=promised, **keys)
    assert mbps_of(guaranteed)[0] == pytest.approx(promised, rel=0.02)


def test_a_guarantee_costs_the_others_little_more_than_it_must():
    loaded = scenario(CELL, user__0__guaranteed_mbps=1.8 * mbps_of(scenario(CELL))[0])
    share = mbps_of(loaded).prod() ** (1 / 3) / ofdma.fairness_bound(loaded).bound_mbps
    assert 0.96 < share < 1.02


def test_guarantees_that_nobody_can_have_leave_the_cell_fair():
    fair = mbps_of(scenario(CELL))
    assert mbps_of(scenario(CELL, users__guaranteed_mbps=50)) == pytest.approx(fair, rel=0.05)


def test_a_guarantee_beyond_the_traffic_takes_nothing_from_the_others():
    keys = {"user__0__traffic": {"model": "constant", "rate_mbps": 0.01}}
    guaranteed = scenario(CELL, user__0__guaranteed_mbps=50, **keys)
    assert mbps_of(guaranteed) == pytest.approx(mbps_of(scenario(CELL, **keys)), rel=0.02)


def test_a_copy_of_a_run_knows_what_its_guarantees_cost():
    simulation = ofdma.Simulation(scenario(CELL, user__0__guaranteed_mbps=1))
    for _ in range(20):
        simulation.step(proportional_fair(simulation.observation))
    copied, original = deepcopy(simulation).observation, simulation.observation
    assert copied.guarantee_prices.tolist() == original.guarantee_prices.tolist()
    assert (original.guarantee_prices > 0).tolist() == [True, False, False]
