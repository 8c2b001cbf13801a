"""Wall time of short commands, with an empty cache of kernels and with a full one."""

import statistics
import tempfile

from commands import cost_of
from measure import duration, table

WARM = [
    ("--help", 0),
    ("run paper --set blocks=0", 2),
    ("run paper --no-figure", 0),
    ("run paper", 0),
]


def run() -> str:
    with tempfile.TemporaryDirectory() as folder:
        cold = cost_of("run paper", folder, NUMBA_CACHE_DIR=folder).seconds
        rows = [("`run paper`, the first time", duration(cold))]
        for arguments, status in WARM:
            costs = [cost_of(arguments, folder, status, NUMBA_CACHE_DIR=folder) for _ in range(5)]
            seconds = statistics.median(cost.seconds for cost in costs)
            rows.append((f"`{arguments}`" + ", an error" * bool(status), duration(seconds)))
    return table(("command", "wall time"), rows)
