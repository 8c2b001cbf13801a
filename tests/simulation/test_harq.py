"""Transport blocks and HARQ: against theory, against the bound, and bit by bit."""

import numpy as np
import pytest
from running import event, observations, run, scenario

import ofdma_sim as ofdma

LDPC = {"link__coding": "ldpc", "system__subcarriers_per_unit": 12}


def steady(snr_db, units=4, amplitudes=(1,)):
    """One user with that SNR on every unit at equal power, block by block times the amplitudes."""
    su = np.array(amplitudes, float)[:, None, None] * np.ones(units)
    return LDPC | {
        "channel__trace": ofdma.Trace(0 * su[:, 0], su, 0 * su),
        "channel__trace_loop": True,
        "system__power_db": snr_db + 10 * np.log10(2 * units),
        "user__0__weight": 1,
    }


def total(result, *columns):
    return [result.users[column].sum() for column in columns]


@pytest.mark.parametrize("snr_db", [0, 1.25, 2, 3.5, 5, 10, 20, 26])
def test_a_steady_link_gets_two_thirds_of_shannon_and_at_last_the_top_mcs(snr_db):
    result = run(blocks=200, warmup_blocks=50, **steady(snr_db, units=51))
    assert result.summary["mean_wsr"] / 51 > 2 / 3 * np.log2(1 + 10 ** ((snr_db - 0.87) / 10))
    if snr_db == 26:
        assert result.summary["mean_wsr"] / 51 == pytest.approx(0.86 * 7.4063, rel=0.005)


def test_harq_reaches_a_user_for_whom_no_mcs_is_safe():
    keys = steady(-9) | {"blocks": 100, "controller": "round-robin"}
    assert run(**keys, harq__transmissions=1).summary["delivered_bits"] == 0
    assert run(**keys).summary["share_of_bound"] > 0.4


def test_power_above_the_top_mcs_goes_to_the_weaker_units():
    su = np.array([[[100.0, 100, 1, 1]]])
    keys = steady(10) | {"channel__trace": ofdma.Trace(0 * su[:, 0], su, 0 * su)}
    powers = ofdma.Simulation(scenario(**keys)).observation.optimum.allocation.source_power_slot1
    assert powers[:2].sum() < 0.01 * powers[2:].sum()


def test_first_transmissions_fail_as_often_as_the_public_model_says():
    snr_db = 8.6
    keys = steady(snr_db) | {"link__target_error_rate": None, "harq__transmissions": 1}

    def daring(seen):
        return ofdma.Decision(
            ofdma.Allocation([-1] * 4, *[[0] * 4] * 2, *[[seen.power / 8] * 4] * 2, [0] * 4), -0.5
        )

    result = run(blocks=2000, controller=daring, **keys)
    blocks, errors, mcs, bits = total(
        result, "transport_blocks", "first_errors", "mcs_sum", "delivered_bits"
    )
    expected = ofdma.block_error_rate(snr_db, mcs / blocks, bits / (blocks - errors) + 16)
    assert 0.1 < expected < 0.9
    assert errors / blocks == pytest.approx(expected, abs=0.035)


@pytest.mark.parametrize("most", [1, 2, 4])
def test_the_mean_number_of_transmissions_on_a_link_that_erases_at_random(most):
    """A clear frame always decodes, and an erased one brings nothing. The source cannot tell."""
    clear = np.random.default_rng(0).random(3000) > 0.4
    keys = steady(10, amplitudes=[1, *(1e4 * clear)]) | {
        "csi__period_ms": 10**6,
        "link__target_error_rate": None,
        "link__backoff_db": 1,
        "traffic": {"model": "constant", "rate_mbps": 0.004},
        "harq": {"transmissions": most, "feedback_ms": 0, "processes": 1},
    }
    result = run(blocks=3000, controller="round-robin", **keys)
    sent, blocks, residual = total(result, "codewords", "transport_blocks", "residual_errors")
    assert sent / blocks == pytest.approx((1 - 0.4**most) / 0.6, rel=0.03)
    assert residual / blocks == pytest.approx(0.4**most, abs=0.02)


@pytest.mark.parametrize(("processes", "feedback_ms"), [(1, 0), (1, 4), (2, 4), (5, 4), (16, 4)])
def test_a_process_sends_one_block_in_each_round_trip(processes, feedback_ms):
    harq = {"processes": processes, "feedback_ms": feedback_ms}
    result = run(blocks=100, harq=harq, **steady(40))
    whole = np.floor(8 * 168 * 0.86 * 948 / 128) - 24 - 48  # two code blocks
    busy = min(processes / (1 + feedback_ms), 1)
    assert total(result, "delivered_bits") == [100 * busy * whole]


def test_waiting_for_slow_feedback_does_not_wear_the_back_off_down():
    keys = steady(40) | {"harq": {"processes": 1, "feedback_ms": 100}, "link__backoff_db": 4}
    assert run(blocks=300, **keys).users.backoff_db.min() == 4


def test_a_full_buffer_that_ends_leaves_no_failed_block_behind():
    keys = steady(10, amplitudes=[1, 0.5] + [1] * 8) | {"csi__period_ms": 100}
    silence = event(2, traffic__model="constant", traffic__rate_mbps=0)
    seen = observations(scenario(**keys, events=[silence]))
    assert seen[4].failed_codewords[0] == 1
    assert not seen[4].retransmission_bits.any()


def test_units_that_are_left_without_power_are_idle():
    allocation = ofdma.Simulation(scenario(**steady(2, units=51))).observation.optimum.allocation
    users = np.append(allocation.user_slot1, allocation.user_slot2)
    powers = np.append(allocation.source_power_slot1, allocation.source_power_slot2)
    assert 0 < (users < 0).sum() == (powers == 0).sum()


def test_a_failed_block_waits_in_the_observation_and_only_after_the_feedback():
    keys = steady(10, amplitudes=[1, 0.8] + [1] * 8) | {"csi__period_ms": 100}
    simulation, waiting, heard = ofdma.Simulation(scenario(**keys, link__backoff_db=1)), [], []
    while not simulation.finished:
        waiting.append(simulation.observation.retransmission_bits[0] > 0)
        heard.append(simulation.observation.failed_codewords[0])
        simulation.step(simulation.observation.optimum.allocation)
    assert np.flatnonzero(waiting).tolist() == np.flatnonzero(heard).tolist() == [4]


ROUGH = LDPC | {
    "system__subcarriers": 8,
    "system__power_db": 12,
    "channel__doppler_hz": 60,
    "csi": {"delay_ms": 3, "error_db": -10},
    "link__target_error_rate": 0.4,
    "blocks": 150,
}


@pytest.mark.parametrize("controller", ["optimal", "max-weight", "queue-aware", "round-robin"])
@pytest.mark.parametrize("transmissions", [1, 3])
def test_bits_and_packets_are_conserved_through_every_change(controller, transmissions):
    events = [
        event(30, user__1__active=False),
        event(50, relay__enabled=False),
        event(70, user__2__traffic__model="full-buffer"),
        event(90, user__1__active=True, relay__enabled=True),
        event(110, user__2__traffic__model="poisson"),
    ]
    traffic = {"model": "poisson", "rate_mbps": 0.4, "packet_bytes": 40, "deadline_ms": 8}
    result = run(
        **ROUGH,
        traffic=traffic,
        events=events,
        harq__transmissions=transmissions,
        controller=controller,
    )
    users = result.users.groupby("user")
    balance = (
        users.arrived_bits.cumsum() - users.delivered_bits.cumsum() - users.dropped_bits.cumsum()
    )
    assert balance.tolist() == pytest.approx(result.users.queued_bits.tolist(), abs=1e-5)
    offered, lost, errors = total(result, "offered_packets", "lost_packets", "residual_errors")
    left = offered - lost - result.delays.packets.sum()
    queued = result.blocks.queued_bits.iloc[-1] / 320
    assert queued <= left <= queued + 40
    assert errors > 0 < lost
    assert not result.users.query("user == 1 and 30 <= block < 90").delivered_bits.any()


def hoarding(seen):
    """Overloads each block while its user weighs little, to finish it when the user weighs most."""
    waiting = seen.retransmission_bits > 0
    weights = np.where(waiting, 100 * seen.weights**4, 1.21 - seen.weights)
    return ofdma.Decision(seen.solve(weights, backoff_db=0).allocation, np.where(waiting, 10, -3))


def greedy(seen):
    """Always asks for a little more than the link can give."""
    return ofdma.Decision(seen.solve(backoff_db=0).allocation, -1)


@pytest.mark.parametrize("controller", ["optimal", greedy, hoarding])
@pytest.mark.parametrize("keys", [{}, {"users__redraw": "block", "users__weight_range": [0, 1]}])
def test_no_stretch_from_the_start_or_from_the_warm_up_passes_the_bound(controller, keys):
    lossless = {"link__loss_db": 0, "link__overhead": 0, "harq__transmissions": 16}
    loaded = scenario(blocks=80, warmup_blocks=40, system__power_db=8, **LDPC, **lossless, **keys)
    blocks = ofdma.simulate(loaded, controller).blocks
    for part in (blocks[:40], blocks[40:]):
        assert (part.wsr.cumsum() <= part.wsr_bound.cumsum()).all()
    assert blocks.wsr.sum() > (0.7 if controller == "optimal" else 0.05) * blocks.wsr_bound.sum()


def test_a_single_block_may_pass_its_own_bound_by_finishing_an_earlier_one():
    keys = steady(20, amplitudes=[1, 0.9, 0.2]) | {"csi__period_ms": 100, "harq__feedback_ms": 0}
    blocks = run(**keys, controller="round-robin").blocks
    assert blocks.wsr[2] > blocks.wsr_bound[2]
    assert blocks.wsr.sum() < blocks.wsr_bound.sum()


def test_hindsight_stays_below_the_delay_cost():
    loaded = scenario(**ROUGH | {"blocks": 60}, traffic={"model": "poisson", "rate_mbps": 0.4})
    cost_ms = ofdma.simulate(loaded, "queue-aware").summary["delay_cost_ms"]
    assert 1 <= ofdma.hindsight(loaded).bound_ms < cost_ms


@pytest.mark.parametrize(
    "keys",
    [{}, {"csi__predictor": "wiener"}, {"link__adaptation": "goodput"}, {"link__mcs_table": 1}],
)
def test_the_outer_loop_holds_a_tenth_of_first_transmissions(keys):
    users = run("harq", blocks=900, system__subcarriers=8, **keys).users.query("block >= 400")
    assert users.first_errors.sum() / users.transport_blocks.sum() == pytest.approx(0.1, abs=0.03)


def test_decoding_has_a_stream_of_its_own():
    keys = ROUGH | {"traffic__model": "poisson", "blocks": 30}
    coded, ideal = run(**keys).users, run(**keys | {"link__coding": "ideal"}).users
    assert coded.arrived_bits.equals(ideal.arrived_bits)
