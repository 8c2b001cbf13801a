"""Time and peak memory on the gains of `nr-100mhz`, as its band is cut into more subcarriers."""

import pickle
import tempfile
from pathlib import Path

import numpy as np
from measure import duration, in_new_process, interleaved, table
from systems import solving, wide_carrier

import ofdma_sim as ofdma

CASES = [(273, 12), (546, 6), (1092, 3), (1650, 2), (3300, 1)]  # K, and the subcarriers of each
OPTIONS = {"default": {}, "`tolerance=1e-3`": {"tolerance": 1e-3}, "`cqi2`": {"rates": "cqi2"}}

_PEAK_KIB = """
import ofdma_sim, pickle
ofdma_sim.solve(*pickle.load(open({!r}, "rb")))
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def run() -> str:
    rows = []
    for subcarriers, per_unit in CASES:
        keys = {"system.subcarriers": subcarriers, "system.subcarriers_per_unit": per_unit}
        systems = wide_carrier(3, keys | {"system.protocol": "bp2"})  # quick to find weights for
        works = [solving(systems, **options) for options in OPTIONS.values()]
        times = (
            duration(seconds / len(systems))
            for seconds in interleaved(*works, rounds=3 if subcarriers < 2000 else 1)
        )
        pairs = np.mean([ofdma.solve(*system).allocation.relay_pairs for system in systems])
        rows.append((subcarriers, f"{pairs / subcarriers:.0%}", *times, _peak(systems[0])))
    return table(("K", "relayed", *OPTIONS, "peak memory of the process"), rows)


def _peak(system: tuple) -> str:
    if not Path("/proc/self/status").exists():
        return "measured on Linux only"
    with tempfile.NamedTemporaryFile() as file:
        pickle.dump(tuple(system), file)
        file.flush()
        return f"{int(in_new_process(_PEAK_KIB.format(file.name))) * 1024 / 1e6:.0f} MB"
