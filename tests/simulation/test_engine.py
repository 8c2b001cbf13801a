import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from running import event, observations, run, scenario

import ofdma_sim as ofdma
from ofdma_sim.scenario.schema import ticks
from ofdma_sim.simulation.clock import Clock, Moment, Phase

EVERYTHING = {
    "blocks": 120,
    "mobility": {"model": "random-waypoint", "speed_mps": 5},
    "relay": {"mobility": {"model": "line"}},
    "traffic": {"model": "on-off", "deadline_ms": 20},
    "user": {"0": {"traffic": {"model": "poisson"}}},
    "channel": {"profile": "TDL-D", "shadowing_db": 4},
    "csi": {"delay_ms": 1, "error_db": -15},
    "link": {"target_error_rate": 0.1},
    "scheduler": {"cap_rates": False},  # so that `optimal` is `optimum`
    "events": [event(30, relay__blockage_db=10), event(60, user__1__active=False)],
}


@pytest.mark.filterwarnings("ignore:.*cannot fit")
def test_a_million_slots_of_a_tenth_of_a_millisecond_are_counted_exactly():
    keys = {"system__slot_ms": 0.1, "system__frames_per_block": 5000, "system__subcarriers": 1}
    result = run(blocks=100, users__count=1, controller="round-robin", **keys)
    assert result.blocks.codewords.tolist() == [10_000] * 100
    assert result.blocks.time_ms.tolist() == list(range(0, 100_000, 1000))
    assert result.summary["duration_ms"] == 100_000


def test_at_one_tick_phases_run_in_their_order_however_they_were_scheduled():
    names = ["SCRIPTS", "CHANNEL", "ARRIVALS", "REPORT", "CONTROLLER", "SOURCE", "RELAY", "USERS"]
    clock, order = Clock(), []
    for name in reversed(names):
        Moment(clock, ticks(0.3), getattr(Phase, name)).callbacks.append(
            lambda _, n=name: order.append(n)
        )
    Moment(clock, ticks(0.3) + 1, Phase.SCRIPTS).callbacks.append(
        lambda _: order.append("too late")
    )
    clock.run_through(ticks(0.1 + 0.2), Phase.CONTROLLER)
    assert order == names[:5]
    clock.run_through(ticks(0.3), Phase.USERS)
    assert order == names


def test_the_seed_reaches_every_process_and_global_randomness_none():
    def meddling(seen):
        np.random.seed(np.random.randint(2**31))  # noqa: NPY002
        return seen.optimum.allocation

    first, second = (ofdma.simulate(EVERYTHING, meddling, seed=3) for _ in range(2))
    assert_frame_equal(first.users, second.users, check_exact=True)
    assert first.summary == second.summary
    other = ofdma.simulate(EVERYTHING, meddling, seed=4)
    for column in ("x_m", "weight", "arrived_bits", "delivered_bits"):
        assert not other.users[column].equals(first.users[column])


@pytest.mark.parametrize("controller", ["random", "max-weight", "direct"])
def test_one_seed_gives_the_same_channels_and_arrivals_under_every_controller(controller):
    optimal, other = ofdma.simulate(EVERYTHING), ofdma.simulate(EVERYTHING, controller)
    assert other.blocks.wsr_bound.equals(optimal.blocks.wsr_bound)
    assert other.users.arrived_bits.equals(optimal.users.arrived_bits)
    assert not other.blocks.wsr.equals(optimal.blocks.wsr)


@pytest.mark.parametrize("suffix", ["npz", "mat", "csv"])
@pytest.mark.parametrize("base", [EVERYTHING, {"extends": "paper"}, {"system": {"power_dbm": 20}}])
@pytest.mark.filterwarnings("ignore:.* has no effect")
def test_an_exported_trace_replays_to_the_same_results(here, base, suffix):
    first = ofdma.simulate(scenario(base, blocks=70), export_channels=f"h.{suffix}")
    # With another profile, so that only the trace can give the same channels.
    again = run(base, blocks=70, channel__trace=f"h.{suffix}", channel__profile="ETU")
    assert_frame_equal(again.blocks, first.blocks, check_exact=True)
    assert_frame_equal(again.users, first.users, check_exact=True)


@pytest.mark.filterwarnings("ignore:.*reports are inexact", "ignore:each block is drawn anew")
def test_the_bound_is_on_the_true_channel_whatever_the_controller_knows():
    fresh, stale = run(blocks=30), run(blocks=30, csi__delay_ms=3)
    assert stale.blocks.wsr_bound.equals(fresh.blocks.wsr_bound)


def test_stepping_by_hand_gives_what_simulate_gives():
    simulation, outcomes = ofdma.Simulation(EVERYTHING, seed=1, bound=False), []
    while not simulation.finished:
        outcomes.append(simulation.step(simulation.observation.optimum.allocation))
    assert [o.wsr for o in outcomes] == ofdma.simulate(EVERYTHING, seed=1).blocks.wsr.tolist()
    assert outcomes[0].wsr_bound is None
    assert simulation.observation.block == 120
    with pytest.raises(ofdma.SimulationError, match="has ended"):
        simulation.step(ofdma.Allocation.idle(32))


def test_a_controller_cannot_alter_the_simulation_through_its_observation():
    def vandal(seen):
        allocation = seen.optimum.allocation
        for array in (seen.gains.su, seen.weights, seen.active):
            with pytest.raises(ValueError, match="read-only"):
                array[...] = 0
        seen.queue_bits[:] = seen.average_rate[:] = 0
        return allocation

    assert ofdma.simulate(EVERYTHING, vandal).blocks.equals(ofdma.simulate(EVERYTHING).blocks)


def test_the_observed_average_rate_and_waiting_time():
    loaded = scenario(
        blocks=40, control__average_blocks=1, traffic={"model": "constant", "rate_mbps": 9}
    )
    seen, users = observations(loaded), ofdma.simulate(loaded).users
    assert seen[-1].average_rate == pytest.approx(users.query("block == 38").rate.to_numpy())
    whole_frames_served = users.query("block < 39").groupby("user").delivered_bits.sum() // 9000
    assert seen[-1].waited_ms.tolist() == (39 - whole_frames_served).tolist()
