"""The paper's first experiment: how far each method ends from its bound, on random systems."""

from contextlib import closing
from typing import Any

import numpy as np

from ..scenario.load import load_scenario
from ..simulation.engine import Simulation
from ..solvers.solve import solve

_SIZES = (8, 16, 32, 64, 128)


def solve_systems(seeds: range, power_db: float | None = None) -> dict[str, Any]:
    """Rows for each system, protocol and method.

    K, the relay's place and the power are drawn as in the paper; with `power_db`, K is 32.
    """
    paper, rows = load_scenario("paper", {"blocks": 1}), []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        drawn: dict[str, Any] = {
            "relay.position_m": [rng.uniform(100, 900), 0],
            "system.subcarriers": rng.choice(_SIZES) if power_db is None else 32,
            "system.power_db": rng.uniform(0, 45) if power_db is None else power_db,
        }
        with closing(Simulation(load_scenario(paper, drawn), seed)) as simulation:
            observation = simulation.observation
        for protocol in ("proposed", "bp1"):
            for method in ("bisection", "fast"):
                found = solve(
                    observation.gains, observation.weights, observation.power, protocol, method
                )
                rows.append(
                    {
                        "system": seed,
                        "random_power": power_db is None,
                        "subcarriers": observation.gains.subcarriers,
                        "power_db": float(drawn["system.power_db"]),
                        "protocol": protocol,
                        "method": method,
                        "iterations": found.iterations,
                        "delta": (found.bound - found.wsr) / found.wsr,
                    }
                )
    return {"rows": rows}
