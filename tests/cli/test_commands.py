import json
import signal
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from running import command_line, flat_trace, run

import ofdma_sim as ofdma


def test_run_prints_a_summary_and_saves_to_a_new_folder_each_time(cli, here):
    first = cli("run", "paper", "--set", "blocks=20", "--seed", 3, "--controller", "greedy")
    wsr = run("paper", blocks=20, seed=3, controller="greedy").summary["mean_wsr"]
    assert first.status == 0 and f"{wsr:.5g}" in first.out
    assert (here / "results" / "paper" / "figure.png").read_bytes().startswith(b"\x89PNG")
    assert "paper-2" in cli("run", "paper", "--set", "blocks=1", "--no-figure").err
    assert ofdma.load_result("results/paper").summary["mean_wsr"] == wsr


def test_json_is_alone_on_standard_output_whatever_a_controller_prints(cli, here):
    (here / "c.py").write_text(
        "print(0)\ndef f(observation):\n print(1)\n return observation.optimum.allocation"
    )
    for command in ("run", "compare"):
        printed = cli(command, "paper", "--set", "blocks=2", "-c", "c.py:f", "--json")
        assert json.loads(printed.out)["scenario"] == "paper"


def test_list_and_show(cli):
    assert cli("list").out.split()[1] == "paper"
    shown = tomllib.loads(cli("show", "learning", "--set", "channel.profile=eva").out)
    assert (shown["system"]["power_db"], shown["channel"]["profile"]) == (10, "EVA")


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("run papre", "Did you mean 'paper'"),
        ("run paper -c optimum", "Did you mean 'optimal'"),
        ("run paper --set blocks", "KEY=VALUE"),
        ("run paper --set system.power_db=inf", "from -100 to 200 dB"),
        ("run paper --seed -1", "seed = -1"),
        ("run paper --out taken", "other files"),
        ("run paper --out taken/file/below", "Cannot write"),
        ("run paper --export-channels h.txt", ".npz"),
        ("run paper --export-channels taken/file", "exists"),
        ("compare paper -c gredy", "Did you mean 'greedy'"),
        ("compare paper --seeds 0", "at least 1"),
        ("sweep paper --vary system.powr_db=1,2 --out o", "Did you mean 'power_db'"),
        ("sweep paper --vary blocks=1,1 --out o", "twice"),
        ("sweep paper --workers 0 --out o", "workers = 0"),
        ("report taken", "not a result folder"),
        ("solve gone.npz", "gone.npz"),
        ("solve flat.npz --weights 1,2", "expected 1 numbers"),
        ("solve flat.npz --weights nan", "weights"),
        ("solve flat.npz --power-db nan", "--power-db"),
        ("solve flat.npz --method fats", "Did you mean 'fast'"),
    ],
)
def test_bad_input_has_status_2_and_a_message(cli, here, arguments, said):
    (here / "taken").mkdir()
    (here / "taken" / "file").touch()
    flat_trace(here, 1, 1, 1)
    printed = cli(*arguments.split())
    assert (printed.status, printed.out) == (2, "") and said in printed.err


def test_a_failure_has_status_1_and_keeps_what_was_done(cli, here):
    (here / "c.py").write_text(
        "def f(observation): return {0: observation.optimum.allocation}[observation.block // 4]"
    )
    printed = cli("run", "paper", "-c", "c.py:f", "--out", "run")
    assert printed.status == 1 and "Block 4" in printed.err and "c.py, line 1" in printed.err
    assert len(ofdma.load_result("run").blocks) == 4
    arguments = ("--vary", "blocks=4,5", "--seeds", 1, "--workers", 1, "--out", "sweep")
    printed = cli("sweep", "paper", "-c", "c.py:f", *arguments)
    assert printed.status == 1 and "1 of 2 runs failed" in printed.err and "KeyError" in printed.out


def test_sweep_varies_points_and_words_and_keys_that_need_each_other(cli):
    arguments = (
        "--vary",
        "relay.position_m=[100,0],[300,0]",
        "--vary",
        "traffic.model=poisson,on-off",
    )
    arguments += ("--set", "traffic.rate_mbps=1", "--set", "blocks=2", "--seeds", 1, "--workers", 1)
    assert cli("sweep", "paper", *arguments, "--out", "out").status == 0
    table = pd.read_csv("out/sweep.csv")
    assert table.iloc[-1, :2].tolist() == ["[300, 0]", "on-off"] and len(table) == 4


def test_solve_allocates_for_a_file(cli, here):
    flat_trace(here, [2, 0], [0, 1], [2, 0])
    printed = cli("solve", "flat.npz", "--power-db", 10, "--weights", 2, "--json", "--out", "a.csv")
    relayed, direct = np.log2(1 + 2 * 10), 2 * np.log2(1 + 5)
    assert json.loads(printed.out)["mean_wsr"] == pytest.approx((relayed + direct) / 2)
    table = pd.read_csv("a.csv")
    assert (table.partner.tolist(), table.relay_power.tolist()) == ([0, -1], pytest.approx([5, 0]))


def test_ctrl_c_keeps_the_finished_blocks_marked_as_partial(here):
    (here / "c.py").write_text(
        "def f(observation):\n if observation.block == 2500: print('far enough', flush=True)\n"
        " return observation.optimum.allocation"
    )
    arguments = command_line(
        "run", "paper", "--set", "blocks=100000000", "-c", "c.py:f", "--out", "out"
    )
    with subprocess.Popen(
        arguments, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True
    ) as process:
        assert any("far enough" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        said = process.stderr.read()
    assert process.returncode == 130 and "partial" in said and "Traceback" not in said
    result = ofdma.load_result("out")
    assert result.summary["partial"] and len(result.blocks) == result.summary["blocks"] > 2500
    assert len(result.users) == 5 * len(result.blocks)


@pytest.mark.parametrize(
    "arguments",
    [
        "--help",
        "run --help",
        "list",
        "show relay-on-demand",
        "run paper --set blocks=0",
        "run paper -c x",
    ],
)
def test_help_and_scenario_errors_load_nothing_heavy(here, arguments):
    line = [sys.executable, "-X", "importtime", *command_line(*arguments.split())[1:]]
    done = subprocess.run(line, capture_output=True, text=True, check=False)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode in (0, 2) and "typer" in imported
    assert not imported & {"numba", "pandas", "matplotlib", "pyarrow", "torch", "scipy"}


def test_a_run_with_its_figure_does_without_pandas(here):
    line = [sys.executable, "-X", "importtime", *command_line("run", "relay-failure")[1:]]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert "Between changes" in done.stdout and " pandas" not in done.stderr


def test_a_table_too_wide_for_the_terminal_goes_on_below(capsys, monkeypatch):
    from ofdma_sim.cli.console import print_table

    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "40")
    print_table("T", ["name", *"abcd"], [["\x1b[2Jx", *(f"{n}.000 ± 0.001" for n in range(4))]])
    printed = capsys.readouterr().out
    assert all(f"{n}.000 ± 0.001" in printed for n in range(4))
    assert printed.count("\\x1b[2Jx") == 4


@pytest.mark.filterwarnings("default")
def test_doubtful_scenarios_get_a_warning(cli):
    assert "before 2 of its events" in cli("show", "relay-failure", "--set", "blocks=5").err
    assert "drawn anew" in cli("show", "paper", "--set", "csi.delay_ms=1").err
    assert cli("show", "stale-csi").err == ""


def test_one_flag_may_take_several_controllers_or_keys(cli):
    short = ("paper", "--set", "blocks=1", "--seeds", 1, "--workers", 1, "--json")
    compared = json.loads(cli("compare", *short, "--controller", "bp1,bp2", "direct").out)
    assert compared["controllers"] == ["bp1", "bp2", "direct"]
    vary = ("--vary", "users.count=1,2", "system.power_db=0", "-c", "bp1", "bp2", "--out", "o")
    swept = json.loads(cli("sweep", *short, *vary).out)
    assert (swept["varied"], swept["runs"]) == (["users.count", "system.power_db"], 4)


def test_the_channels_of_several_relays_are_exported_and_solved(cli):
    keys = ("--set", "relay.count=3", "--set", "blocks=2", "--set", "users.weight_range=[1,1]")
    assert cli("run", "paper", *keys, "--no-figure", "--export-channels", "h.npz").status == 0
    solved = json.loads(cli("solve", "h.npz", "--json", "--out", "a.csv").out)
    ran, rows = ofdma.load_result("results/paper"), pd.read_csv("a.csv")
    assert solved["relays"] == 3
    assert solved["mean_wsr"] == pytest.approx(ran.summary["mean_wsr"], rel=1e-3)
    assert (rows.relay >= 0).sum() == (rows.partner >= 0).sum() > 0
