"""Processor time of short commands, with and without compiled kernels."""

import statistics
import tempfile

from commands import cost_of
from measure import duration, table

COMMANDS = {  # the arguments, the exit status, and whether the kernels are yet to be compiled
    "`run paper`, the first time": ("run paper", 0, True),
    "`run urban-cell`, the first time": ("run urban-cell", 0, True),
    "`compile`": ("compile", 0, True),
    "`run paper`": ("run paper", 0, False),
    "`run paper --no-figure`": ("run paper --no-figure", 0, False),
    "`run paper --set blocks=0`, an error": ("run paper --set blocks=0", 2, False),
    "`--help`": ("--help", 0, False),
}


def run() -> str:
    rows, caches = [], []
    with tempfile.TemporaryDirectory() as folder:
        for name, (arguments, status, cold) in COMMANDS.items():
            caches = [tempfile.mkdtemp(dir=folder)] if cold else caches[-1:] * 5
            costs = [cost_of(arguments, folder, status, NUMBA_CACHE_DIR=cache) for cache in caches]
            rows.append((name, duration(statistics.median(cost.cpu_seconds for cost in costs))))
    return table(("command", "time"), rows)
