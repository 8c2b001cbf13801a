"""Runs `ofdma-sim` as a user does, and measures it."""

import math
import os
import subprocess
import sys
import time
from typing import NamedTuple

# The process reports its own peak: what its parent is told includes the parent's size at the fork.
_MAIN = """
import atexit, os
if os.path.exists("/proc/self/status"):
    atexit.register(lambda: print(open("/proc/self/status").read()))
from ofdma_sim.cli.main import main
main()
"""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float
    """NaN except on Linux."""


def cost_of(arguments: str, folder: str, status: int = 0, **variables: str) -> Cost:
    start, before = time.perf_counter(), os.times()
    line = [sys.executable, "-c", _MAIN, *arguments.split()]
    done = subprocess.run(
        line, cwd=folder, env=os.environ | variables, capture_output=True, text=True
    )
    seconds, after = time.perf_counter() - start, os.times()
    cpu_seconds = sum(after[2:4]) - sum(before[2:4])  # of child processes
    if done.returncode != status:
        raise RuntimeError(f"ofdma-sim {arguments} failed: {done.stderr}")
    peak_kib = done.stdout.partition("VmHWM:")[2].split()
    return Cost(seconds, cpu_seconds, int(peak_kib[0]) * 1024 / 1e6 if peak_kib else math.nan)
