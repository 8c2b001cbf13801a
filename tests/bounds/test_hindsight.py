"""The bound on delay: against direct solutions, and against every controller."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from random_scenarios import QUEUED, scenarios
from running import event, scenario
from scipy.optimize import minimize

import ofdma_sim as ofdma
from ofdma_sim.control.lookup import start_controller
from ofdma_sim.support.plugins import registered

NO_DROPS = {"traffic__buffer_bytes": "none", "traffic__deadline_ms": "none"}


def delay_cost_ms(loaded, controller):
    simulation, controller = ofdma.Simulation(loaded, bound=False), start_controller(controller)
    cost = offered = 0.0
    while not simulation.finished:
        outcome = simulation.step(controller(simulation.observation))
        cost, offered = cost + outcome.delay_cost_bit_ms.sum(), offered + outcome.offered_bits.sum()
    return cost / offered


def test_a_tiny_case_meets_a_direct_solution_of_its_convex_programme():
    """Two users share one subcarrier in time and power, which SLSQP solves without any prices."""
    rng, frames, arriving = np.random.default_rng(1), 6, 1.6
    gains = rng.exponential(1, (frames, 2))
    keys = {
        "traffic": {"model": "constant", "rate_mbps": arriving * 28 / 1000},
        "system.power_db": 13,
        "system.protocol": "bp2",
    }
    h = np.sqrt(gains)[..., None] + 0j
    found = ofdma.hindsight(scenario(keys, channel__trace=ofdma.Trace(0 * h[:, 0], h, 0 * h)))

    rates = np.log2(1 + gains * 10**1.3 / 2)  # under bp2 a block serves one user; blocks are shared

    def slack(x):
        share, queued = x[:frames], x[frames:].reshape(frames, 2)
        served = rates * np.column_stack([share, 1 - share])
        return (np.diff(queued, axis=0, prepend=0) + served - arriving).ravel()

    direct = minimize(
        lambda x: x[frames:].sum(),
        np.full(3 * frames, 0.5),
        bounds=[(0, 1)] * frames + [(0, None)] * 2 * frames,
        constraints={"type": "ineq", "fun": slack},
    )
    least_ms = 1 + direct.fun / (2 * frames * arriving)
    assert least_ms > 1.2
    assert 0.995 * least_ms < found.bound_ms <= least_ms * (1 + 1e-6)


@pytest.mark.parametrize(
    "keys", [{}, {"system__frames_per_block": 3, "blocks": 300}, {"warmup_blocks": 200}]
)
def test_with_one_user_the_bound_is_the_cost_of_always_sending_the_most(keys):
    keys = {"users__count": 1, "traffic__rate_mbps": 0.3, "blocks": 700} | NO_DROPS | keys
    loaded = scenario("bursty-traffic", scheduler__cap_rates=False, **keys)
    cost, bound = delay_cost_ms(loaded, "optimal"), ofdma.hindsight(loaded).bound_ms
    assert bound <= cost
    assert bound > (0.99 if not loaded.warmup_blocks else 0.5) * cost


def test_without_drops_it_is_within_a_hundredth_of_the_fractional_schedule():
    loaded = scenario("bursty-traffic", blocks=700, seed=1, **NO_DROPS)
    found = ofdma.hindsight(loaded)
    assert 0.99 * found.fractional_ms < found.bound_ms <= found.fractional_ms
    assert found.prices.shape == (700, 5) and found.prices.min() == 0 < found.prices.max()
    assert (
        found.bound_ms
        < delay_cost_ms(loaded, "queue-aware")
        < 0.87 * delay_cost_ms(loaded, "max-weight")
    )


@pytest.mark.parametrize(
    ("keys", "cost_ms"),
    [
        ({}, 3.5),
        ({"traffic__deadline_ms": 2}, (4 + 4 + 4 + 2) / 4),
        ({"events": [event(2, user__0__active=False)]}, 1000),
    ],
)
def test_without_a_channel_the_bound_is_the_cost_that_nobody_can_avoid(keys, cost_ms):
    nothing = ofdma.Trace(np.zeros((4, 1)), np.zeros((4, 1, 1)), np.zeros((4, 1, 1)))
    loaded = scenario(channel__trace=nothing, traffic__model="constant", **keys)
    assert delay_cost_ms(loaded, "optimal") == pytest.approx(cost_ms)
    assert ofdma.hindsight(loaded).bound_ms == pytest.approx(cost_ms)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=60)
@given(scenarios(QUEUED), st.sampled_from([0, 0, 1]))
def test_no_controller_goes_below_the_bound(keys, warmup_blocks):
    loaded = ofdma.load_scenario(
        {}, keys | {"blocks": keys["blocks"] + 1, "warmup_blocks": warmup_blocks}
    )
    try:
        bound_ms = ofdma.hindsight(loaded).bound_ms
    except ofdma.InputError as error:
        assume("no bits arrive" not in str(error))
        raise
    for controller in registered("controllers").keys() - {"bp1", "bp2", "bisection"}:
        assert delay_cost_ms(loaded, controller) >= bound_ms, controller


def test_a_script_is_refused_only_if_it_depends_on_the_controller():
    def timed(sim):
        yield sim.wait(20)
        sim.set({"relay.enabled": bool(sim.gains.sr[0] < 0)})

    keys = {"blocks": 60, "traffic.model": "poisson"}
    scripted, evented = (
        ofdma.hindsight(keys | more)
        for more in ({"scripts": [timed]}, {"events": [event(20, relay__enabled=False)]})
    )
    assert scripted.bound_ms == evented.bound_ms
    with pytest.raises(ofdma.InputError, match="script reads sim.queue_bits"):
        ofdma.hindsight("relay-on-demand")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "always full"),
        (
            {
                "traffic.model": "poisson",
                "user.3.traffic.model": "full-buffer",
                "events": [event(1, system__power_db=3)],
            },
            "user 3 is always full",
        ),
        ({"traffic": {"model": "poisson", "rate_mbps": 0}}, "no bits arrive"),
        ({"traffic.model": "poisson", "blocks": 10**9}, "over the limit"),
    ],
)
def test_what_has_no_bound_is_refused_with_the_reason(keys, message):
    with pytest.raises(ofdma.InputError, match=message):
        ofdma.hindsight({"blocks": 5} | keys)
