"""Whether the solver's inner loops vectorise when compiled for a processor with only AVX2."""

import re
import tempfile

from measure import in_new_process, table

# Without the second variable, Numba would still use all that this processor has.
HASWELL = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
LOOPS = {  # a function, and an instruction of its inner loop
    "_insert": "vminpd",
    "fill_by_rows": "vdivpd",
    "_fill_for_relay": "vdivpd",
    "_best_users": "vdivpd",
}
_ASSEMBLY = """
import ofdma_sim, systems
from ofdma_sim.solvers.dual.search import search
ofdma_sim.solve(*systems.sample(1, 128)[0])
print(search.inspect_asm(search.signatures[0]))
"""


def run() -> str:
    with tempfile.TemporaryDirectory() as cache:
        assembly = in_new_process(_ASSEMBLY, NUMBA_CACHE_DIR=cache, **HASWELL)
    rows = []
    for name, instruction in LOOPS.items():
        body = re.search(rf"^_ZN\w+\d{name}B\w+:$(.*?)^\.Lfunc_end", assembly, re.M | re.S)
        found = body and re.search(rf"{instruction}.*%ymm", body[1])
        rows.append((f"`{name}`", "yes" if found else "no"))
    return table(("inner loop of", "uses 256-bit vectors"), rows)
