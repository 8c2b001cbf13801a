import dataclasses

import numpy as np
import pytest
from running import event, flat_trace, observations, run, scenario

import ofdma_sim as ofdma
from ofdma_sim.link.reception import combine_slots
from ofdma_sim.model.allocation import indices_of, powers_of
from ofdma_sim.model.links import link_rows, stack_links

ONE = {"user__0__weight": 1}


def pair(seen):
    """Powers 40, 25 and 25 on the one pair."""
    return ofdma.Allocation([0], [0], [0], [40], [25], [25])


def test_delivery_equals_the_solvers_rate_and_carries_2_n_r_bits_a_frame():
    loaded = scenario("paper", blocks=50, system__frames_per_block=3, system__symbols_per_slot=7)
    result, seen = ofdma.simulate(loaded), observations(loaded)
    assert result.blocks.wsr.tolist() == pytest.approx([now.optimum.wsr for now in seen], rel=1e-12)
    weighted = (result.users.weight * result.users.delivered_bits).groupby(result.users.block).sum()
    assert weighted.tolist() == pytest.approx((3 * 2 * 7 * result.blocks.wsr).tolist())
    relay = [3 * 0.5e-3 * now.optimum.allocation.relay_power.sum() for now in seen]
    assert result.blocks.relay_energy.tolist() == pytest.approx(relay)
    assert (result.blocks.source_energy + relay).tolist() == pytest.approx([3 * 0.5e-3 * 100] * 50)


@pytest.mark.parametrize("rates", ["shannon", "cqi1"])
@pytest.mark.parametrize("controller", ["optimal", "random", "round-robin"])
@pytest.mark.filterwarnings(
    "ignore:.* counts as", "ignore:.* has no effect", "ignore:each block is drawn anew"
)
def test_with_perfect_csi_nothing_fails_even_with_latency_and_an_outer_loop(controller, rates):
    keys = {"control__latency_ms": 2.5, "link__target_error_rate": 0.1, "link__rates": rates}
    summary = run(blocks=300, controller=controller, **keys).summary
    assert summary["outage"] == 0 < summary["delivered_bits"]


@pytest.mark.parametrize(
    "keys",
    [{}, {"link__rates": "cqi2", "csi__delay_ms": 1}, {"link__target_error_rate": 0.02}],
)
@pytest.mark.filterwarnings("ignore:.*reports are inexact")
def test_the_outer_loop_holds_its_target_on_stale_csi(keys):
    result = run("stale-csi", blocks=3000, **keys)
    target = result.scenario.link.target_error_rate
    assert result.summary["outage"] == pytest.approx(target, abs=0.015)
    with pytest.warns(UserWarning, match="link.step_db has no effect"):
        without = run("stale-csi", blocks=300, link__target_error_rate=None, link__backoff_db=0)
    assert without.summary["outage"] > 0.4


@pytest.mark.parametrize(
    ("keys", "efficiency"),
    [
        ({}, np.log2(51)),
        ({"link__gap_db": 10}, np.log2(6)),
        ({"link__backoff_db": 10}, np.log2(6)),
        ({"link__rates": "cqi1"}, 5.5547),
        ({"link__rates": "cqi1", "link__gap_db": 10}, 2.4063),
        ({"link__rates": "cqi2", "system__power_db": 40}, 7.4063),
        ({"link__rates": "cqi1", "system__power_db": -6.3}, 0.1523),
        ({"link__rates": "cqi1", "system__power_db": -7}, 0),
    ],
)
def test_rates_on_a_direct_link_whose_snr_is_50(here, keys, efficiency):
    result = run(
        channel__trace=flat_trace(here, 0, 1, 0), controller="optimal-shannon", **ONE, **keys
    )
    assert result.summary["mean_wsr"] == pytest.approx(efficiency, abs=1e-4)


@pytest.mark.parametrize(
    ("sr", "su", "ru", "decoded", "relay_sends"),
    # Known: all 1. The relay's SNR is then 40, and so is the rate's need. The user's would be 140.
    [
        (1, 1, 1, True, True),
        (1, 1, -1, True, True),  # the beams cancel; slot 1 alone gives 40
        (1, 0.9, -0.9, False, True),  # 32.4
        (1, 0.9, 0.9j, True, True),  # 32.4 + 40.5
        (0.9, 0.8, 9, True, False),  # the source alone gives 0.64 * (40 + 25) = 41.6
        (0.9, 0.7, 9, False, False),  # 31.9: the strong relay would have saved it
    ],
)
@pytest.mark.filterwarnings("ignore:.*reports are inexact")
def test_rates_and_phases_come_from_the_known_channel_and_success_from_the_true_one(
    here, sr, su, ru, decoded, relay_sends
):
    trace = flat_trace(here, [1, sr], [1, su], [1, ru])
    block = ofdma.simulate(
        scenario(channel__trace=trace, csi__delay_ms=1, **ONE), pair
    ).blocks.iloc[1]
    assert block.wsr == pytest.approx(decoded * np.log2(41) / 2)
    assert (block.codewords, block.failed_codewords) == (1, not decoded)
    assert block.relay_energy == pytest.approx(relay_sends * 25 * 0.5e-3)


@pytest.mark.parametrize("stale", [False, True])
def test_the_simulators_snr_is_the_one_that_the_waveform_measures(here, stale):
    ofdma.simulate(scenario(blocks=8, channel__doppler_hz=30), export_channels="h.npz")
    trace = ofdma.load_trace("h.npz")
    true, known = trace.block(7), trace.block(0 if stale else 7)
    gains = ofdma.Gains(*(np.abs(h[0]) ** 2 for h in (known.h_sr, known.h_su, known.h_ru)))
    a = ofdma.solve(gains, np.ones(5), 100.0).allocation
    snr = ofdma.measure_snr(a, true, known, symbols=40_000).user
    assert a.relay_pairs > 3
    rows = link_rows(5, 32)
    channels = (stack_links(t.h_sr[0], t.h_su[0], t.h_ru[0]) for t in (true, known))
    simulated, signals = np.empty((2, 32)), (indices_of(a), powers_of(a), a.relay_power)
    combine_slots(rows.su, rows.ru, *channels, *signals, np.zeros(32), False, simulated)
    assert np.abs(10 * np.log10(simulated[snr > 0.3] / snr[snr > 0.3])).max() < 0.2


@pytest.mark.filterwarnings("ignore:.*reports are inexact")
def test_failed_bits_stay_queued(here):
    trace = flat_trace(here, 0, [1, 0.5, 1], 0)
    traffic = {"model": "constant", "rate_mbps": 0.01}
    users = run(
        channel__trace=trace, csi__delay_ms=1, traffic=traffic, scheduler__cap_rates=False
    ).users
    assert users.queued_bits.tolist() == [10, 20, 0]
    assert users.failed_codewords.tolist() == [0, 1, 0]
    assert users.delay_ms[2] == 2


@pytest.mark.parametrize(
    ("delay_ms", "period_ms", "known", "age_ms"),
    [
        (0, 0, [1, 2, 3, 4, 5, 6], [0] * 6),
        (2, 0, [0, 0, 1, 2, 3, 4], [0, 1, 2, 2, 2, 2]),
        (0.1, 0, [0, 1, 2, 3, 4, 5], [0, 1, 1, 1, 1, 1]),
        (0, 3, [1, 1, 1, 4, 4, 4], [0, 1, 2, 0, 1, 2]),
        (1, 1.5, [0, 1, 1, 2, 4, 4], [0, 1, 2, 1.5, 1, 2]),
    ],
)
@pytest.mark.filterwarnings(
    "ignore:.* counts as", "ignore:.* has no effect", "ignore:.*reports are inexact"
)
def test_reports_are_events_on_the_clock(here, delay_ms, period_ms, known, age_ms):
    trace = flat_trace(here, np.sqrt(np.arange(1, 7)), 1, 1)
    seen = observations(
        scenario(channel__trace=trace, csi__delay_ms=delay_ms, csi__period_ms=period_ms)
    )
    assert [now.gains.sr[0] for now in seen] == pytest.approx(known)
    assert [now.csi_age_ms for now in seen] == age_ms


@pytest.mark.filterwarnings("ignore:.*reports are inexact")
def test_the_estimation_error_has_the_stated_power(here):
    seen = observations(
        scenario(
            blocks=4000,
            channel__trace=flat_trace(here, 3, 1, 0),
            channel__trace_loop=True,
            csi__error_db=-10,
        )
    )
    assert np.mean([now.gains.sr for now in seen]) == pytest.approx(9 * 1.1, rel=0.025)
    assert np.var([now.gains.su for now in seen]) == pytest.approx(2 * 0.1 + 0.01, rel=0.1)
    assert not np.any([now.gains.ru for now in seen])


@pytest.mark.parametrize(
    ("latency_ms", "powers"),
    [
        (0, [2, 4, 6, 8]),
        (0.2, [1, 3, 5, 7]),
        (1, [1, 3, 5, 7]),
        (2, [0, 2, 4, 6]),
        (3, [0, 1, 3, 5]),
    ],
)
@pytest.mark.filterwarnings("ignore:.* counts as")
def test_the_old_allocation_stays_in_force_while_the_new_one_is_under_way(here, latency_ms, powers):
    reused = ofdma.Allocation([-1], [0], [-1], [0], [0], [0])

    def rising(seen):
        reused.source_power_slot1[0] = seen.block + 1
        return reused

    keys = {"control__latency_ms": latency_ms, "system__frames_per_block": 2}
    result = ofdma.simulate(
        scenario(channel__trace=flat_trace(here, 1, [1] * 4, 1), **keys), rising
    )
    assert (result.blocks.source_energy / 0.5e-3).tolist() == pytest.approx(powers)


@pytest.mark.filterwarnings("ignore:each block is drawn anew")
def test_an_old_allocation_that_a_lower_budget_outlaws_is_suspended():
    result = run(blocks=8, control__latency_ms=2, events=[event(4, system__power_db=0)])
    energy = (result.blocks.source_energy + result.blocks.relay_energy) / 0.5e-3
    assert energy.tolist() == pytest.approx([0, 0, 100, 100, 0, 0, 1, 1])


LATE_TABLE = {"link__rates": "cqi1", "csi__delay_ms": 1, "channel__doppler_hz": 10}


def test_power_that_buys_no_higher_step_is_a_margin_and_the_loop_does_not_hunt_at_the_top():
    keys = {**LATE_TABLE, "link__target_error_rate": 0.1, "system__power_db": 60}
    result = run(blocks=200, warmup_blocks=50, **keys)
    spent = (result.blocks.source_energy + result.blocks.relay_energy) / 0.5e-3
    assert spent[1:].tolist() == pytest.approx([1e6] * 199)
    assert result.summary["outage"] < 0.005
    assert result.summary["share_of_bound"] > 0.99


def test_with_a_single_step_the_back_off_does_not_only_rise():
    keys = {**LATE_TABLE, "link__rates": [1], "link__target_error_rate": 0.1}
    blocks = run(blocks=4000, system__power_db=22, **keys).blocks
    assert blocks.wsr[3000:].sum() > 0.85 * blocks.wsr_bound[3000:].sum()


@pytest.mark.parametrize("rates", ["cqi1", "shannon"])
def test_only_what_a_controller_returns_counts(rates):
    def on_a_copy(seen):
        return dataclasses.replace(seen).solve().allocation

    def reading_too(seen):
        assert seen.optimum.wsr >= 0 <= seen.solve(backoff_db=3).wsr
        return on_a_copy(seen)

    keys = {"link__rates": rates, "link__backoff_db": 40, "link__target_error_rate": 0.1}
    keys |= {"system__power_db": 35, "system__subcarriers": 8, "control__tolerance": 0.2}
    controllers = lambda seen: seen.solve().allocation, on_a_copy, reading_too
    first, *others = (run(blocks=120, controller=each, **keys).users for each in controllers)
    assert first.delivered_bits.sum() > 0
    assert all(first.equals(other) for other in others)
