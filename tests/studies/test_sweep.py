import os
import signal
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import psutil
import pytest
from pandas.testing import assert_frame_equal
from running import command_line, flat_trace, in_subprocess, run, scenario, wait_until

import ofdma_sim as ofdma

GRID = {"system.power_db": [0, 10.5], "system.protocol": ["proposed", "bp2"]}
ARGUMENTS = ("--vary", "system.power_db=0,10.5", "--vary", "system.protocol=proposed,bp2")
# Counts its runs, and can be held up, through files in a folder that the test owns.
MINE = """
import os, pathlib, time

def mine(observation):
    if observation.block == 0:
        folder = pathlib.Path({folder!r})
        with open(folder / "started", "a") as log:
            print(os.getpid(), file=log)
        while len((folder / "started").read_text().split()) > 5 and (folder / "hold").exists():
            time.sleep(0.01)
    return observation.optimum.allocation
"""


def sweep(out, controllers="mine.py:mine", **options):
    options = {"workers": None if "cluster" in options else 1} | options
    return ofdma.sweep(scenario("paper", blocks=20), GRID, controllers, 3, out=out, **options)


def started(here):
    return (here / "started").read_text().split() if (here / "started").exists() else []


@pytest.fixture
def expected(here):
    """The table from one worker."""
    (here / "mine.py").write_text(MINE.format(folder=str(here)))
    table = sweep("one").table
    (here / "started").unlink()
    return table


def test_the_table_holds_the_means_of_what_simulate_gives(expected, here):
    row = expected.iloc[-1]
    keys = {"system__power_db": 10.5, "system__protocol": "bp2"}
    wsr = [run("paper", blocks=20, seed=seed, **keys).summary["mean_wsr"] for seed in range(3)]
    assert row.iloc[:4].tolist() == [10.5, "bp2", "mine.py:mine", 3]
    assert row.mean_wsr == pytest.approx(np.mean(wsr))
    assert row.mean_wsr_ci95 == pytest.approx(4.3027 * np.std(wsr, ddof=1) / np.sqrt(3), rel=1e-4)
    stored = pd.read_csv("one/sweep.csv", converters={"mean_wsr": float})
    assert stored.mean_wsr.equals(expected.mean_wsr)
    assert_frame_equal(ofdma.load_result("one").table, expected)


def test_two_workers_give_the_same_numbers_also_after_a_batched_solve(expected, here):
    ofdma.solve_batch(np.ones((50, 4)), np.ones((50, 2, 4)), np.ones((50, 2, 4)), [1, 1], 1.0)
    assert_frame_equal(sweep("two", workers=2).table, expected, check_exact=True)
    assert str(os.getpid()) not in started(here)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_a_stopped_sweep_resumes_to_the_same_numbers_and_leaves_no_worker(expected, here, how):
    arguments = ("sweep", "paper", "--set", "blocks=20", *ARGUMENTS, "--seeds", 3, "--workers", 2)
    arguments += ("-c", "mine.py:mine", "--out", "stopped")
    (here / "hold").touch()
    with subprocess.Popen(
        command_line(*arguments), stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        wait_until(lambda: len(set(started(here)[5:])) == 2 or len(started(here)) >= 7)
        workers = psutil.Process(process.pid).children()
        (os.kill if how == signal.SIGKILL else os.killpg)(process.pid, how)
        said = process.communicate(timeout=120)[1]
    assert "leaked" not in said
    assert process.returncode == (130 if how == signal.SIGINT else -how) and "Traceback" not in said
    assert ("same command" in said) == (how != signal.SIGKILL)
    wait_until(lambda: all(not w.is_running() or w.status() == "zombie" for w in workers))
    (here / "hold").unlink()
    (here / "started").unlink()
    finished = len(list((here / "stopped" / "points").glob("[0-9]*.json")))
    assert in_subprocess(*arguments).status == 0
    assert finished >= 4 and len(started(here)) == 12 - finished
    assert (here / "stopped" / "sweep.csv").read_bytes() == (
        here / "one" / "sweep.csv"
    ).read_bytes()


def test_it_resumes_after_a_full_disk_and_past_a_damaged_point(expected, here, monkeypatch):
    def fsync(descriptor):
        if len(started(here)) > 4:
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", fsync)
        with pytest.raises(ofdma.SimulationError, match="No space left.*same command"):
            sweep("full")
    (here / "full" / "points" / "0.json").write_bytes(b"")
    assert_frame_equal(sweep("full").table, expected, check_exact=True)
    assert len(started(here)) == 5 + 9


def test_a_folder_of_a_different_study_is_refused(expected, here):
    with pytest.raises(ofdma.InputError, match="different study; it differs in blocks"):
        ofdma.sweep(scenario("paper", blocks=21), GRID, "mine.py:mine", 3, out="one")
    with pytest.raises(ofdma.InputError, match="something else"):
        sweep(".", overwrite=True)
    (here / "mine.py").write_text(MINE.format(folder=str(here)).replace("== 0", "== 1"))
    with pytest.raises(ofdma.InputError, match="code of a controller"):
        sweep("one")
    assert_frame_equal(sweep("one", overwrite=True).table, expected)


def test_a_closure_with_another_parameter_is_a_different_study(here):
    def spending(share):
        return lambda observation: (
            ofdma.solve(
                observation.gains, observation.weights, share * observation.power
            ).allocation
        )

    first = sweep("out", spending(0.5))
    assert_frame_equal(sweep("out", spending(0.5)).table, first.table)
    with pytest.raises(ofdma.InputError, match="code of a controller"):
        sweep("out", spending(0.6))


def test_points_that_raise_or_crash_are_reported_and_the_others_go_on(here):
    def fragile(observation):
        if observation.protocol == "bp2" and observation.power == 1:
            raise ValueError("no bp2 at 0 dB")
        if observation.protocol == "bp2":
            os._exit(9)
        return observation.optimum.allocation

    study = ofdma.sweep({"blocks": 2}, GRID, fragile, 1, out="out", workers=2)
    assert study.table.seeds.tolist() == [1, 0, 1, 0]
    first, second = study.summary["failures"]
    assert "no bp2 at 0 dB" in first["error"] and first["system.power_db"] == 0
    assert "worker process died" in second["error"]


def test_a_script_that_exits_fails_only_its_own_run(cli, here):
    (here / "s.py").write_text(
        "import sys\ndef script(sim):\n yield sim.wait(1)\n"
        " if sim.settings.system.power_db == 0: sys.exit()"
    )
    arguments = ("--set", "blocks=3", "--vary", "system.power_db=0,5", "--seeds", 1, "--out", "out")
    printed = cli("sweep", "s.py", *arguments, "--workers", 1)
    assert printed.status == 1 and "1 of 2 runs failed" in printed.err
    assert ofdma.load_result("out").table.seeds.tolist() == [0, 1]


def test_every_point_is_checked_before_any_runs_and_too_many_are_refused(here):
    with pytest.raises(ofdma.InputError, match=r"(?s)subcarriers = 0.*subcarriers = 9999"):
        ofdma.sweep("paper", {"system.subcarriers": [8, 0, 9999]}, out="out")
    with pytest.raises(ofdma.InputError, match="over the limit of 100000"):
        ofdma.sweep("paper", {"blocks": range(1, 10**9), "system.power_db": range(50)}, out="out")
    assert not (here / "out").exists()


@pytest.fixture
def cluster(tmp_path_factory):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("elsewhere"))
        patch.setattr("sys.path", [p for p in sys.path if "pytest-of" not in p])
        started = LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with started:
        yield started


def test_a_cluster_gives_the_same_numbers_even_when_a_worker_is_killed(cluster, expected, here):
    (here / "hold").touch()

    def kill_one(done, total):
        if done == 4:
            wait_until(lambda: len(started(here)) > 5)
            os.kill(int(started(here)[5]), signal.SIGKILL)
            (here / "hold").unlink()

    study = sweep("cluster", cluster=cluster.scheduler_address, progress=kill_one)
    assert_frame_equal(study.table, expected, check_exact=True)
    assert len(started(here)) > 12


def test_workers_need_no_shared_disk_or_say_what_they_lack(cluster, here, monkeypatch):
    monkeypatch.syspath_prepend(here)
    (here / "travels.py").write_text("def f(observation): return observation.optimum.allocation")
    (here / "stays.py").write_text("def g(observation): return observation.optimum.allocation")
    (here / "needy.py").write_text("import stays\ndef f(observation): return stays.g(observation)")
    replay = scenario(channel__trace=flat_trace(here, [3, 2], 1, 3))
    wsr = ofdma.simulate(replay).summary["mean_wsr"]

    def remove_files(done, total):
        for name in ("flat.npz", "travels.py"):
            (here / name).unlink(missing_ok=True)

    options = {"cluster": cluster.scheduler_address, "progress": remove_files}
    study = ofdma.sweep(replay, {}, ["travels:f", "needy.py:f"], 1, out="out", **options)
    assert study.table.mean_wsr[0] == wsr
    assert "lacks the module 'stays'" in study.summary["failures"][0]["error"]


def test_metrics_traces_and_warnings_travel_to_and_from_a_cluster(cluster, here):
    (here / "m.py").write_text("def peak(result): return result.blocks.wsr.max()")
    replay = scenario(channel__trace=ofdma.Trace(*np.arange(1, 25).reshape(3, 2, 4)))
    options = {"cluster": cluster.scheduler_address, "metrics": "m.py:peak"}
    study = ofdma.sweep(replay, {}, None, 1, out="a", **options)
    assert study.table.peak[0] == ofdma.simulate(replay).blocks.wsr.max()
    with pytest.warns(ofdma.CoherenceWarning) as caught:
        ofdma.sweep({"blocks": 2}, {"channel.doppler_hz": [900, 999]}, None, 2, out="b", **options)
    assert [w.category for w in caught].count(ofdma.CoherenceWarning) == 1


def test_a_worker_on_another_python_is_refused_also_if_it_joins_late(cluster, here):
    def pretend_to_be_older():
        import types

        import ofdma_sim.parallel.cluster as module

        module.sys = types.SimpleNamespace(version_info=(3, 9, 0))

    def change_workers(done, total):
        if done == 1:
            with cluster.get_client() as client:
                client.run(pretend_to_be_older)

    options = {"cluster": cluster.scheduler_address, "out": "out"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ofdma_sim.parallel.cluster._MAX_SUBMITTED", 1)
        study = ofdma.sweep({"blocks": 1}, {}, None, 2, progress=change_workers, **options)
    assert "on Python 3.9; it needs" in study.summary["failures"][0]["error"]
    with pytest.raises(ofdma.InputError, match="on Python 3.9; it needs"):
        ofdma.sweep({"blocks": 1}, {}, None, 2, **options)


def test_a_cluster_without_workers_or_without_a_scheduler_is_an_error(here, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr("ofdma_sim.parallel.cluster.CONNECT_S", 2.0)
    monkeypatch.setattr("ofdma_sim.parallel.cluster.NO_WORKER_S", 0.5)
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty:
        address = empty.scheduler_address
        with pytest.raises(ofdma.SimulationError, match="no worker"):
            sweep("out", "optimal", cluster=address)
    with pytest.raises(ofdma.InputError, match="No Dask scheduler answers"):
        sweep("out", "optimal", cluster=address)


def test_another_base_class_or_slot_is_a_different_study(here):
    @dataclass(slots=True)
    class Spending:
        share: float

        def __call__(self, observation):
            return ofdma.solve(
                observation.gains, observation.weights, self.share * observation.power
            ).allocation

    class Derived(Spending):
        pass

    sweep("out", Derived(1.0))
    with pytest.raises(ofdma.InputError, match="code of a controller"):
        sweep("out", Derived(0.1))
    Spending.__call__ = lambda self, observation: observation.optimum.allocation
    with pytest.raises(ofdma.InputError, match="code of a controller"):
        sweep("out", Derived(1.0))


def test_a_folder_with_no_finished_point_is_free_for_another_study(here):
    assert sweep("out", lambda observation: None).summary["partial"]
    assert not sweep("out", "greedy").summary["partial"]
