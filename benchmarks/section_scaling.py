"""Time against the numbers of subcarriers and users, and peak memory."""

import math
from pathlib import Path

from measure import duration, in_new_process, interleaved, table
from systems import sample, solving

SUBCARRIERS = (8, 32, 128, 512, 1024, 2048)
USERS = (1, 5, 20, 64, 256)
MEMORY_CASES = [(32, 5, "fast"), (1024, 20, "fast"), (2048, 256, "fast"), (1024, 20, "bisection")]

# The peak in getrusage would be the parent's, if that was higher.
_PEAK_KIB = """
import ofdma_sim, section_scaling
ofdma_sim.solve(*section_scaling.systems_of(1, {}, {})[0], method={!r})
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def run() -> str:
    rows = [(k, *(duration(_seconds(k, users)) for users in USERS)) for k in SUBCARRIERS]
    times = table(("K", *(f"U = {users}" for users in USERS)), rows)
    if not Path("/proc/self/status").exists():
        return f"{times}\n\nPeak memory is measured on Linux only."
    peaks = [
        (*case, f"{int(in_new_process(_PEAK_KIB.format(*case))) * 1024 / 1e6:.0f} MB")
        for case in MEMORY_CASES
    ]
    return f"{times}\n\n{table(('K', 'U', 'method', 'peak memory of the process'), peaks)}"


def systems_of(count: int, subcarriers: int, users: int) -> list:
    """Systems with the power per subcarrier of 20 dB over 32."""
    return sample(count, subcarriers, users, 20 + 10 * math.log10(subcarriers / 32))


def _seconds(subcarriers: int, users: int) -> float:
    systems = systems_of(max(4, 4096 // subcarriers), subcarriers, users)
    return interleaved(solving(systems), rounds=3 if subcarriers < 1024 else 1)[0] / len(systems)
