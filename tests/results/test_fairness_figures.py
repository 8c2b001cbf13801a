"""The geometric mean, the guarantees, and the fairness bound in runs and studies."""

import pytest
from matplotlib import pyplot as plt
from running import event, run, scenario
from scipy.stats import gmean

import ofdma_sim as ofdma
from ofdma_sim.plots.figures import panels_of
from ofdma_sim.results.result import run_tables
from ofdma_sim.studies.loading import tables_of
from ofdma_sim.studies.statistics import interval_ends

FAIR = "proportional-fair"


def test_the_geometric_mean_counts_a_user_by_its_weights_while_present():
    keys = {"user__0__weight": 1, "user__1__weight": 2, "user__2__weight": 1, "user__3__weight": 0}
    events = [event(20, user__0__weight=3), event(30, user__1__active=False)]
    result = run(
        blocks=40, warmup_blocks=10, users__count=4, events=events, controller=FAIR, **keys
    )
    rows = result.users.query("block >= 10 and active and user < 3")
    mbps = rows.groupby("user").delivered_bits.mean() / 1000
    expected = gmean(mbps, weights=[10 + 20 * 3, 20 * 2, 30])
    assert result.summary["geometric_mean_mbps"] == pytest.approx(expected) and expected > 0
    assert run_tables(result)[0].rows[0][0] == "Geometric mean throughput (Mbit/s)"


def test_it_is_zero_if_a_user_is_starved():
    assert run(blocks=3, user__0__position_m=[9000, 0]).summary["geometric_mean_mbps"] == 0


def test_a_user_is_owed_its_guarantee_but_no_more_than_arrived():
    keys = {
        "users__guaranteed_mbps": 2,
        "user__1__traffic": {"model": "constant", "rate_mbps": 0.5},
        "user__2__traffic": {"model": "constant", "rate_mbps": 3},
        "user__3__guaranteed_mbps": 0,
        "events": [event(5, user__4__traffic={"model": "constant", "rate_mbps": 0})],
    }
    summary = ofdma.simulate(
        scenario(blocks=10, **keys), lambda _: ofdma.Allocation.idle(32)
    ).summary
    assert [user["shortfall_mbps"] for user in summary["users"]] == [2, 0.5, 2, None, 1]
    assert summary["shortfall_mbps"] == 5.5


def test_the_shortfall_is_shown_only_where_a_guarantee_is_set():
    result = run(blocks=10, user__0__guaranteed_mbps=9, user__1__guaranteed_mbps=1e-6)
    far, met = result.summary["users"][:2]
    assert far["shortfall_mbps"] == pytest.approx(9 - far["throughput_mbps"])
    assert met["shortfall_mbps"] == 0 and "shortfall, Mbit/s" in run_tables(result)[1].headers
    assert "shortfall" not in str(run_tables(run(blocks=1))).lower()


def test_a_study_leads_with_the_bound_and_draws_it():
    short = scenario(blocks=20)
    study = ofdma.compare(short, [FAIR, "greedy"], 2, hindsight=True)
    bounds = [ofdma.fairness_bound(short, seed).bound_mbps for seed in (0, 1)]
    shares = study.runs.geometric_mean_mbps / (bounds * 2)
    assert study.runs.share_of_fairness_bound.tolist() == shares.tolist() and shares.max() <= 1
    assert tables_of(study)[0].headers[:2] == ("controller", "of fairness bound")
    ax = ofdma.plots.comparison_bars(study, "geometric_mean_mbps")
    assert ax.lines[-1].get_xdata()[0] == pytest.approx(sum(bounds) / 2)
    assert ax.get_xlim()[1] > sum(bounds) / 2
    of_run = panels_of(ofdma.simulate(short, FAIR, hindsight=True))["Throughputs of the users"]()
    assert of_run.lines[-1].get_xdata()[0] == bounds[0]
    plt.close("all")


@pytest.mark.parametrize("command", [("run", "--no-figure"), ("compare", "-c", FAIR, "--seeds", 1)])
def test_guarantees_that_cannot_be_met_are_said_to_be_so(cli, command):
    keys = "blocks=20", "user.3.guaranteed_mbps=50", "user.1.guaranteed_mbps=0.01"
    settings = (f"--set={key}" for key in keys)
    printed = cli(command[0], "learning", *command[1:], *settings, "--hindsight", "--out", "out")
    said = printed.out.partition("no controller can meet them")[2]
    assert printed.status == 0 and said.index("user 3") < said.index("user 1")
    summary = ofdma.load_result("out").summary
    figures = summary.get("table", [summary])[0]
    assert figures["guarantee_cost"] > 1 and figures["share_of_fairness_bound"] is None


def test_a_share_past_the_bound_keeps_its_interval():
    assert interval_ends("share_of_fairness_bound", 1.25, 0.5, {}) == (0.75, 1.75)
    assert interval_ends("share_of_fairness_bound", 0.75, 0.5, {}) == (0.25, 1)


def test_an_older_metric_keeps_its_name():
    metrics = {"geometric_mean_mbps": lambda result: 7, "distance_m": lambda result: 8}
    study = ofdma.compare({"blocks": 1}, "direct", 2, metrics=metrics)
    assert study.table[list(metrics)].to_numpy().tolist() == [[7, 8]]
    assert tables_of(study)[0].headers[-1] == "distance_m"
