"""The first `solve` of a process, with an empty cache of kernels and with a full one."""

import tempfile

from measure import duration, in_new_process, table

CASES = {
    "the paper's problem": (8, {}),
    "the same from K = 96": (96, {}),
    "limits, tables and caps": (8, {"rates": "cqi1"}),
}
_FIRST_SOLVE = """
import time
from ofdma_sim import Gains, solve
gains = Gains([6] * {0}, [[1] * {0}], [[6] * {0}])
start = time.process_time()
solve(gains, [1], 100, **{1})
print(time.process_time() - start)
"""


def run() -> str:
    rows = []
    for name, case in CASES.items():
        with tempfile.TemporaryDirectory() as cache:
            code = _FIRST_SOLVE.format(*case)
            times = [float(in_new_process(code, NUMBA_CACHE_DIR=cache)) for _ in range(2)]
        rows.append((name, *map(duration, times)))
    return table(("kernel for", "empty cache", "full cache"), rows)
