"""The figures of packets and their table, against each other and against cases worked by hand."""

import numpy as np
import pytest
from matplotlib import pyplot as plt
from running import event, flat_trace, peak_bytes, scenario

import ofdma_sim as ofdma
from ofdma_sim.results.simulate import without_tables

LOSSY = {"traffic__model": "poisson", "traffic__rate_mbps": 0.5, "traffic__deadline_ms": 12}


def idle(observation):
    return ofdma.Allocation.idle(observation.gains.subcarriers)


@pytest.mark.parametrize("coding", ["ideal", "ldpc"])
def test_the_figures_and_the_tail_are_those_of_the_rows(here, monkeypatch, coding):
    monkeypatch.setattr("ofdma_sim.results.run._ROWS_AT_ONCE", 300)
    monkeypatch.setattr("ofdma_sim.results.packets._ROWS_AT_ONCE", 7)
    keys = {"blocks": 150, "warmup_blocks": 20, "link__coding": coding, "system__power_db": 20}
    ofdma.simulate(scenario(**LOSSY, **keys), "max-weight", packets=True, out="out")
    result = ofdma.load_result("out")
    assert result.packets.bits.sum() == pytest.approx(result.blocks.arrived_bits.sum())
    counted = result.packets[~result.packets.warmup].eval("delay = delivery_ms - arrival_ms")
    assert counted.arrival_ms.min() >= 20 and 0 < result.summary["packet_loss_share"] < 1
    for figures, rows in (
        (result.summary, counted),
        (result.summary["users"][2], counted[counted.user == 2]),
    ):
        delays = np.sort(rows.delay.dropna())
        assert figures["packet_loss_share"] == pytest.approx(rows.loss_ms.notna().mean())
        assert figures["mean_packet_delay_ms"] == pytest.approx(delays.mean())
        for percent in (50, 95, 99):
            rank = -(-percent * delays.size // 100)
            assert figures[f"p{percent}_packet_delay_ms"] == delays[rank - 1]
    ax = ofdma.plots.packet_delay_tail(result)
    pooled = next(line for line in ax.lines if line.get_label() == "all packets")
    for delay, share in pooled.get_xydata()[:-1]:  # the top of each step
        assert share == pytest.approx((counted.delay.dropna() >= delay).mean())
    assert ax.get_yscale() == "log"
    plt.close("all")


def test_a_packet_is_delivered_lost_or_still_queued(here):
    keys = {"blocks": 6, "traffic__model": "constant", "traffic__deadline_ms": 3}
    loaded = scenario(channel__trace=flat_trace(here, np.ones(6), 100, 1), **keys)
    result = ofdma.simulate(
        scenario(loaded, traffic__rate_mbps=0.01),
        lambda seen: seen.optimum.allocation if seen.block == 1 else idle(seen),
        packets=True,
    )
    rows = result.packets[["bits", "arrival_ms", "delivery_ms", "loss_ms"]].fillna(-1)
    ends = [(2, -1), (2, -1), (-1, 5), (-1, 6), (-1, -1), (-1, -1)]
    assert rows.to_numpy().tolist() == [[10, ms, *end] for ms, end in enumerate(ends)]
    assert result.summary["packet_loss_share"] == 2 / 6
    assert result.summary["mean_packet_delay_ms"] == 1.5


def test_the_table_is_there_only_when_asked_for(cli):
    arguments = ("run", "paper", "--set", "blocks=2", "--no-figure", "--out", "out", "--overwrite")
    assert cli(*arguments, "--packets").status == 0
    full_buffers = ofdma.load_result("out")
    assert full_buffers.packets.shape == (0, 6)
    assert full_buffers.summary["packet_loss_share"] is None
    assert cli(*arguments).status == 0 and ofdma.load_result("out").packets is None


def test_too_many_packets_are_refused_at_once(here):
    flood = event(10, traffic__rate_mbps=10**5, traffic__packet_bytes=1)
    loaded = scenario(blocks=20, traffic__model="poisson", traffic__rate_mbps=0, events=[flood])
    with pytest.raises(ofdma.InputError, match="about 625,000,000 packets"):
        ofdma.simulate(loaded, packets=True, out="out")
    assert not list(here.iterdir())


def test_periodic_packets_are_foreseen_too():
    with pytest.raises(ofdma.InputError, match="about 100,000,000 packets"):
        keys = {"traffic__model": "periodic", "traffic__interval_ms": 0.5}
        ofdma.simulate(scenario(blocks=10**7, **keys), packets=True)


@pytest.mark.parametrize("blocks", [25, 100])
def test_a_model_that_brings_too_many_stops_the_run(monkeypatch, blocks):
    monkeypatch.setattr("ofdma_sim.results.run._ROWS_AT_ONCE", 100)
    monkeypatch.setattr("ofdma_sim.results.packets.MAX_PACKETS", 220)
    own = scenario(blocks=blocks, traffic__model=lambda *_: iter(lambda: [1, 2], None))
    with pytest.raises(ofdma.SimulationError, match="limit of 220") as caught:
        ofdma.simulate(own, "max-weight", packets=True)
    assert caught.value.result.summary["partial"] and len(caught.value.result.packets) <= 220


def test_without_the_table_memory_does_not_grow_with_the_packets(monkeypatch):
    monkeypatch.setattr("ofdma_sim.results.run._ROWS_AT_ONCE", 200)

    monkeypatch.setattr("ofdma_sim.results.run._TIMED_DECISIONS", 10)
    small = {"system": {"subcarriers": 1}, "users": {"count": 2}}

    def peak(blocks, packet_bytes):
        loaded = scenario(small, blocks=blocks, traffic__packet_bytes=packet_bytes, **LOSSY)
        return peak_bytes(lambda: without_tables(loaded.model_copy(update={"controller": idle})))

    # About 800 packets, and 200,000. The margin is a quarter of a byte for each.
    assert peak(1600, 1) < peak(800, 125) + 50_000
