"""A whole block through `simulate`: channel, controller, both slots, bound and records."""

from measure import duration, table
from systems import against_bisection

import ofdma_sim as ofdma

SCENARIOS = {
    "paper": 2000,
    "bursty-traffic": 2000,
    "stale-csi": 2000,
    "vehicular": 2000,
    "harq": 500,
    "urban-cell": 200,
    "macro-cell": 200,
    "nr-100mhz": 200,
}


def simulating(scenario: ofdma.Scenario) -> tuple[float, float]:
    return against_bisection(lambda: ofdma.simulate(scenario), scenario.blocks)


def run() -> str:
    rows = []
    for name, blocks in SCENARIOS.items():
        block, bisection = simulating(ofdma.load_scenario(name, {"blocks": blocks}))
        rows.append((name, duration(block), f"{bisection / block:.2g}x"))
    return table(("scenario", "a block", "against one bisection at K = 32"), rows)
