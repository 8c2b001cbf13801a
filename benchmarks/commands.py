"""Runs `ofdma-sim` as a user does, and measures it."""

import os
import subprocess
import sys
import time
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    peak_mb: float


def cost_of(arguments: str, folder: str, status: int = 0, **variables: str) -> Cost:
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "ofdma_sim", *arguments.split()],
        cwd=folder,
        env=os.environ | variables,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as process:
        _, ended, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(ended) != status:
        raise RuntimeError(f"ofdma-sim {arguments} failed")
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(time.perf_counter() - start, usage.ru_maxrss * unit / 1e6)
