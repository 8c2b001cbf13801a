"""A sweep grows by exactly the runs that are new, and never mixes unlike runs."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from running import scenario

import ofdma_sim as ofdma

RELEASED = Path(__file__).parents[1] / "fixtures" / "format-1"
MINE = """
import numpy as np
import ofdma_sim as ofdma

NOISE = np.random.default_rng(1)

def share():
    return 0.5 + 0 * NOISE.random()

def mine(o):
    return ofdma.solve(o.gains, o.weights, [share() * o.power for _ in "1"][0]).allocation

def peak(result):
    return result.blocks.wsr.max()
"""


def sweep(vary, controllers, seeds, out="out", base=None, **options):
    """The sweep, and how many jobs it had to run."""
    calls = []
    options |= {"out": out, "workers": 1, "progress": lambda *counts: calls.append(counts)}
    study = ofdma.sweep(base or scenario(blocks=3), vary, controllers, seeds, **options)
    return study, calls[0][1] - calls[0][0]


def assert_same(first, second):
    for name in ("table", "runs", "users"):
        assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)
    assert first.summary == second.summary


def test_more_values_controllers_and_seeds_add_only_their_runs(here):
    sweep({"system.power_db": [10, 20], "users.count": [2]}, ["greedy"], 2)
    larger = {"users.count": [2], "system.power_db": [2.5, 20.0, 10.0]}, ["direct", "greedy"], 3
    grown, made = sweep(*larger)
    assert made == 18 - 4
    assert_same(grown, sweep(*larger, out="fresh")[0])
    assert_same(grown, ofdma.load_result("out"))
    smaller, made = sweep({"system.power_db": [20], "users.count": [2]}, ["direct"], [1])
    assert (len(smaller.runs), made, sweep(*larger)[1]) == (1, 0, 0)


def test_the_command_grows_also_where_the_first_value_changes(cli):
    for spacings, runs in (("30,60", 2), ("15,30,60", 3)):
        vary = f"system.subcarrier_spacing_khz={spacings}"
        arguments = ("--set", "blocks=1", "--vary", vary, "--seeds", 1, "--workers", 1)
        assert cli("sweep", "paper", *arguments, "--out", "out").status == 0
        assert len(list(Path("out/points").iterdir())) == runs


@pytest.mark.parametrize(
    ("vary", "controller", "keys", "said"),
    [
        ({"relay.position_m.0": [50]}, "greedy", {"system__power_db": 3}, "system.power_db"),
        ({"relay.position_m.0": [90]}, "greedy", {"warmup_blocks": 1}, "warmup_blocks"),
        ({"relay.position_m.0": [90]}, "greedy", {"relay__position_m": [90, 1]}, "the scenario"),
        ({"relay.position_m.0": [90]}, "direct", {}, "code of a controller"),
        ({"users.count": [1]}, "greedy", {}, "the varied keys, which were relay.position_m.0"),
    ],
)
def test_what_would_alter_finished_runs_is_refused_and_loses_nothing(
    here, vary, controller, keys, said
):
    sweep({"relay.position_m.0": [90]}, {"mine": "greedy"}, 1)
    before = {path: path.read_bytes() for path in here.rglob("*.*")}
    with pytest.raises(ofdma.InputError, match=said):
        sweep(vary, {"mine": controller}, 2, base=scenario(blocks=3, **keys))
    assert {path: path.read_bytes() for path in here.rglob("*.*")} == before


def test_a_trace_in_memory_counts_by_its_content(here):
    def replay(gain):
        return scenario(channel__trace=ofdma.Trace(*np.full((3, 2, 4), gain)))

    sweep({}, "greedy", 1, base=replay(1))
    assert sweep({}, ["greedy", "direct"], 1, base=replay(1))[1] == 1
    with pytest.raises(ofdma.InputError, match="trace's content"):
        sweep({}, "greedy", 1, base=replay(2))
    traces = {"channel.trace": [replay(gain).channel.trace for gain in (1, 2)]}
    assert sweep(traces, "greedy", 1, out="varied", base=replay(1))[0].table.mean_wsr.is_unique


@pytest.mark.parametrize(
    ("old", "new", "refused"),
    [
        ("def peak", "# Another one.\nLOW = 0.1\ndef other(o): return LOW\ndef peak", False),
        ("import numpy", "\n\nimport numpy", False),
        ("0.5 +", "0.5 -", True),
        ("default_rng(1)", "default_rng(2)", True),
        ("max()", "min()", True),
    ],
)
def test_only_an_edit_to_code_that_the_runs_used_is_refused(here, old, new, refused):
    (here / "mine.py").write_text(MINE)
    sweep({}, "mine.py:mine", 1, metrics="mine.py:peak")
    (here / "mine.py").write_text(MINE.replace(old, new))
    if refused:
        with pytest.raises(ofdma.InputError, match="differs in the code of"):
            sweep({}, "mine.py:mine", 2, metrics="mine.py:peak")
    else:
        assert sweep({}, "mine.py:mine", 2, metrics="mine.py:peak")[1] == 1


def test_code_without_a_file_is_told_apart_and_a_lambda_is_not_its_whole_line(here):
    def typed(operator):
        solved = f"ofdma.solve(o.gains, o.weights, o.power {operator} 1).allocation"
        return eval(f"lambda o: {solved}", {"ofdma": ofdma, "__name__": "__main__"})

    assert [sweep({}, typed("*"), seeds)[1] for seeds in (1, 3)] == [1, 2]
    with pytest.raises(ofdma.InputError, match="code of a controller"):
        sweep({}, typed("/"), 3)
    sweep({}, lambda observation: observation.optimum.allocation, 1, out="other")
    assert sweep({}, lambda observation: observation.optimum.allocation, 3, out="other")[1] == 2


def test_a_new_metric_runs_again_and_the_earlier_ones_stay(here):
    def peak(result):
        return result.blocks.wsr.max()

    def least(result):
        return result.blocks.wsr.min()

    made = [sweep({}, "greedy", 2, metrics=m)[1] for m in (None, peak, least, [peak, least], None)]
    assert made == [2, 2, 2, 0, 0]


def resume_released(powers, seeds, share=0.5, out="out"):
    def mine(o):
        return ofdma.solve(o.gains, o.weights, share * o.power, protocol="direct").allocation

    base = scenario(blocks=5, traffic__model="poisson")
    return sweep({"system.power_db": powers}, {"mine": mine}, seeds, out, base)


def test_a_folder_of_the_first_release_resumes_and_grows(here):
    shutil.copytree(RELEASED / "unfinished-sweep", "out")
    with pytest.warns(UserWarning, match="2 runs were made by an earlier release"):
        assert resume_released([10, 20], 2)[1] == 0
    with pytest.warns(UserWarning, match="earlier release.*delay_cost_ms"):
        grown, made = resume_released([0, 10, 20], 3)
    fresh = resume_released([0, 10, 20], 3, out="fresh")[0]
    assert made == 9 - 4
    kept = list(ofdma.load_result(RELEASED / "sweep").table)
    assert_frame_equal(grown.table[kept], fresh.table[kept])
    assert grown.table.delay_cost_ms.tolist() == pytest.approx(
        [fresh.table.delay_cost_ms[0], np.nan, np.nan], nan_ok=True
    )


def test_a_folder_of_the_first_release_is_refused_after_an_edit_to_the_controller(here):
    shutil.copytree(RELEASED / "unfinished-sweep", "out")
    with pytest.raises(ofdma.InputError, match="code of a controller.*earlier release"):
        resume_released([10, 20], 3, share=0.4)


def test_runs_of_the_first_release_are_made_again_where_the_simulator_was_corrected(here):
    """Under a rate table, the bound is now that of the table."""
    shutil.copytree(RELEASED / "sweep", "out")
    arguments, base = ({"system.power_db": [10, 20]}, "greedy", 3), ofdma.load_scenario("out")
    with pytest.warns(UserWarning, match="They are made again"):
        grown = sweep(*arguments, base=base)[0]
    assert_same(grown, sweep(*arguments, base=base, out="fresh")[0])
    for path in (RELEASED / "sweep" / "points").iterdir():
        now = json.loads((here / "out" / "points" / path.name).read_text())
        assert now["earlier"] == json.loads(path.read_text())
    assert sweep(*arguments, base=base)[1] == 0


def test_each_release_checks_earlier_runs_anew_also_by_their_metrics(here, monkeypatch):
    def grown_by(version, value):
        monkeypatch.setattr("ofdma_sim.studies.checkpoints.__version__", version)
        return sweep({}, "greedy", 3, metrics={"own": lambda result: value})

    assert [grown_by(version, 1.0)[1] for version in ("1", "2")] == [3, 0]
    with pytest.warns(UserWarning, match="They are made again"):
        assert grown_by("3", 2.0)[0].runs.own.tolist() == [2, 2, 2]
