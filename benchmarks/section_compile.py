"""The first `solve` of a process, with an empty cache of kernels and with a full one."""

import tempfile

from measure import duration, in_new_process, table

_FIRST_SOLVE = """
import time
start = time.process_time()
from ofdma_sim import Gains, solve
imported = time.process_time()
solve(Gains([6], [[1]], [[6]]), [1], 1)
print(imported - start, time.process_time() - imported)
"""


def run() -> str:
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for state in ("empty", "full"):
            seconds = in_new_process(_FIRST_SOLVE, NUMBA_CACHE_DIR=cache).split()
            rows.append((state, *(duration(float(value)) for value in seconds)))
    return table(("cache", "imports, with NumPy and Numba", "first solve"), rows)
