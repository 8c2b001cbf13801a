"""The schedulers against the hindsight bound. It redraws docs/delay-against-load.png."""

import tempfile
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
from measure import duration, interleaved, table

import ofdma_sim as ofdma

SEEDS, TUNING_SEEDS = 20, list(range(1000, 1008))
# Each rule gets six tries at one parameter. The rules read different keys, so one table holds all.
TUNED = {
    "queue-aware": ("queue_exponent", [0.1, 0.2, 0.3, 0.4, 0.6, 1]),
    "m-lwdf": ("rate_memory_blocks", [1, 3, 10, 100, 1000, 10000]),
    "exp-rule": ("exp_slope", [1, 3, 6, 12, 25, 50]),
    "log-rule": ("log_constant", [1.1, 1.5, 2, 3, 6, 20]),
    "earliest-deadline": ("priority_ratio", [1, 1.1, 1.3, 2, 10, 100]),
}
RULES = ["max-weight", *TUNED]
NO_DROPS = {"traffic.buffer_bytes": "none", "traffic.deadline_ms": "none"}
OTHER_CELLS = {
    "half the load": {"traffic.rate_mbps": 0.06},
    "1.5 times the load": {"traffic.rate_mbps": 0.18},
    "5 dB, 0.04 Mbit/s": {"system.power_db": 5, "traffic.rate_mbps": 0.04},
    "25 dB, 0.3 Mbit/s": {"system.power_db": 25, "traffic.rate_mbps": 0.3},
    "K = 8, 0.05 Mbit/s": {"system.subcarriers": 8, "traffic.rate_mbps": 0.05},
    "K = 64, 18 dB, 0.24 Mbit/s": {
        "system.subcarriers": 64,
        "system.power_db": 18,
        "traffic.rate_mbps": 0.24,
    },
}
FIGURE = Path(__file__).parents[1] / "docs" / "delay-against-load.png"


def bursty(keys: dict) -> ofdma.Scenario:
    return ofdma.load_scenario("bursty-traffic", keys)


def swept(keys: dict, vary: dict, rules: list[str], seeds: int | list[int], **more) -> ofdma.Sweep:
    with tempfile.TemporaryDirectory() as folder:
        return ofdma.sweep(bursty(keys), vary, rules, seeds, out=folder, workers=1, **more)


def tuned(rule: str) -> dict:
    name, values = TUNED[rule]
    key = f"scheduler.{name}"
    costs = swept({"blocks": 1000}, {key: values}, [rule], TUNING_SEEDS).table.delay_cost_ms
    return {key: values[costs.idxmin()]}


def schedulers(best: dict[str, dict]) -> str:
    plain = ofdma.compare("bursty-traffic", RULES, SEEDS, hindsight=True)
    costs = plain.table.set_index("controller")
    differences = plain.differences.set_index("controller")
    rows = [("max-weight", f"{costs.delay_cost_ms['max-weight']:.2f}", "", "", "")]
    for rule, keys in best.items():
        less = differences.loc[rule]
        cost = ofdma.compare(bursty(keys), [rule], SEEDS).table.delay_cost_ms[0]
        difference = f"{less.delay_cost_ms:+.2f} ± {less.delay_cost_ms_ci95:.2f}"
        rows.append((rule, f"{costs.delay_cost_ms[rule]:.2f}", difference, f"{cost:.2f}", keys))
    rows.append(("bound", f"{costs.delay_bound_ms.iloc[0]:.2f}", "", "", ""))
    return table(("rule", "delay cost, ms", "less max-weight", "tuned", "with"), rows)


def other_cells() -> str:
    rows = []
    for name, keys in OTHER_CELLS.items():
        usual, aware = ofdma.compare(bursty(keys), RULES[:2], 10).table.delay_cost_ms
        rows.append((name, f"{usual:.2f}", f"{aware:.2f}", f"{aware / usual - 1:+.0%}"))
    return table(("cell", *RULES[:2], "change"), rows)


def tightness() -> str:
    rows = []
    cases = [("no drops", NO_DROPS)]
    cases += [(f"{load} Mbit/s", {"traffic.rate_mbps": load}) for load in (0.12, 0.24, 0.36, 0.6)]
    for name, keys in cases:
        bounds = [ofdma.hindsight(bursty(keys), seed) for seed in range(3)]
        bound = sum(each.bound_ms for each in bounds) / len(bounds)
        gap = max(1 - each.bound_ms / each.fractional_ms for each in bounds)
        rule = ofdma.compare(bursty(keys), ["queue-aware"], 3).table.iloc[0]
        figures = f"{bound:.3g}", f"{gap:.2%}", f"{rule.delay_cost_ms:.3g}"
        rows.append((name, *figures, f"{rule.drop_share:.1%}"))
    return table(("load", "bound, ms", "under fractional", "queue-aware, ms", "dropped"), rows)


def cost_of_the_bound() -> str:
    rows = []
    for blocks, load in ((2000, 0.12), (20000, 0.12), (2000, 0.36)):
        scenario = bursty({"blocks": blocks, "traffic.rate_mbps": load})
        works = partial(ofdma.hindsight, scenario), partial(ofdma.simulate, scenario, "max-weight")
        bound, run = interleaved(*works, rounds=3 if blocks < 10000 else 1)
        tracemalloc.start()
        works[0]()
        memory = f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
        tracemalloc.stop()
        rows.append((blocks, load, duration(bound), f"{bound / run:.1f}", memory))
    return table(("blocks", "Mbit/s", "bound", "over a run", "outside HiGHS"), rows)


def draw(keys: dict) -> None:
    loads = {"traffic.rate_mbps": [0.04, 0.08, 0.12, 0.16, 0.2]}
    sweep = swept(keys, loads, RULES, 5, hindsight=True)
    # The intervals would show how seeds differ, which is the same for all rules.
    sweep.table["delay_cost_ms_ci95"] = 0.0
    figure, (cost, excess) = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
    ofdma.plots.sweep_curves(sweep, "delay_cost_ms", ax=cost)
    cost.set_yscale("log")
    cost.set_yticks(ticks := [1, 2, 5, 10, 20, 50], map(str, ticks))
    sweep.table["delay_cost_ms"] /= sweep.table.delay_bound_ms
    sweep.table["delay_bound_ms"] = 1.0
    ofdma.plots.sweep_curves(sweep, "delay_cost_ms", ax=excess).get_legend().remove()
    excess.set_ylabel("Delay cost over the bound")
    figure.savefig(FIGURE, dpi=110)


def run() -> str:
    with warnings.catch_warnings(action="ignore"):
        best = {rule: tuned(rule) for rule in TUNED}
        parts = [schedulers(best), other_cells(), tightness(), cost_of_the_bound()]
        draw({key: value for keys in best.values() for key, value in keys.items()})
    return "\n\n".join(parts)
