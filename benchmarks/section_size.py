"""A block of `macro-cell`, as one of its relays, users and subcarriers grows."""

from measure import duration, in_new_process, table

SIZES = [
    {},
    *({"relay.count": count} for count in (1, 2, 16)),
    *({"users.count": count} for count in (100, 300)),
    *({"system.subcarriers": count} for count in (153, 510)),
]
_RUN = """
import time, warnings, numpy, ofdma_sim
from ofdma_sim.control.schedulers import proportional_fair

def timed(observation):
    starts.append(time.process_time())
    return proportional_fair(observation)

warnings.simplefilter("ignore")
for blocks in 2, 90:  # the first run loads the kernels
    starts, keys = [], {!r} | {{"blocks": blocks, "warmup_blocks": 0}}
    ofdma_sim.simulate(ofdma_sim.load_scenario("macro-cell", keys), timed)
times = numpy.diff(starts)
print(numpy.median(times), times.mean(), times.max())
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def run() -> str:
    in_new_process(_RUN.format({}))  # compiling would count as memory
    rows = []
    for keys in SIZES:
        *times, peak_kib = map(float, in_new_process(_RUN.format(keys)).split())
        name = ", ".join(f"`{key} = {size}`" for key, size in keys.items()) or "as it is"
        rows.append((name, *map(duration, times), f"{peak_kib * 1024 / 1e6:.0f} MB"))
    return table(("`macro-cell`", "median block", "mean", "worst", "peak memory"), rows)
