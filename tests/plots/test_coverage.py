"""The figures of a coverage study, against the tables of the runs."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot as plt
from running import event, flat_trace, run, scenario

import ofdma_sim as ofdma
from ofdma_sim import plots
from ofdma_sim.plots.figures import panels_of
from ofdma_sim.results.result import run_tables

CELL = {
    "blocks": 6,
    "controller": "proportional-fair",
    "system": {"subcarriers": 8},
    "users": {"count": 8, "center_m": [0, 0], "radius_m": 1200},
}
COVERAGE = plots.throughput_distribution, plots.throughput_by_distance, plots.cell_map


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label)


def test_each_relay_has_its_users_its_pairs_and_its_power():
    def controller(observation):
        """Relay 1 forwards two pairs to user 0. In odd blocks, relay 0 forwards one to user 1."""
        odd = observation.block % 2
        partner, relay = [0, 1, 2 if odd else -1], [1, 1, 0 if odd else -1]
        powers = [10, 10, 10], [0, 0, 0], [4, 6, 2 * odd]
        return ofdma.Allocation(partner, [0, 0, 1], [0, 0, 1 if odd else -1], *powers, relay=relay)

    places = {"user__0__position_m": [-1000, 0], "user__1__position_m": [1000, 0]}
    keys = {"users__count": 2, "relay__count": 2, "system__subcarriers": 3}
    result = ofdma.simulate(scenario(blocks=13, warmup_blocks=3, **keys, **places), controller)
    users, relays = result.summary["users"], result.summary["relays"]
    assert [(u["serving_relay"], u["relayed_share"]) for u in users] == [(1, 1), (0, 0.5)]
    assert [each["pair_share"] for each in relays] == pytest.approx([0.2, 0.8])
    assert [each["mean_power"] for each in relays] == pytest.approx([1, 10])
    assert run_tables(result)[2].rows[1] == ["1", "0.8", "10", "1"]
    joined = plots.cell_map(result).collections[0].get_segments()
    expected = [[[-1000, 0], [-500, 0]], [[1000, 0], [500, 0]]]
    assert np.array(joined) == pytest.approx(np.array(expected), abs=1e-6)
    texts = plots.allocation_grid(result.allocation).texts
    assert [text.get_text() for text in texts[:2]] == ["1", "1"] and len(result.relays) == 26


def test_a_users_place_is_its_last_and_its_distance_the_mean_while_present(monkeypatch):
    monkeypatch.setattr("ofdma_sim.results.run._ROWS_AT_ONCE", 30)
    events = [
        event(2, user__0__position_m=[0, 400]),
        event(8, user__0__active=False, user__0__position_m=[9, 9]),
    ]
    result = run(blocks=12, user__0__position_m=[800, 0], user__1__active=False, events=events)
    moved, absent = result.summary["users"][:2]
    assert (moved["x_m"], moved["y_m"], moved["distance_m"]) == (0, 400, 500)
    assert (absent["x_m"], absent["distance_m"]) == (None, None)
    assert len(plots.cell_map(result).collections[-1].get_offsets()) == 4


def test_users_of_the_warm_up_alone_are_on_the_map_but_in_no_curve():
    gone = event(2, user__0__active=False)
    result = run(blocks=5, warmup_blocks=3, users__count=1, events=[gone])
    assert plots.cell_map(result).collections[-1].get_array().mask.tolist() == [True]
    assert not plots.throughput_distribution(result).lines


def test_a_study_pools_its_seeds(here):
    vary = {"neighbours.rings": [0, 1]}
    ofdma.sweep(CELL, vary, seeds=2, out="out", workers=1)
    study = ofdma.load_result("out")
    runs = [ofdma.simulate(scenario(CELL, neighbours__rings=1), seed=seed) for seed in (0, 1)]
    users = [each.users.groupby("user")[["delivered_bits", "x_m", "y_m"]].mean() for each in runs]
    bits, x, y = np.concatenate(users).T

    marks = plots.throughput_distribution(study).lines[3].get_xdata()
    assert marks == pytest.approx(np.percentile(bits / 1000, [5, 50]))
    dots = plots.throughput_by_distance(study).lines[2].get_xydata()
    assert dots == pytest.approx(np.array(sorted(zip(np.hypot(x, y), bits / 1000, strict=True))))
    ax = plots.cell_map(study, row=1)
    assert np.array(ax.collections[-1].get_offsets()) == pytest.approx(np.c_[x, y])
    assert np.hypot(*line(ax, "neighbour").get_data()) == pytest.approx([1732] * 6)
    assert "neighbour" not in plots.cell_map(study).get_legend_handles_labels()[1]
    assert list(panels_of(study))[-1] == "Map: Rings of neighbours = 1"
    with pytest.raises(ofdma.InputError, match="rows 0 to 1"):
        plots.cell_map(study, row=2)


def test_replayed_channels_have_no_places(here):
    replayed = scenario(channel__trace=flat_trace(here, np.ones(3), 1, 1))
    for result in (ofdma.simulate(replayed), ofdma.compare(replayed, "direct", 1)):
        assert [bool(plot(result).lines) for plot in COVERAGE] == [True, False, False]


@pytest.mark.parametrize(("kind", "drawn"), [("run", [True, False, True]), ("sweep", [False] * 3)])
def test_a_stored_result_is_drawn_as_far_as_it_goes(kind, drawn):
    stored = ofdma.load_result(Path(__file__).parents[1] / "fixtures" / "format-1" / kind)
    assert [bool(plot(stored).lines) for plot in COVERAGE] == drawn
    if kind == "run":
        newer = plots.packet_delay_tail, plots.errors_over_time, plots.mcs_over_time
        assert not any(plot(stored).lines for plot in newer) and stored.relays is None
