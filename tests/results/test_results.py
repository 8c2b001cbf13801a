import json
import operator
import pickle
import shutil
import tracemalloc
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal
from running import run, scenario

import ofdma_sim as ofdma

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"


def assert_same(first, second):
    for table in ("blocks", "users", "delays"):
        assert_frame_equal(getattr(first, table), getattr(second, table), check_exact=True)
    assert (first.summary, first.changes) == (second.summary, second.changes)
    assert first.allocation.partner.tolist() == second.allocation.partner.tolist()


def test_saved_streamed_pickled_and_rerun_results_are_the_same(here):
    loaded = scenario("relay-on-demand", blocks=2100)  # more than one part of the tables
    result = ofdma.simulate(loaded, "proportional-fair", seed=5)
    result.save("saved")
    streamed = ofdma.simulate(loaded, "proportional-fair", seed=5, out="deep/streamed")
    assert_same(result, ofdma.load_result("saved"))
    assert_same(result, pickle.loads(pickle.dumps(streamed)))
    assert_same(result, ofdma.simulate("saved/scenario.toml"))
    assert result.summary["mean_wsr"] == pytest.approx(result.blocks.wsr.mean())
    assert (result.summary["format_version"], result.summary["seed"]) == (1, 5)
    assert sorted(path.name for path in here.iterdir()) == ["deep", "saved"]


def test_an_earlier_result_is_overwritten_only_when_asked_and_other_files_never(here):
    run(blocks=1).save("out")
    (here / "out" / "notes.txt").write_text("mine")
    (here / "out" / "figure.png").write_text("of the earlier result")
    with pytest.raises(ofdma.InputError, match="earlier result"):
        run(blocks=2).save("out")
    assert len(ofdma.load_result("out").blocks) == 1
    run(blocks=2).save("out", overwrite=True)
    assert len(ofdma.load_result("out").blocks) == 2
    assert (here / "out" / "notes.txt").read_text() == "mine"
    assert not (here / "out" / "figure.png").exists()
    with pytest.raises(ofdma.InputError, match="other files"):
        run(blocks=1).save(".", overwrite=True)


def test_a_save_that_fails_leaves_the_earlier_result_whole(here, monkeypatch):
    run(blocks=1).save("out")

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        run(blocks=2).save("out", overwrite=True)
    assert len(ofdma.load_result("out").blocks) == 1
    assert [path.name for path in here.iterdir()] == ["out"]


def test_a_result_from_a_newer_format_says_so(here):
    (result := run(blocks=1)).save("out")
    (here / "out" / "summary.json").write_text(json.dumps(result.summary | {"format_version": 2}))
    with pytest.raises(ofdma.InputError, match="format version 2, from a newer"):
        ofdma.load_result("out")


@pytest.mark.parametrize("file", ["summary.json", "details.json", "users.parquet", "scenario.toml"])
@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(b"[1, PAR1")])
def test_a_missing_or_damaged_file_is_named(here, file, damage):
    run(blocks=1).save("out")
    damage(here / "out" / file)
    with pytest.raises(ofdma.InputError, match=file):
        ofdma.load_result("out")


def test_a_result_opens_without_the_code_that_made_it_and_runs_none(here):
    (here / "mine.py").write_text("def f(observation): return observation.optimum.allocation")
    ofdma.simulate({"blocks": 1}, "mine.py:f", out="out")
    (here / "mine.py").write_text("raise SystemError")
    assert ofdma.load_result("out").scenario.controller.endswith("mine.py:f")


def test_a_streamed_run_takes_no_more_memory_for_being_longer(here, monkeypatch):
    import pyarrow

    monkeypatch.setattr("ofdma_sim.results.run._ROWS_AT_ONCE", 1000)
    monkeypatch.setattr("ofdma_sim.results.run._TIMED_DECISIONS", 100)
    held = []

    def watch(observation):
        if observation.block in (1000, 4000):
            held.append(tracemalloc.get_traced_memory()[0] + pyarrow.total_allocated_bytes())
        return ofdma.Allocation.idle(4)

    tracemalloc.start()
    try:
        ofdma.simulate(scenario(blocks=4001, system__subcarriers=4), watch, out="out")
    finally:
        tracemalloc.stop()
    assert held[1] - held[0] < 200_000  # the rows in between would take 2 MB


def test_a_stored_scenario_of_format_1_still_gives_its_numbers():
    result = ofdma.simulate(FIXTURES / "run" / "scenario.toml")
    stored = ofdma.load_result(FIXTURES / "run")
    assert stored.summary["format_version"] == 1
    assert len(stored.changes) == 1 and len(stored.blocks) == 20 and stored.allocation is not None
    assert set(stored.summary) <= set(result.summary)
    # The bound is now that of the rate table, which the solver finds to about 1e-3.
    lowered = result.blocks.wsr_bound / stored.blocks.wsr_bound
    assert lowered.mean() < 1 and lowered.between(0.99, 1.001).all()
    for table in ("blocks", "users", "delays"):
        then = getattr(stored, table).drop(columns="wsr_bound", errors="ignore")
        assert_frame_equal(getattr(result, table)[then.columns], then, rtol=1e-4)


@pytest.mark.parametrize("kind", ["run", "comparison", "sweep"])
def test_stored_results_of_format_1_open_and_report(here, kind):
    shutil.copytree(FIXTURES / kind, kind)
    assert ofdma.load_result(kind).summary["kind"] == kind
    assert ofdma.report(kind).read_text(encoding="utf-8").count("<img") >= 4


def test_a_run_that_finishes_no_block_replaces_nothing(here):
    ofdma.simulate({"blocks": 2}, out="out", export_channels="out/h.npz")
    with pytest.raises(ofdma.SimulationError, match="Block 0"):
        ofdma.simulate("paper", lambda observation: None, out="out", overwrite=True)
    assert len(ofdma.load_result("out").blocks) == ofdma.load_trace("out/h.npz").blocks == 2


def test_a_controller_object_is_not_rebuilt_with_other_settings_from_its_name(here):
    ofdma.simulate({"blocks": 1}, operator.attrgetter("optimum.allocation"), out="out")
    with pytest.raises(ofdma.InputError, match="passed in again"):
        ofdma.simulate(ofdma.load_scenario("out", allow_code=True))


def test_a_figure_that_overflows_is_undefined_and_still_saves(here):
    run(blocks=1, system__power_db=73, traffic={"model": "constant", "rate_mbps": 1e-310}).save("o")
    assert ofdma.load_result("o").summary["energy_per_bit"] is None
