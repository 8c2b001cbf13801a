"""The summary against the tables, and against cases that can be worked out by hand."""

import numpy as np
import pytest
from running import event, flat_trace, run, scenario

import ofdma_sim as ofdma
from ofdma_sim.results.result import run_tables


def tables(result):
    return {table.title.partition(":")[0]: table for table in run_tables(result)}


def labels(result):
    return [label for label, _ in run_tables(result)[0].rows]


def test_starving_every_user_costs_the_bits_their_age_plus_a_frame():
    starved = ofdma.simulate(
        scenario(blocks=10, traffic__model="constant"), lambda _: ofdma.Allocation.idle(32)
    )
    # At the end the batches are 10, 9, ..., 1 ms old.
    assert starved.summary["delay_cost_ms"] == pytest.approx(5.5 + 1)
    assert [user["delay_cost_ms"] for user in starved.summary["users"]] == pytest.approx([6.5] * 5)
    assert starved.summary["mean_delay_ms"] is None
    assert labels(starved)[0] == "Delay cost (ms)" and "Share of the bound" not in labels(starved)


def test_a_warm_up_is_left_out_of_the_summary_and_stays_in_the_tables(monkeypatch):
    monkeypatch.setattr("ofdma_sim.results.run._ROWS_AT_ONCE", 300)  # it ends within a later part
    whole, warm = (run("bursty-traffic", blocks=200, warmup_blocks=n) for n in (0, 70))
    assert warm.blocks.wsr.equals(whole.blocks.wsr)
    assert warm.delays.bits.sum() == pytest.approx(whole.delays.bits.sum())
    after, delays = whole.blocks[70:], warm.delays[~warm.delays.warmup]
    assert 0 < delays.bits.sum() <= after.delivered_bits.sum()
    expected = {
        "blocks": 200,
        "mean_wsr": after.wsr.mean(),
        "throughput_mbps": after.delivered_bits.mean() / 1000,
        "relay_pair_share": after.relay_pairs.mean() / 32,
        "source_energy": after.source_energy.sum(),
        "mean_delay_ms": np.average(delays.delay_ms, weights=delays.bits),
        "delay_cost_ms": warm.blocks.delay_cost_bit_ms.sum() / after.arrived_bits.sum(),
    }
    assert {name: warm.summary[name] for name in expected} == pytest.approx(expected)


def test_a_run_that_stops_within_its_warm_up_has_no_figures():
    def brief(observation):
        return observation.optimum.allocation if observation.block < 3 else None

    with pytest.raises(ofdma.SimulationError) as caught:
        ofdma.simulate({"warmup_blocks": 5}, brief)
    summary = caught.value.result.summary
    assert (summary["blocks"], summary["mean_wsr"], summary["p5_user_mbps"]) == (3, None, None)
    assert "Partial result" in caught.value.result._repr_html_()


def test_the_cell_edge_is_of_the_users_that_are_present():
    result = run(blocks=40, user__0__active=False, events=[event(20, user__1__active=False)])
    mbps = result.users[result.users.active].groupby("user").delivered_bits.mean() / 1000
    assert len(mbps) == 4
    assert result.summary["p5_user_mbps"] == pytest.approx(mbps.quantile(0.05))


def test_pairs_without_bits_to_carry_are_told_from_the_others():
    full = run(blocks=50).summary
    light = run("bursty-traffic", blocks=100, controller="optimal", scheduler__cap_rates=False)
    assert full["carrying_pair_share"] == full["relay_pair_share"] > 0
    assert 0 < light.summary["carrying_pair_share"] < 0.9 * light.summary["relay_pair_share"]


def test_figures_that_say_nothing_are_not_shown():
    lasting, redrawn = labels(run(blocks=5)), labels(run("paper", blocks=5))
    throughputs = {"Cell-edge throughput (Mbit/s)", "Geometric mean throughput (Mbit/s)"}
    assert set(lasting) - set(redrawn) == {"Jain fairness", *throughputs}
    assert not [label for label in lasting if "relay on" in label or "queue" in label]


def test_the_table_of_changes_says_what_was_lost_and_how_soon_it_was_noticed(here):
    events = [event(9.5, relay__enabled=False), event(20, relay__enabled=True)]
    keys = {"csi__delay_ms": 2, "link__backoff_db": 0.001, "user__0__weight": 1, "blocks": 30}
    trace = flat_trace(here, np.full(30, 3), 0.1, 3)
    with pytest.warns(UserWarning, match="9.5 counts as 10"):
        result = run(channel__trace=trace, events=events, warmup_blocks=4, **keys)
    assert result.summary["relay_on_share"] == 16 / 26
    assert "Share of time with the relay on" in labels(result)
    first, off, on = tables(result)["Between changes"].rows
    wsr = result.blocks.wsr
    assert (first[2], off[2], on[2]) == tuple(
        f"{part.mean():.5g}" for part in (wsr[4:10], wsr[10:20], wsr[20:])
    )
    assert off[:2] == ["9.5", "relay.enabled = false"]
    assert off[3] == f"{wsr[10:20].mean() / wsr[4:10].mean() - 1:+.1%}"
    assert (first[-1], off[-1], on[-1]) == ("-", "2.5", "2")
    direct = ofdma.simulate(result.scenario, "direct")
    assert tables(direct)["Between changes"].rows[-1][-1] == "never"


def test_many_changes_make_no_table():
    events = [event(ms, user__0__weight=ms) for ms in range(1, 9)]
    assert "Between changes" in tables(run(blocks=8, events=events[:7]))
    assert "Between changes" not in tables(run(blocks=9, events=events))


def starved(**keys):
    loaded = scenario(blocks=40, traffic__model="constant", **keys)
    return ofdma.simulate(loaded, lambda _: ofdma.Allocation.idle(32)).summary


@pytest.mark.parametrize(
    ("keys", "share"),
    [
        # A batch is dropped as its fifth frame ends, so the last four are still queued.
        ({"traffic__deadline_ms": 5}, 36 / 40),
        ({"traffic__deadline_ms": 5, "warmup_blocks": 30}, 6 / 10),
        ({"traffic__deadline_ms": 20, "warmup_blocks": 30}, 0),
        ({"traffic__buffer_bytes": 1000, "traffic__rate_mbps": 1, "warmup_blocks": 30}, 1),
        ({"warmup_blocks": 30, "events": [event(35, user__0__active=False)]}, 1),
    ],
)
def test_the_share_dropped_is_of_the_bits_that_arrived_after_the_warm_up(keys, share):
    assert starved(**keys)["users"][0]["drop_share"] == pytest.approx(share)


def test_a_user_who_joins_late_has_both_throughputs():
    result = run(blocks=40, user__0__active=False, events=[event(30, user__0__active=True)])
    late, steady = result.summary["users"][:2]
    bits = result.users.query("user == 0").delivered_bits.sum()
    assert bits > 0 and (late["present_share"], steady["present_share"]) == (0.25, 1)
    assert late["throughput_mbps"] == pytest.approx(bits / 40e3)
    assert late["throughput_present_mbps"] == pytest.approx(bits / 10e3)
    mbps = np.array([user["throughput_present_mbps"] for user in result.summary["users"]])
    assert result.summary["jain_fairness"] == pytest.approx(mbps.mean() ** 2 / (mbps**2).mean())
    assert tables(result)["Users"].headers[1:3] == ("Mbit/s, whole run", "Mbit/s while present")
    assert "Mbit/s while present" not in tables(run(blocks=2))["Users"].headers


def test_resource_blocks_are_called_so():
    result = run(blocks=1, system__subcarriers_per_unit=12)
    assert "32 resource blocks" in run_tables(result)[0].title
    assert "Share of resource blocks relayed" in labels(result)
