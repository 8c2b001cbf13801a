"""A whole block through `simulate`: channel, controller, both slots, bound and records."""

from measure import duration, table
from systems import against_bisection

import ofdma_sim as ofdma

BLOCKS = 1000
OTHERS = {
    "bursty-traffic": 2000,
    "stale-csi": 2000,
    "vehicular": 2000,
    "relay-on-demand": 2000,
    "nr-100mhz": 50,
}


def simulating(*scenarios: ofdma.Scenario) -> tuple[float, float]:
    blocks = sum(scenario.blocks for scenario in scenarios)
    return against_bisection(lambda: [ofdma.simulate(scenario) for scenario in scenarios], blocks)


def run() -> str:
    places = ({"relay.position_m": [x, 0], "blocks": BLOCKS} for x in range(140, 900, 80))
    block, bisection = simulating(*(ofdma.load_scenario("paper", keys) for keys in places))
    rows = [("paper, relay from 0.1 to 0.9 km", duration(block), f"{bisection / block:.0f}x")]
    for name, blocks in OTHERS.items():
        block, bisection = simulating(ofdma.load_scenario(name, {"blocks": blocks}))
        rows.append((name, duration(block), f"{bisection / block:.2g}x"))
    return table(("scenario", "a block", "against one bisection at K = 32"), rows)
