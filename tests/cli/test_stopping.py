"""No signal loses finished work, and no two runs write to one place. With real processes."""

import errno
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal
from running import command_line, scenario, wait_until

import ofdma_sim as ofdma
from ofdma_sim.support.atomic import InUseError, atomic_file, claimed_folder

# Counts the blocks of all runs, and waits in the eighth for as long as the file "hold" exists.
HELD = """
import pathlib, time

def f(observation):
    with open("blocks", "a") as log:
        log.write(".")
    while pathlib.Path("blocks").stat().st_size >= 8 and pathlib.Path("hold").exists():
        pathlib.Path("held").touch()
        time.sleep(0.01)
    return observation.optimum.allocation
"""
RUN = ("run", "paper", "-c", "c.py:f", "--set", "blocks=20", "--no-figure")
STUDY = ("paper", "-c", "c.py:f", "--set", "blocks=3", "--seeds", 4, "--workers", 1)


@contextmanager
def held(line, **options):
    """A process in its eighth block."""
    ofdma.simulate({"blocks": 1})  # so that it finds the kernels compiled
    Path("c.py").write_text(HELD)
    Path("hold").touch()
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen(line, start_new_session=True, **options) as process:
        try:
            wait_until(lambda: Path("held").exists() or process.poll() is not None)
            yield process
        finally:
            process.kill()
            Path("hold").unlink(missing_ok=True)


def stop(process, how):
    """As `timeout` does, which sends SIGTERM to the process and then to its group."""
    if how != signal.SIGINT:
        process.send_signal(how)
    os.killpg(process.pid, how)
    Path("hold").unlink()
    return process.communicate(timeout=120)[1]


def hidden():
    return list(Path().rglob(".*"))


def test_sigterm_saves_the_finished_blocks_and_their_channels(here):
    with held(command_line(*RUN, "--out", "r", "--export-channels", "h.npz")) as process:
        said = stop(process, signal.SIGTERM)
    assert process.returncode == -signal.SIGTERM and said == "Saved as partial in r\n"
    assert ofdma.load_result("r").summary["partial"] and not hidden()
    assert_frame_equal(
        ofdma.load_result("r").users, ofdma.simulate(scenario("paper", blocks=8)).users
    )
    assert ofdma.load_trace("h.npz").blocks >= 8


def test_a_run_is_saved_when_its_terminal_closes(here):
    ours, theirs = os.openpty()
    with held(command_line(*RUN, "--out", "r"), stdout=theirs, stderr=theirs) as process:
        os.close(ours)
        os.close(theirs)
        stop(process, signal.SIGHUP)
    assert process.returncode == -signal.SIGHUP and len(ofdma.load_result("r").blocks) == 8


def test_a_program_saves_and_ends_though_its_controller_hangs_and_nohup_is_respected(here):
    program = """
import signal, ofdma_sim, ofdma_sim.results.run
ofdma_sim.results.run._PATIENCE_S = 1.2
signal.signal(signal.SIGHUP, signal.SIG_IGN)
try:
    ofdma_sim.simulate({"blocks": 20}, "c.py:f", out="r")
finally:
    open("went on", "w").close()
"""
    with held([sys.executable, "-c", program]) as process:
        process.send_signal(signal.SIGHUP)
        process.terminate()
        assert process.wait(120) == -signal.SIGTERM
    assert len(ofdma.load_result("r").blocks) == 7 and not (here / "went on").exists()


def test_a_live_run_is_left_alone_and_what_a_killed_one_left_is_cleared(cli, here):
    short = ("run", "paper", "--set", "blocks=1", "--no-figure")
    with held(command_line(*RUN, "--export-channels", "h.npz")) as process:
        in_use = hidden()
        for taken in (("--out", "results/paper"), ("--export-channels", "h.npz")):
            printed = cli(*short, *taken, "--overwrite")
            assert printed.status == 2 and "in use by another run" in printed.err
        assert "paper-2" in cli(*short).err
        stop(process, signal.SIGKILL)
    assert hidden() == in_use != []
    assert cli(*short, "--export-channels", "h.npz").err == "Saved in results/paper\n"
    assert not hidden()


@pytest.mark.parametrize(
    ("command", "how"),
    [("compare", signal.SIGINT), ("compare", signal.SIGKILL), ("sweep", signal.SIGHUP)],
)
def test_a_study_keeps_others_out_and_goes_on_from_its_finished_runs(cli, here, command, how):
    with held(command_line(command, *STUDY, "--out", "out")) as process:
        for second in ("compare", "sweep"):
            printed = cli(second, *STUDY, "--out", "out", "--overwrite")
            assert printed.status == 2 and "in use by another run" in printed.err
        assert ("same command" in stop(process, how)) == (how != signal.SIGKILL)
    assert "finished points" in cli(*RUN, "--out", "out", "--overwrite").err
    (here / "blocks").unlink()
    assert cli(command, *STUDY, "--out", "out").status == 0
    assert (here / "blocks").stat().st_size == 2 * 3  # the third run and the fourth
    expected = [ofdma.simulate(scenario("paper", blocks=3), seed=n).summary for n in range(4)]
    assert ofdma.load_result("out").runs.mean_wsr.tolist() == [e["mean_wsr"] for e in expected]
    assert not hidden() and not (here / "out" / "unfinished").exists()


def test_ctrl_c_in_the_last_block_stops_a_comparison_which_carries_its_finished_runs(here):
    def pressing(observation):
        signal.raise_signal(signal.SIGINT)
        return observation.optimum.allocation

    with pytest.raises(KeyboardInterrupt) as caught:
        ofdma.compare({"blocks": 1}, ["optimal", pressing], 2)
    assert caught.value.result.table.seeds.tolist() == [2, 0]

    ofdma.compare({"blocks": 1}, "optimal", 2, out="out")
    with pytest.raises(ofdma.InputError, match="earlier result"):
        ofdma.compare({"blocks": 1}, "optimal", 2, out="out")
    with pytest.raises(KeyboardInterrupt):
        ofdma.compare({"blocks": 1}, ["optimal", pressing], 2, out="out", overwrite=True)
    assert ofdma.load_result("out").summary["controllers"] == ["optimal"]


def test_a_run_is_kept_though_its_channels_cannot_be_written(here, monkeypatch):
    def full(*arguments, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("scipy.io.savemat", full)
    with pytest.raises(ofdma.InputError, match="No space left"):
        ofdma.simulate({"blocks": 3}, out="r", export_channels="h.mat")
    assert len(ofdma.load_result("r").blocks) == 3 and not hidden()


def test_a_file_that_was_killed_half_written_goes_with_the_next_writer(here):
    program = (
        "import os\nfrom ofdma_sim.support.atomic import atomic_file\n"
        "with atomic_file('a.csv'): os.kill(os.getpid(), 9)"
    )
    subprocess.run([sys.executable, "-c", program], check=False)
    assert hidden()
    with atomic_file("a.csv"):
        pass
    assert list(here.iterdir()) == [here / "a.csv"]


def test_of_many_who_claim_a_folder_one_at_a_time_has_it(here):
    def claim(_):
        try:
            with claimed_folder(here):
                (here / "mine").touch(exist_ok=False)
                (here / "mine").unlink()
        except InUseError:
            return False
        return True

    with ThreadPoolExecutor(4) as pool:
        assert any(list(pool.map(claim, range(1000))))


def test_a_file_system_without_locks_gets_a_warning_and_its_result(here, monkeypatch):
    def flock(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", flock)
    with pytest.warns(UserWarning, match="no locks"):
        ofdma.simulate({"blocks": 3}, out="r")
    assert len(ofdma.load_result("r").blocks) == 3
