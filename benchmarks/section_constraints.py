"""Gaps and times under limits, tables and caps, on the paper's systems with K = 32 and U = 5."""

from collections.abc import Callable
from typing import Any

import numpy as np
from measure import duration, interleaved, table
from systems import System, draw, solving

import ofdma_sim as ofdma

SYSTEMS = 1000
Options = dict[str, Any]


def limits(rng: np.random.Generator, system: System) -> Options:
    source = system.power / 2
    relay = source * 10 ** -rng.uniform(0, 2)
    return {"power": None, "source_limit": source, "relay_limit": relay}


def caps(rng: np.random.Generator, system: System) -> Options:
    """From a tenth to twice an equal share of the rate that the users get without caps."""
    users = len(system.weights)
    return {"max_rates": ofdma.solve(*system).rates.sum() / users * rng.uniform(0.1, 2, users)}


CASES: dict[str, Callable[[np.random.Generator, System], Options]] = {
    "limits": limits,
    "`cqi1`": lambda rng, system: {"rates": "cqi1"},
    "`cqi2`": lambda rng, system: {"rates": "cqi2"},
    "caps": caps,
    "limits and `cqi2`": lambda rng, system: limits(rng, system) | {"rates": "cqi2"},
    "limits, `cqi2` and caps": lambda *case: limits(*case) | caps(*case) | {"rates": "cqi2"},
}


def run() -> str:
    rows = [(name, *_measure(options)) for name, options in CASES.items()]
    return table(("with", "mean gap", "worst gap", "time", "against plain `solve`"), rows)


def _measure(options: Callable[[np.random.Generator, System], Options]) -> tuple[str, ...]:
    rng = np.random.default_rng(0)
    systems = [draw(rng, 32, 5, rng.uniform(0, 45), rng.uniform(0.1, 0.9)) for _ in range(SYSTEMS)]
    problems = [system._asdict() | options(rng, system) for system in systems]

    def work() -> list[float]:
        return [ofdma.solve(**problem).gap for problem in problems]

    gaps = work()
    own, plain = interleaved(work, solving(systems))
    times = duration(own / SYSTEMS), f"{own / plain:.1f}x"
    return f"{np.mean(gaps):.1e}", f"{max(gaps):.2%}", *times
