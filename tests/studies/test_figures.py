"""What a study keeps and shows beside the means: users, differences, metrics and tables."""

import re

import numpy as np
import pytest
from running import scenario
from scipy import stats

import ofdma_sim as ofdma

POWERS = {"system.power_db": [0, 10]}


def peak_wsr(result):
    return result.blocks.wsr.max()


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    options = {"out": tmp_path_factory.mktemp("sweep"), "workers": 1, "metrics": [peak_wsr]}
    return ofdma.sweep({"blocks": 5}, POWERS, ["optimal", "direct"], 3, **options)


def at_10_db(controller):
    keys = {"blocks": 5, "system__power_db": 10}
    return [ofdma.simulate(scenario(**keys), controller, seed) for seed in range(3)]


def test_a_metric_gets_an_interval_and_a_difference_paired_within_its_point(swept):
    optimal, direct = ([*map(peak_wsr, at_10_db(name))] for name in ("optimal", "direct"))
    row, paired = swept.table.iloc[-1], swept.differences.iloc[-1]
    low, high = stats.ttest_1samp(direct, 0).confidence_interval()
    assert (row.peak_wsr, row.peak_wsr_ci95) == pytest.approx((np.mean(direct), (high - low) / 2))
    low, high = stats.ttest_rel(direct, optimal).confidence_interval()
    assert (paired.peak_wsr, paired.peak_wsr_ci95) == pytest.approx(
        ((low + high) / 2, (high - low) / 2)
    )
    assert swept.differences.iloc[:, :2].to_numpy().tolist() == [[0, "direct"], [10, "direct"]]
    assert row.peak_wsr_diff == paired.peak_wsr


def test_a_difference_from_a_failed_run_is_undefined(here):
    table = ofdma.compare({"blocks": 1}, [lambda _: None, "direct", "greedy"], 2).table
    assert table.mean_wsr_diff.isna().all() and table.seeds.tolist() == [0, 2, 2]


def test_results_by_user_are_those_of_the_single_runs(swept):
    rows = swept.users.query("controller == 'direct' and `system.power_db` == 10 and seed == 2")
    summary = at_10_db("direct")[2].summary
    assert rows.throughput_mbps.tolist() == [user["throughput_mbps"] for user in summary["users"]]
    assert swept.runs.p5_user_mbps.iloc[-1] == pytest.approx(rows.throughput_mbps.quantile(0.05))
    assert len(swept.users) == 12 * 5


@pytest.mark.parametrize(
    ("metric", "said"),
    [
        (lambda result: 1 / 0, "Metric mine: ZeroDivisionError"),
        (lambda result: result.blocks.wsr, "returned a Series"),
        (lambda result: np.ones(2), "returned a ndarray"),
        (lambda result: "1.5", "returned a str"),
        (lambda result: exit(), "SystemExit"),
    ],
)
def test_a_faulty_metric_fails_its_run(metric, said):
    comparison = ofdma.compare({"blocks": 2}, "direct", 1, metrics={"mine": metric})
    assert said in comparison.summary["failures"][0]["error"]


def test_a_metric_may_be_undefined_or_true_or_tiny(here):
    values = {"a": None, "b": np.inf, "c": np.True_, "d": -3e-9}
    metrics = {name: lambda _, value=value: value for name, value in values.items()}
    comparison = ofdma.compare({"blocks": 1}, "direct", 2, metrics=metrics)
    comparison.save("out")
    assert [comparison.summary["table"][0][name] for name in values] == [None, None, 1, -3e-9]
    assert "3e-09" in comparison.to_latex("d")


@pytest.mark.parametrize("name", ["outage", "seed", "x_diff", "system.power_db"])
def test_a_metric_cannot_take_a_columns_name(here, name):
    with pytest.raises(ofdma.InputError, match="cannot be named"):
        ofdma.sweep("paper", POWERS, out="out", metrics={name: peak_wsr})


def test_latex_is_booktabs_with_words_and_escaped_text(swept):
    lines = swept.to_latex(["mean_wsr", "peak_wsr"], differences=True).splitlines()
    assert lines[:4] == [
        r"\begin{tabular}{llrr}",
        r"\toprule",
        r"Total power (dB) & Controller & Mean WSR (bit/OFDM symbol) & peak\_wsr \\",
        r"\midrule",
    ]
    assert re.fullmatch(r"10 & direct( & \$-\$[\d.]+ \$\\pm\$ [\d.]+){2} \\\\", lines[5])
    assert lines[6:] == [r"\bottomrule", r"\end{tabular}"]
    nasty = ofdma.compare({"blocks": 1}, {"[1]\\input{a} 5% &_#$~^\n--<": "direct"}, 1)
    assert nasty.to_latex().splitlines()[4].partition(" & ")[0] == (
        r"{}[1]\textbackslash{}input\{a\} 5\% \&\_\#\$\textasciitilde{}\textasciicircum{} "
        r"-{}-\textless{}"
    )
    with pytest.raises(ofdma.InputError, match="Did you mean 'peak_wsr'"):
        swept.to_latex("peak")


def test_a_notebook_gets_tables_in_which_text_stays_text():
    named = {"blocks": 1, "name": "<b>"}
    for result in (ofdma.simulate(named), ofdma.compare(named, {"<b>": "direct"}, 2)):
        page = result._repr_html_()
        assert "<table>" in page and "&lt;b&gt;" in page and "<b>" not in page


def test_an_interval_that_would_pass_a_limit_is_cut_there():
    def at_times(observation):
        idle = ofdma.Allocation.idle(32)
        return observation.optimum.allocation if observation.rng.random() < 0.5 else idle

    comparison = ofdma.compare({"blocks": 9}, [at_times], 2)
    row = comparison.table.iloc[0]
    assert row.share_of_bound_ci95 > max(row.share_of_bound, 1 - row.share_of_bound)
    assert re.search(r"\[0\.0+, 1\.0+\]", comparison.to_latex("share_of_bound"))
    ax = ofdma.plots.comparison_bars(comparison, "share_of_bound")
    assert ax.collections[0].get_segments()[0][:, 0] == pytest.approx([0, 1])


def test_no_interval_reaches_a_delay_under_one_frame():
    slow = scenario("bursty-traffic", blocks=100, system__slot_ms=1)
    comparison = ofdma.compare(slow, "optimal", 2)
    assert comparison.table.mean_delay_ms_ci95[0] > comparison.table.mean_delay_ms[0]
    ax = ofdma.plots.comparison_bars(comparison, "mean_delay_ms")
    assert ax.collections[0].get_segments()[0][0, 0] == pytest.approx(2)


def test_the_interval_of_the_delay_cost_may_reach_a_penalty_under_one_frame():
    cheap = scenario("bursty-traffic", blocks=2, traffic__drop_penalty_ms=0.25)
    assert ofdma.compare(cheap, "direct", 1).summary["least"]["delay_cost_ms"] == 0.25


def test_headings_follow_the_keys_that_a_sweep_varies(here):
    vary = {"warmup_blocks": [0, 2], "system.power_dbm": [30]}
    sweep = ofdma.sweep({"blocks": 3, "warmup_blocks": 1}, vary, seeds=1, out="out", workers=1)
    assert "warm-up left out" not in sweep._repr_html_()
    assert "Energy per bit (J)" in sweep.to_latex("energy_per_bit")
