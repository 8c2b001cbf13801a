import pytest
from matplotlib import pyplot as plt
from running import run

import ofdma_sim as ofdma
from ofdma_sim import plots
from ofdma_sim.scenario.schema import Scenario
from ofdma_sim.scenario.validation import all_keys
from ofdma_sim.studies.labels import key_label


@pytest.fixture(autouse=True)
def own_settings():
    with plt.rc_context({"pdf.fonttype": 3}):
        yield
    plt.close("all")


def test_a_one_column_figure_has_words_truetype_fonts_and_curves_that_differ_in_grey(here):
    vary = {"relay.position_m.0": [300, 600], "system.power_db": [0, 10]}
    sweep = ofdma.sweep({"blocks": 1}, vary, ["optimal", "direct"], 2, out="out", workers=1)
    ax = plots.sweep_curves(sweep, "throughput_mbps", ax=plots.one_column())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Relay position, x (m)", "Throughput (Mbit/s)")
    assert ax.get_legend().texts[0].get_text() == "optimal, Total power = 0 dB"
    curves = [container.lines[0] for container in ax.containers]
    assert len({c.get_marker() for c in curves}) == len({c.get_linestyle() for c in curves}) == 4
    ax.figure.savefig("figure.pdf")
    pdf = (here / "figure.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/MediaBox [ 0 0 252 " in pdf


def test_every_key_has_a_label_in_words():
    labels = {key: key_label(key) for key, _ in all_keys(Scenario)}
    assert not [label for label in labels.values() if "_" in label or "." in label]
    assert (labels["csi.delay_ms"], labels["users.count"]) == ("CSI delay (ms)", "Number of users")


def test_rates_are_in_mbit_per_second_where_the_units_are_physical():
    result = run(blocks=4, system__power_dbm=30, users__weight_range=[1, 1])
    ax = plots.rate_over_time(result)
    assert ax.get_ylabel() == "WSR (Mbit/s)"
    assert ax.lines[1].get_ydata().mean() == pytest.approx(result.summary["throughput_mbps"])


def test_a_plot_of_fairness_among_redrawn_users_warns():
    comparison = ofdma.compare({"extends": "paper", "blocks": 2}, "direct", 2)
    with pytest.warns(UserWarning, match="says nothing about fairness"):
        plots.comparison_bars(comparison, "jain_fairness")
