"""`benchmark`, its statistics and its command, and the learners that it judges."""

import json
import runpy
import subprocess
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from running import command_line

import ofdma_sim as ofdma
from ofdma_envs import Benchmark, benchmark
from ofdma_envs.evaluation.statistics import estimate
from ofdma_envs.tasks import TASKS


def test_the_interquartile_mean_leaves_out_both_outer_quarters():
    assert estimate(np.array([[-90.0, 1, 2, 3], [4, 6, 7, 1000]]))[0] == (2 + 3 + 4 + 6) / 4
    assert estimate(np.array([[0.0, 2, 4, 6, 14, 99]]))[0] == (2 / 2 + 4 + 6 + 14 / 2) / 3


@pytest.mark.parametrize(
    ("trainings", "spread", "episodes"),
    [(1, 0, 4), (1, 0, 32), (3, 0.2, 32), (3, 1, 32), (5, 0.2, 32), (5, 1, 32)],
)
def test_the_interval_covers_the_truth_about_as_often_as_it_says(trainings, spread, episodes):
    rng, covered = np.random.default_rng(0), 0
    for _ in range(600):
        _, low, high = estimate(rng.normal(0, spread, (trainings, 1)) + rng.normal(size=episodes))
        covered += low < 0 < high
    assert 0.92 < covered / 600 < 0.985


def test_the_interval_covers_the_spread_between_trainings():
    episodes = np.random.default_rng(0).normal(0, 0.01, 32)
    _, low, high = estimate(episodes + np.array([[-1], [0], [1]]))
    assert low < -0.9 and high > 0.9
    _, low, high = estimate(np.tile(episodes, (3, 1)))  # and copies add no certainty
    assert high - low == pytest.approx(np.ptp(estimate(episodes[None])[1:]), rel=0.15)


def test_gains_are_paired_and_from_the_best_baseline():
    task, costs = TASKS["queues"], np.geomspace(1, 100, 8)
    factors = dict.fromkeys(task.baselines, 2.0) | {"log-rule": 1.0, "mine": 0.98}
    runs = pd.concat(
        pd.DataFrame({"controller": name, "score": factor * costs, "episode": range(8)})
        for name, factor in factors.items()
    ).assign(split="test", training=0, bound=np.tile(0.7 * costs, len(factors)), decision_us=1)
    result = Benchmark(task, runs)
    mine = result.table.iloc[-1]
    assert mine.best_baseline == "log-rule" and result.summary["partial"]
    assert [mine.gain_low, mine.gain_high, mine.gap] == pytest.approx([0.02, 0.02, 0.4])
    assert "+2.00% (+2.00% to +2.00%)" in str(result) and "only 8 of 64" in str(result)
    assert r"+2.00\% (+2.00\% to +2.00\%)" in result.to_latex()
    with pytest.raises(ofdma.InputError, match="no split 'tset'"):
        result.plot("tset")


def test_a_controller_that_delivers_nothing_under_one_shift_shows(here):
    def fragile(observation):
        best = observation.optimum.allocation
        return best if observation.power > 0.9 else ofdma.Allocation.idle(32)

    result = benchmark("snapshot", {"fragile": fragile}, episodes=4)
    assert list(result.shifts) == ["controller", "shift", "score"]
    scores = result.shifts.query("controller == 'fragile'").set_index("shift").score
    assert scores.index[:2].tolist() == ["system.power_db -10 to -3", "system.power_db 25 to 35"]
    assert scores.tolist() == pytest.approx([0, 1, 1, 1], abs=1e-3)
    row = result.table.iloc[-1]  # whose interquartile mean hides it
    assert [row.score, row["mean"], row.worst] == pytest.approx([1, 0.75, 0], abs=1e-3)
    assert str(result).splitlines()[-1].split()[:2] == ["fragile", "0.0000"]
    for ax, mark in (result.plot_shifts, 0), (partial(result.plot_scores, "shifted"), 2):
        assert ax(ax=Figure().subplots()).lines[mark].get_xdata()[-1] == 0
    result.save("out")
    pd.testing.assert_frame_equal(pd.read_csv("out/shifts.csv"), result.shifts)
    stored = json.loads((here / "out" / "benchmark.json").read_text())
    assert stored["shifts"] == result.shifts.to_dict("records")
    assert "system.power_db -10 to -3" in (here / "out" / "benchmark.html").read_text("utf-8")


def of_losses(**losses):
    task = replace(TASKS["queues"], score="packet_loss_share", baselines=tuple(losses)[:-1])
    runs = pd.concat(
        pd.DataFrame({"controller": name, "score": scores, "episode": range(len(scores))})
        for name, scores in losses.items()
    )
    return Benchmark(task, runs.assign(split="test", training=0, bound=0.0, decision_us=1))


def test_a_gain_in_losses_counts_the_packets_though_some_episodes_lose_none():
    steady = np.array([0, 0, 1, 1, 2, 2, 4, 6]) / 100
    erratic = np.array([0, 0, 0, 0, 0, 0, 10, 30]) / 100  # the better by its middle half
    result = of_losses(erratic=erratic, steady=steady, mine=0.75 * steady + [0.008, *[0] * 7])
    mine = result.table.iloc[-1]
    assert mine.best_baseline == "steady" and mine.gain == pytest.approx(1 - 12.8 / 16)
    assert mine.gain_low < mine.gain < mine.gain_high
    assert (result.table.score_low >= 0).all() and result.table.worst[0] == 0.3
    assert "+20.00% (" in str(result) and "bound" not in str(result)


@pytest.mark.parametrize(("rule", "gain"), [([0, 0, 0.0], None), ([0, 0, 0.04], 0.5)])
def test_too_few_losses_give_no_interval_of_the_gain(here, rule, gain):
    result = of_losses(rule=rule, mine=[0, 0.02, 0])
    result.save("out")
    mine = json.loads((here / "out" / "benchmark.json").read_text())["table"][-1]
    assert (mine["gain"], mine["gain_low"]) == (gain, None) and "nan" not in str(result)
    with pytest.raises(ofdma.InputError, match="before its first shifted episode"):
        result.plot_shifts()


def test_scores_are_those_of_simulate_and_lie_above_the_bound():
    result = benchmark("queues", {"shipped": "learned-queues"}, episodes=2)
    runs = result.runs.set_index(["split", "episode", "controller"])
    summary = ofdma.simulate(TASKS["queues"].episode("shifted", 1), "learned-queues").summary
    assert runs.score["shifted", 1, "shipped"] == summary["delay_cost_ms"]
    assert (runs.score >= runs.bound).all() and (runs.bound > 1).all()
    assert result.table.controller.tolist() == 2 * [*TASKS["queues"].baselines, "shipped"]


@pytest.mark.parametrize("kind", ["learned", "linear"])
@pytest.mark.parametrize("name", ["queues", "late-csi"])
def test_a_shipped_policy_beats_the_best_scheduler(name, kind):
    task, gains = TASKS[name], []
    for number in range(6):
        learned, rule = (
            ofdma.simulate(task.episode("test", number), each).summary[task.score]
            for each in (f"{kind}-{name}", task.baselines[0])
        )
        gains.append(1 - learned / rule if name == "queues" else learned / rule - 1)
    assert np.mean(gains) > 0.002


@pytest.mark.parametrize("name", ["learned", "linear"])
def test_the_policies_for_deadlines_lose_fewer_packets_than_a_tuned_scheduler(name):
    task = TASKS["deadlines"]
    episodes = [task.episode("test", number) for number in range(4)]
    ours, rule = (
        sum(ofdma.simulate(episode, each).summary[task.score] for episode in episodes)
        for each in (f"{name}-deadlines", task.baselines[0])
    )
    assert 0 < ours < 0.95 * rule


def test_the_command_groups_trainings_and_saves_a_report(cli, here):
    arguments = ["benchmark", "snapshot", "--episodes", 2, "--out", "out"]
    printed = cli(*arguments, "-c", "<b>$x$=bp1", "-c", "<b>$x$=bp2", "direct", "optimal", "--json")
    summary = json.loads(printed.out)
    rows = [(row["controller"], row["trainings"]) for row in summary["table"][:4]]
    assert rows == [("optimal", 1), ("greedy", 1), ("<b>$x$", 2), ("direct", 1)]
    assert summary["table"][0]["score"] > 0.9999 and summary["table"][3]["gain"] < 0
    assert json.loads((here / "out" / "benchmark.json").read_text()) == summary
    assert len(pd.read_csv(here / "out" / "episodes.csv")) == 5 * 2 * 2
    page = (here / "out" / "benchmark.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$x$" in page and "<b>" not in page and "data:image/png" in page
    printed = cli(*arguments)
    assert printed.status == 2 and "--overwrite" in printed.err
    assert "gain on optimal" in cli(*arguments, "--overwrite").out


STOPPING = """
import signal
def f(observation):
    if observation.block == 0:
        with open("runs", "a") as log:
            log.write(".")
            if log.tell() == 4:
                signal.raise_signal(signal.{})
    return observation.optimum.allocation
"""


@pytest.mark.parametrize("how", ["SIGINT", "SIGTERM"])
def test_a_signal_keeps_the_finished_episodes(here, how):
    (here / "c.py").write_text(STOPPING.format(how))
    line = command_line("benchmark", "snapshot", "-c", "c.py:f", "--episodes", 2, "--out", "out")
    process = subprocess.run(line, capture_output=True, text=True, check=False)
    assert process.returncode and "Saved as partial in out" in process.stderr
    runs = pd.read_csv(here / "out" / "episodes.csv").query("controller == 'c.py:f'")
    assert runs.split.tolist() == ["test", "test", "shifted"] and (runs.score > 0.999).all()
    summary = json.loads((here / "out" / "benchmark.json").read_text())
    assert summary["partial"] and summary["episodes"] == {"test": 2}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("queue",), "Did you mean 'queues'"),
        (("snapshot", "gredy"), "Did you mean 'greedy'"),
        (("snapshot", {"greedy": "direct"}), "one of the task's baselines"),
        (("snapshot", {"mine": []}), "at least one"),
        (("snapshot", {"mine": ["bp1", "bp1"]}), "each training once"),
        (("snapshot", "policy:."), "no file policy.npz"),
    ],
)
def test_a_wrong_argument_is_named(here, arguments, message):
    with pytest.raises(ofdma.InputError, match=message):
        benchmark(*arguments)


def test_a_controller_that_fails_gets_no_score():
    with pytest.raises(ofdma.SimulationError, match="broken failed in test episode 0.*ZeroDiv"):
        benchmark("snapshot", {"broken": lambda _: 1 / 0})


def test_the_example_of_plain_ppo_writes_controllers(here):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "plain_ppo.py"))
    example["main"](steps=64, n_steps=64)
    episode = ofdma.load_scenario(TASKS["deadlines"].scenario, {"blocks": 40})
    for name in ("plain", "suited"):
        assert ofdma.simulate(episode, f"policy:{name}.npz").summary["mean_wsr"] > 0


def test_the_example_goes_from_training_to_the_table(capsys):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "random_search.py"))
    table = example["main"](rounds=1, episodes=2).table
    assert table.trainings.iloc[-1] == 3 and table.gain_low.iloc[-1] < table.gain_high.iloc[-1]
    assert "random search" in capsys.readouterr().out
