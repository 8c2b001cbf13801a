"""A result is saved whole, wherever it is asked for, and holds on to nothing."""

import os
from pathlib import Path

import numpy as np
import psutil
import pytest
from pandas.testing import assert_frame_equal
from running import run, scenario

import ofdma_sim as ofdma


def test_a_folder_that_exists_is_written_in_and_not_replaced(cli, here, monkeypatch):
    (folder := here / "mount").mkdir(mode=0o700)
    (folder / "lost+found").mkdir()
    before = folder.stat()
    monkeypatch.chdir(folder)
    for blocks, flags in ((2, ()), (3, ("--overwrite", "--no-figure"))):
        assert cli("run", "paper", "--set", f"blocks={blocks}", "--out", ".", *flags).status == 0
        assert len(ofdma.load_result(".").blocks) == blocks
    assert (folder.stat().st_ino, folder.stat().st_mode) == (before.st_ino, before.st_mode)
    assert not list(folder.glob(".*")) and list(here.iterdir()) == [folder]


@pytest.mark.parametrize("failing", range(12))
def test_a_failure_while_moving_in_leaves_both_results_whole(here, monkeypatch, failing):
    run(blocks=1).save("out")
    rename, calls = Path.rename, iter(range(100))

    def flaky(source, destination):
        if next(calls) == failing:
            raise OSError(5, "Input/output error")
        return rename(source, destination)

    monkeypatch.setattr(Path, "rename", flaky)
    with pytest.raises(ofdma.InputError, match="is kept in") as caught:
        run(blocks=2).save("out", overwrite=True)
    assert len(ofdma.load_result("out").blocks) == 1
    assert len(ofdma.load_result(str(caught.value).rpartition("kept in ")[2][:-1]).blocks) == 2


@pytest.mark.parametrize("small_bytes", [0, 2**20])
def test_streamed_results_keep_no_file_open_and_outlive_their_files(here, monkeypatch, small_bytes):
    monkeypatch.setattr("ofdma_sim.results.tables._SMALL_BYTES", small_bytes)
    short = scenario(blocks=3)
    results = [ofdma.simulate(short, seed=n, out="out", overwrite=True) for n in range(4)]
    for seed, result in enumerate(results):
        assert_frame_equal(result.users, ofdma.simulate(short, seed=seed).users)
    assert not [file for file in psutil.Process().open_files() if str(here) in file.path]


def test_a_place_that_cannot_be_written_is_refused_before_any_work(cli, here, monkeypatch):
    (here / "file").touch()
    (here / "c.py").write_text("def f(observation): open('ran', 'w').close()")
    arguments = ("paper", "-c", "c.py:f", "--workers", 1, "--out")
    for command in ("compare", "sweep"):
        assert "not a folder" in cli(command, *arguments, "file/below").err
        with monkeypatch.context() as patch:
            patch.setattr("os.access", lambda path, mode: mode & os.W_OK == 0)
            assert "read-only" in cli(command, *arguments, "new").err
    assert not (here / "ran").exists()


def test_a_file_that_is_made_anew_keeps_its_permissions(here):
    run(blocks=1).save("out")
    (page := here / "out" / "report.html").touch(mode=0o600)
    mode = page.stat().st_mode
    assert ofdma.report("out").stat().st_mode == mode


def test_a_run_on_a_trace_in_memory_can_be_repeated_from_its_folder(here, monkeypatch):
    h = np.random.default_rng(0).normal(size=(3, 4, 2))
    result = ofdma.simulate({"channel": {"trace": ofdma.Trace(*h)}}, out="out")
    (here / "out").rename("moved")
    stored = ofdma.load_result("moved")
    assert ofdma.simulate("moved", out="moved", overwrite=True).summary == result.summary
    monkeypatch.chdir(here.parent)
    assert_frame_equal(ofdma.simulate(stored.scenario).blocks, result.blocks)
