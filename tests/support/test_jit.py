"""Compiling and caching, seen from fresh processes."""

import os
import subprocess
import sys

import pytest

import ofdma_sim as ofdma

CALLEE = """
from ofdma_sim.support.jit import subkernel

@subkernel
def inner(x):
    return x + {}
"""
CALLER = """
import gc

from callee import inner
from ofdma_sim.support.jit import kernel

@kernel
def outer(x):
    return inner(x)

print(outer(1), outer(1.0), gc.isenabled())
"""
TOGETHER = """
import time
from numba.core import event
from ofdma_sim.support import compiling

class Slow(event.Listener):
    on_start = lambda self, started: time.sleep(started.data["dispatcher"] is outer)
    on_end = lambda self, ended: None

event.register("numba:compile", Slow())
compiling._REPORT_S = 0.1
print("ready", flush=True), input()
print(outer(1), sum(outer.stats.cache_misses.values()))
"""
NEWER_NUMBA = "import numba; numba.version_info = numba.version_info._replace(short=(9, 9)); "


@pytest.fixture
def run(tmp_path):
    """Runs a kernel that calls into another file. Returns its output and its lines of notices."""
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    (tmp_path / "caller.py").write_text(CALLER)

    def run(prelude="", **variables):
        env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        command = [sys.executable, "-B", "-c", prelude + "import caller"]
        done = subprocess.run(
            command, cwd=tmp_path, env=env | variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip(), done.stderr.splitlines()

    return run


def test_it_compiles_once_and_again_after_an_edit_or_damage(run, tmp_path):
    output, notices = run()
    assert output == "2 2.0 True"
    assert len(notices) == 1 and "compiling" in notices[0]
    assert run() == (output, [])

    (tmp_path / "callee.py").write_text(CALLEE.format(10))
    assert run() == ("11 11.0 True", notices)

    for path in tmp_path.glob("__pycache__/*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    assert run() == ("11 11.0 True", notices)
    assert run() == ("11 11.0 True", [])


def test_of_the_processes_that_start_together_only_one_compiles(tmp_path):
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    (tmp_path / "slow.py").write_text(CALLER.partition("print")[0] + TOGETHER)
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = [sys.executable, "-B", "slow.py"]
    processes = [subprocess.Popen(command, cwd=tmp_path, env=env, text=True, **pipes) for _ in "ab"]
    assert [process.stdout.readline() for process in processes] == ["ready\n"] * 2
    for process in processes:
        print(file=process.stdin, flush=True)
    (first, waited), (second, compiled) = sorted(process.communicate() for process in processes)
    assert (first, second) == ("2 0\n", "2 1\n")
    assert "compiling kernels" in compiled and compiled.count("still compiling") > 1
    assert "waiting for another process" in waited and "compiling" not in waited


def test_it_works_where_no_folder_is_writable(run, tmp_path):
    # A file in a folder's place stops root too, which permissions would not.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    output, notices = run(HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert output == "2 2.0 True"
    assert len(notices) == 1 and "NUMBA_CACHE_DIR" in notices[0]


def test_compiling_ahead_is_refused_where_nothing_could_be_kept(cli, monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    printed = cli("compile")
    assert printed.status == 2 and "NUMBA_CACHE_DIR" in printed.err


def test_compiling_ahead_reaches_every_kernel(cli):
    assert cli("compile").status == 0
    code = """
import importlib, pkgutil, ofdma_envs, ofdma_sim
from ofdma_sim.cli.compile import compile_ahead
from ofdma_sim.support.compiling import notice

compile_ahead()
for package in ofdma_sim, ofdma_envs:
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        if "@kernel" in open(module.module_finder.find_spec(module.name).origin).read():
            importlib.import_module(module.name)
print(*sorted(each.py_func.__name__ for each in notice.when if not each.signatures))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.split() == [], done.stderr
    assert "compiling" not in done.stderr


def test_an_untested_numba_is_used_through_its_public_interface(run):
    assert len(run(NEWER_NUMBA)[1]) == 1
    assert run(NEWER_NUMBA) == ("2 2.0 True", [])


def test_a_later_process_solves_without_compiling_or_scipys_optimisers():
    solve = "ofdma.solve(ofdma.Gains([6], [[1]], [[6]]), [1], 9)"
    wsr = eval(solve, {"ofdma": ofdma}).wsr
    code = f"import sys, ofdma_sim as ofdma; print({solve}.wsr, 'scipy.optimize' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == (f"{wsr} False\n", "")


def test_a_kernels_rounding_does_not_depend_on_what_was_compiled_before(tmp_path):
    (tmp_path / "products.py").write_text("""
import numpy as np
from ofdma_sim.support.jit import kernel, subkernel

@subkernel
def fused(a, b):
    return a * b

@kernel
def first(a, b):
    return fused(a, b)

@kernel
def second(a, b):
    return a * b

first(1j, 1j)
pairs = (np.random.default_rng(0).normal(size=(100, 2, 2)) @ [1, 1j]).tolist()
for a, b in pairs:
    real, imag = a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real
    assert second(a, b) == complex(real, imag)
""")
    subprocess.run([sys.executable, tmp_path / "products.py"], check=True)
