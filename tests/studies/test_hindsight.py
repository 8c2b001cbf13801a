"""The bound on the delay cost in runs, studies and plots."""

import json

import pytest
from matplotlib import pyplot as plt
from running import scenario

import ofdma_sim as ofdma

LOADS = {"traffic.rate_mbps": [0.05, 0.1]}
CONTROLLERS = ["max-weight", "optimal"]


def test_a_run_gets_the_bound_and_its_excess(cli, here):
    printed = cli("run", "bursty-traffic", "--set", "blocks=60", "--hindsight", "--out", "out")
    summary = ofdma.load_result("out").summary
    assert summary["delay_bound_ms"] == ofdma.hindsight(ofdma.load_scenario("out")).bound_ms
    assert summary["delay_excess_ms"] == summary["delay_cost_ms"] - summary["delay_bound_ms"] >= 0
    assert "Bound on the delay cost" in printed.out.splitlines()[2]


def test_a_comparison_computes_it_once_for_each_seed(cli, monkeypatch):
    seeds = []
    monkeypatch.setattr(
        "ofdma_sim.studies.jobs.bound_figures",
        lambda s: seeds.append(s.seed) or {"delay_bound_ms": 1},
    )
    arguments = ("--set", "blocks=60", "--seeds", 2, "--hindsight", "--json")
    row = json.loads(cli("compare", "bursty-traffic", *arguments).out)["table"][-1]
    assert seeds == [0, 1]
    assert row["delay_excess_ms"] == pytest.approx(row["delay_cost_ms"] - 1)


def test_it_can_be_added_to_a_sweep_on_workers_and_is_drawn(here):
    short, jobs = scenario("bursty-traffic", blocks=60), []
    ofdma.sweep(short, LOADS, CONTROLLERS, 2, out="out", workers=1)
    options = {"hindsight": True, "workers": 2, "progress": lambda *counts: jobs.append(counts)}
    study = ofdma.sweep(short, LOADS, CONTROLLERS, 2, out="out", **options)
    assert jobs[0] == (8, 12) and (study.runs.delay_excess_ms >= 0).all()
    bounds = [
        sum(ofdma.hindsight(scenario(short, traffic__rate_mbps=load), n).bound_ms for n in (0, 1))
        / 2
        for load in LOADS["traffic.rate_mbps"]
    ]
    line = ofdma.plots.sweep_curves(study, "delay_cost_ms").lines[-1]
    assert (line.get_label(), list(line.get_ydata())) == ("bound", pytest.approx(bounds))
    plt.close("all")


@pytest.mark.parametrize("command", ["run", "compare", "sweep"])
def test_where_there_is_no_bound_nothing_runs(cli, here, command):
    printed = cli(command, "paper", "--set", "blocks=1000000000", "--hindsight", "--out", "out")
    assert printed.status == 2 and "no fairness bound" in printed.err and not list(here.iterdir())


def test_a_run_in_which_no_bit_arrives_has_no_bound_and_does_not_fail():
    silent = scenario("bursty-traffic", blocks=5, traffic__rate_mbps=0)
    summary = ofdma.compare(silent, "optimal", 1, hindsight=True).summary
    assert not summary["failures"] and summary["table"][0]["delay_bound_ms"] is None
