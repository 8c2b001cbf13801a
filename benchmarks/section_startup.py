"""Processor time of short commands beside the release's, with and without compiled kernels."""

import statistics
import tempfile
from pathlib import Path

from commands import cost_of
from measure import duration, table
from release import release_variables

COMMANDS = {  # the arguments, the exit status, and whether the kernels are yet to be compiled
    "`run paper`, the first time": ("run paper", 0, True),
    "`run paper`": ("run paper", 0, False),
    "`run paper --no-figure`": ("run paper --no-figure", 0, False),
    "`run paper --set blocks=0`, an error": ("run paper --set blocks=0", 2, False),
    "`--help`": ("--help", 0, False),
}


def run() -> str:
    rows, versions = [], (release_variables(), {})
    with tempfile.TemporaryDirectory() as folder:
        for name, (arguments, status, cold) in COMMANDS.items():
            times: list[list[float]] = [[], []]
            for turn in range(2 if cold else 5):
                for n, variables in enumerate(versions):
                    cache = str(Path(folder, f"cache-{n}-{turn if cold else 0}"))
                    cost = cost_of(arguments, folder, status, NUMBA_CACHE_DIR=cache, **variables)
                    times[n].append(cost.cpu_seconds)
            old, new = map(statistics.median, times)
            rows.append((name, duration(old), duration(new), f"{old / new:.2f}x"))
    return table(("command", "release", "now", "ratio"), rows)
