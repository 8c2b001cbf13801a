"""What makes a plot or a page readable, measured on what is drawn."""

import re
from pathlib import Path
from shutil import copytree

import numpy as np
import pytest
from matplotlib import pyplot as plt
from running import event, run

import ofdma_sim as ofdma
from ofdma_sim import plots
from ofdma_sim.results.text_tables import TextTable, as_html


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    vary = {"system.subcarriers": [1, 4, 64], "system.power_db": [0, 30]}
    options = {"out": tmp_path_factory.mktemp("sweep"), "workers": 1}
    return ofdma.sweep({"blocks": 2}, vary, ["optimal", "direct", "greedy"], 2, **options)


@pytest.mark.parametrize("axes", [lambda: None, plots.one_column, lambda: plt.subplots()[1]])
def test_a_sweeps_legend_and_error_bars_hide_nothing(swept, axes):
    ax = plots.sweep_curves(swept, ax=axes())
    ax.figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert legend.y0 >= 0 and legend.y1 <= ax.xaxis.label.get_window_extent().y0
    assert len(ax.get_legend().texts) == 3 + 2
    bars = [container.lines[2][0] for container in ax.containers]
    pixels = [bar.get_transform().transform(bar.get_segments()[1])[0, 0] for bar in bars]
    assert np.diff(pixels).min() > 2 * bars[0].get_linewidth()[0] * ax.figure.dpi / 72
    assert all(c.lines[0].get_xdata().tolist() == [1, 4, 64] for c in ax.containers)


def test_only_values_that_span_a_wide_range_get_a_logarithmic_axis(swept):
    wide = plots.sweep_curves(swept)
    assert (wide.get_xscale(), wide.get_yscale()) == ("log", "log")
    assert 0 < wide.get_ylim()[0] < swept.table.mean_wsr.min()
    with_zeros = plots.sweep_curves(swept, "relay_pair_share", "system.power_db")
    assert (with_zeros.get_xscale(), with_zeros.get_yscale()) == ("linear", "linear")
    assert plots.comparison_bars(swept, "mean_wsr").get_xscale() == "log"


def test_many_users_are_a_median_and_bands_of_those_present():
    keys = {"users__count": 12, "warmup_blocks": 20, "events": [event(30, user__0__active=False)]}
    result = run(blocks=60, traffic__model="constant", controller="max-weight", **keys)
    present = result.users[result.users.active]
    ax = plots.queues_over_time(result)
    queues = present.groupby("block").queued_bits
    assert ax.lines[0].get_ydata() == pytest.approx(queues.median().to_numpy() / 1000)
    tops = [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections[:2]]
    assert tops == pytest.approx([queues.quantile(q).max() / 1000 for q in (0.9, 1)])

    (median,) = plots.rate_distribution(result).lines
    counted = present[present.block >= 20]
    for rate, share in median.get_xydata()[1::20]:
        assert share == pytest.approx((counted.rate <= rate).groupby(counted.user).mean().median())
    assert len(plots.delay_distribution(result).lines) == 1


def test_small_powers_are_drawn_in_db():
    first, relay = [1e-4, 0.9899], [0.01, 0]
    allocation = ofdma.Allocation([0, -1], [0, 0], [0, -1], first, [0, 0], relay)
    ax = plots.allocation_grid(allocation, subcarriers_per_unit=12)
    assert ax.get_xlabel() == "Resource block"
    upper = [tick for tick in ax.get_yticklabels() if tick.get_position()[1] > 0]
    scale = np.polyfit([t.get_position()[1] for t in upper], [int(t.get_text()) for t in upper], 1)
    slot1, _, of_relay, _ = ax.collections
    bars = [abs(bar.get_paths()[0].vertices[:, 1]) for bar in (slot1, of_relay)]
    assert [np.polyval(scale, bar.max()) for bar in bars] == pytest.approx([-40, -20])
    assert np.ptp(bars[0]) > 0.1 * np.ptp(slot1.get_paths()[1].vertices[:, 1])
    alike = allocation.replace(source_power_slot1=[0.01, 0.02])
    assert "dB" not in plots.allocation_grid(alike).get_ylabel()


def test_a_wide_table_goes_on_below_with_its_labels_and_loses_no_cell():
    cells = [f"{n}.000 ± 0.123" for n in range(20)]
    page = as_html([TextTable("", ["controller", *"x" * 20], [["optimal", *cells]])])
    assert page.count("<table>") == page.count(">optimal<") > 1
    assert re.findall(r'<td class="number">(.*?)<', page) == cells


@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_the_report_of_a_stored_result_starts_with_a_plot(here, kind):
    copytree(Path(__file__).parents[1] / "fixtures" / "format-1" / kind, "old")
    page = ofdma.report("old").read_text(encoding="utf-8")
    assert page.index("<img") < page.index("<table")
