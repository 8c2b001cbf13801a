"""A block of `macro-cell`, as one of its relays, users and subcarriers grows."""

from measure import duration, in_new_process, table

SIZES = {
    "relay.count": (1, 2, 6, 16),
    "users.count": (30, 100, 300),
    "system.subcarriers": (51, 153, 510),
}
_RUN = """
import time, warnings, ofdma_sim
warnings.simplefilter("ignore")
keys = {!r} | {{"warmup_blocks": 0}}
ofdma_sim.simulate(ofdma_sim.load_scenario("macro-cell", keys | {{"blocks": 2}}))
scenario = ofdma_sim.load_scenario("macro-cell", keys | {{"blocks": 40}})
start = time.process_time()
ofdma_sim.simulate(scenario)
print((time.process_time() - start) / scenario.blocks)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def run() -> str:
    in_new_process(_RUN.format({}))  # compiling would count as memory
    rows = []
    for key, sizes in SIZES.items():
        costs = [[*map(float, in_new_process(_RUN.format({key: n})).split())] for n in sizes]
        for size, (seconds, peak_kib) in zip(sizes, costs, strict=True):
            growth = f"{seconds / costs[0][0]:.1f}x for {size / sizes[0]:.3g}x"
            memory = f"{peak_kib * 1024 / 1e6:.0f} MB"
            rows.append((f"`{key}` = {size}", duration(seconds), growth, memory))
    return table(("with", "a block", "against the first", "peak memory of the process"), rows)
