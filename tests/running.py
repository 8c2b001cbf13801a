"""Short ways to run things, shared by the tests."""

import subprocess
import sys
import time
import tracemalloc
from typing import NamedTuple

import numpy as np

import ofdma_sim as ofdma


def scenario(base=None, **keys):
    """`system__power_db=5` sets `system.power_db`."""
    return ofdma.load_scenario(base or {}, {k.replace("__", "."): v for k, v in keys.items()})


def run(base=None, **keys):
    return ofdma.simulate(scenario(base, **keys))


def observations(scenario, controller=lambda seen: seen.optimum.allocation):
    seen = []
    ofdma.simulate(scenario, lambda now: seen.append(now) or controller(now))
    return seen


def channels(folder, base=None, **keys):
    """The trace that a run exports."""
    path, loaded = folder / "exported.npz", scenario(base, **keys)
    ofdma.simulate(loaded, "direct", export_channels=path, overwrite=True)
    return ofdma.load_trace(path)


def flat_trace(folder, sr, su, ru):
    """A file of one user on one subcarrier, with the given amplitudes block by block."""
    sr, su, ru = np.broadcast_arrays(*(np.atleast_1d(h) + 0j for h in (sr, su, ru)))
    path = folder / "flat.npz"
    ofdma.Trace(sr[:, None], su[:, None, None], ru[:, None, None]).save(path, overwrite=True)
    return path


def event(at_ms, **keys):
    return {"at_ms": at_ms, "set": {k.replace("__", "."): v for k, v in keys.items()}}


def peak_bytes(work):
    """The lower of two runs: now and then CPython rebuilds its megabytes of interned strings."""

    def once():
        tracemalloc.start()
        try:
            work()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    return min(once(), once())


class Printed(NamedTuple):
    status: int
    out: str
    err: str


def command_line(*arguments):
    return [sys.executable, "-m", "ofdma_sim", *map(str, arguments)]


def wait_until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def in_subprocess(*arguments, **options):
    done = subprocess.run(
        command_line(*arguments), capture_output=True, text=True, timeout=300, **options
    )
    return Printed(done.returncode, done.stdout, done.stderr)
