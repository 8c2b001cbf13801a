"""The gap under limits, `cqi2` and caps together, split into a poor allocation and a loose bound.

The optimum comes from `scipy.optimize.milp`, on the paper's systems with 3 users and a power from
0 to 20 dB. The protocol is `bp1`, for which the problem is exactly a mixed-integer linear one.
"""

import sys
from pathlib import Path

import numpy as np
from measure import table
from section_constraints import CASES
from systems import draw

import ofdma_sim as ofdma

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from constrained_helpers import milp_optimum

SYSTEMS = {4: 40, 8: 20}  # by K


def run() -> str:
    header = "K", "systems", "gap", "allocation below the optimum", "bound above the optimum"
    rows = [(size, count, *_measure(size, count)) for size, count in SYSTEMS.items()]
    return f"Each entry has the mean and the worst.\n\n{table(header, rows)}"


def _measure(subcarriers: int, count: int) -> list[str]:
    rng, shares = np.random.default_rng(0), []
    for _ in range(count):
        system = draw(rng, subcarriers, 3, rng.uniform(0, 20), rng.uniform(0.1, 0.9))
        options = system._asdict() | CASES["limits, `cqi2` and caps"](rng, system)
        found = ofdma.solve(**options, protocol="bp1")
        optimum = max(milp_optimum(**options, protocol="bp1"), found.wsr)
        lost = np.array([found.bound - found.wsr, optimum - found.wsr, found.bound - optimum])
        shares.append(lost.clip(0) / (found.bound or 1))
    return [f"{column.mean():.2%}, {column.max():.2%}" for column in np.transpose(shares)]
