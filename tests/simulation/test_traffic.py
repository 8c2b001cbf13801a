import numpy as np
import pytest
from running import event, flat_trace, run, scenario

import ofdma_sim as ofdma
from ofdma_sim.scenario.files import ready_scenarios


def pipe(here, blocks, traffic, **keys):
    """One user on a link that carries exactly 28 bits in each frame of 1 ms."""
    trace = flat_trace(here, 0, np.sqrt(2 / 100), 0)
    return run(
        blocks=blocks, channel__trace=trace, channel__trace_loop=True, traffic=traffic, **keys
    )


def assert_conserved(result):
    sums = result.users.groupby("user").sum()
    queued = result.users.groupby("user").queued_bits.last()
    balance = sums.delivered_bits + sums.dropped_bits + queued
    assert balance.tolist() == pytest.approx(sums.arrived_bits.tolist(), rel=1e-9, abs=1e-4)
    assert [user["queued_bits"] for user in result.summary["users"]] == queued.tolist()


@pytest.mark.parametrize("name", ready_scenarios())
def test_every_ready_scenario_conserves_bits_and_stays_under_its_bound(name, recwarn):
    short = {"blocks": 12, "warmup_blocks": 0}
    result = run(name, **(short if name in ("nr-100mhz", "macro-cell", "harq") else {}))
    assert_conserved(result)
    spare = result.blocks.wsr_bound - result.blocks.wsr
    assert (spare.cumsum() if name == "harq" else spare).min() >= 0
    assert result.summary["delivered_bits"] > 0
    assert not recwarn
    assert ready_scenarios()[name].read_text().partition("\n")[0].endswith("?")


def test_a_queue_that_turns_into_a_full_buffer_and_back_and_leaves(here):
    events = [
        event(3, traffic__model="full-buffer"),
        event(6, traffic__model="constant"),
        event(8, user__0__active=False),
    ]
    result = pipe(here, 9, {"model": "constant", "rate_mbps": 0.04}, events=events)
    assert result.users.queued_bits.tolist() == pytest.approx([12, 24, 36, 8, 0, 0, 12, 24, 0])
    assert result.users.arrived_bits.tolist() == pytest.approx([40, 40, 40, 0, 20, 28, 40, 40, 0])
    assert result.summary["dropped_bits"] == pytest.approx(24)


@pytest.mark.filterwarnings("ignore:.*cannot fit")
def test_poisson_packets_wait_as_theory_says(here):
    # A packet takes a frame: slotted M/D/1, whose mean delay is 1 + ρ / (2 (1 − ρ)) frames.
    traffic = {"model": "poisson", "rate_mbps": 0.6 * 0.056, "packet_bytes": 7}
    result = pipe(here, 30_000, traffic, system__symbols_per_slot=28)
    assert result.summary["mean_delay_ms"] == pytest.approx(1.75, rel=0.04)
    packets = result.users.arrived_bits / 56
    assert (packets.mean(), packets.var()) == pytest.approx((0.6, 0.6), rel=0.03)


def test_on_off_has_its_mean_load_and_burst_length(here):
    traffic = {"model": "on-off", "rate_mbps": 0.002, "on_ms": 10, "off_ms": 30}
    arrived = pipe(here, 30_000, traffic).users.arrived_bits.to_numpy()
    assert set(arrived.round(9)) == {0, 8}
    assert arrived.mean() == pytest.approx(2, rel=0.08)
    assert (arrived > 0).sum() / (np.diff(arrived) > 0).sum() == pytest.approx(10.7, rel=0.1)


def test_littles_law():
    traffic = {"model": "poisson", "rate_mbps": 0.25}
    result = run(blocks=4000, controller="max-weight", traffic=traffic)
    for user, rows in result.users.groupby("user"):
        in_system = (rows.queued_bits + rows.delivered_bits).mean()  # during a frame
        delay_ms = result.summary["users"][user]["mean_delay_ms"]
        assert delay_ms > 1.5
        assert in_system == pytest.approx(rows.arrived_bits.mean() * delay_ms, rel=0.01)


def test_a_finite_buffer_drops_the_excess(here):
    result = pipe(here, 100, {"model": "constant", "rate_mbps": 0.04, "buffer_bytes": 14})
    last = result.users.iloc[-1]
    assert (last.queued_bits, last.dropped_bits, last.delay_ms) == pytest.approx((84, 12, 4))


def test_nothing_is_delivered_after_its_deadline(here):
    with pytest.warns(UserWarning, match="5.5 counts as 5"):
        result = pipe(here, 500, {"model": "constant", "rate_mbps": 0.04, "deadline_ms": 5.5})
    assert result.delays.delay_ms.max() == result.summary["p95_delay_ms"] == 5
    assert result.summary["drop_share"] == pytest.approx(12 / 40, abs=0.01)


def test_delay_percentiles_of_one_burst(here):
    def burst(rng, frame_s, settings):
        yield 28 * settings.options["frames"] - 1e-3
        while True:
            yield 0

    summary = pipe(here, 120, {"model": burst, "options": {"frames": 100}}).summary
    assert [summary[f"p{percent}_delay_ms"] for percent in (50, 95, 99)] == [50, 95, 99]
    assert summary["mean_delay_ms"] == pytest.approx(50.5)


@pytest.mark.parametrize("arrivals", [[1, np.nan], [1, -1], [1], [1, "x"]])
def test_a_faulty_traffic_model_is_named_with_the_block(arrivals):
    with pytest.raises(ofdma.SimulationError, match="Block 1: Traffic model"):
        run(traffic__model=lambda *_: arrivals)


def test_max_weight_keeps_queues_bounded_at_a_load_where_fixed_weights_do_not():
    keys = {"user__0__position_m": [600, 0], "user__1__position_m": [1400, 0], "users__count": 2}
    keys["scheduler__cap_rates"] = False
    loaded = scenario(blocks=3000, traffic={"model": "poisson", "rate_mbps": 0.4}, **keys)
    fixed, adaptive = (
        ofdma.simulate(loaded, name).blocks.queued_bits for name in ("optimal", "max-weight")
    )
    assert fixed.iloc[-1] > 1.7 * fixed.iloc[1500] > 100_000
    assert adaptive.max() < 15_000
    assert adaptive[2000:].mean() < 1.5 * adaptive[:1000].mean()


def test_proportional_fair_has_the_higher_sum_of_log_rates_and_jain_fairness_is_right():
    loaded = scenario(blocks=1000, users__radius_m=400, users__weight_range=[1, 1])
    utility = {}
    for name in ("optimal", "proportional-fair", "round-robin"):
        result = ofdma.simulate(loaded, name)
        rates = result.users.groupby("user").rate.mean()
        utility[name] = np.log(rates + 1e-9).sum()
        jain = 1 / (1 + rates.var(ddof=0) / rates.mean() ** 2)
        assert result.summary["jain_fairness"] == pytest.approx(jain)
    assert max(utility, key=utility.get) == "proportional-fair"


def test_bursts_outlast_a_change_of_load(here):
    traffic = {"model": "on-off", "rate_mbps": 0.001}
    ramp = [event(ms, traffic__rate_mbps=0.001 * ms) for ms in range(1, 300)]
    steady, rising = (pipe(here, 300, traffic, events=e).users.arrived_bits for e in ([], ramp))
    assert steady.any() and rising[1:].tolist() == pytest.approx(
        (steady * steady.index)[1:].tolist()
    )


def test_a_new_deadline_holds_for_bits_already_queued(here):
    events = [event(50, traffic__deadline_ms=5)]
    users = pipe(here, 52, {"model": "constant", "rate_mbps": 0.1}, events=events).users
    assert users.delay_ms[49] > 30 and users.delay_ms[50:].tolist() == [5, 5]


def test_a_full_buffers_bits_do_not_dilute_the_delay_of_those_queued_before_it():
    traffic = {"model": "constant", "rate_mbps": 0.6}  # more than the cell carries
    users = run(blocks=12, traffic=traffic, events=[event(6, traffic__model="full-buffer")]).users
    assert users.delay_ms[users.block >= 6].count() > 0
    assert users.delay_ms.min() >= 1
