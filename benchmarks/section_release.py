"""This checkout against the last release, in processor time, taking turns. Not for the manual."""

import statistics
import tempfile
from typing import Any

import numpy as np
from commands import cost_of
from measure import duration, table
from release import Versions, release_variables
from systems import System, epa, of_scenario, sample, wide_carrier

RELAY_PLACES = [{"relay.position_m": [x, 0], "blocks": 200} for x in range(140, 900, 80)]
LIMITED = {"source_limit": 40, "relay_limit": 10, "rates": "cqi2"}
RUNS = {
    "a block of `nr-100mhz`": ("blocks", "nr-100mhz", [{}]),
    "the same without the relay": ("blocks", "nr-100mhz", [{"system.protocol": "direct"}]),
    "a block of `urban-cell`": ("blocks", "urban-cell", [{}]),
    "a block of `relay-on-demand`": ("blocks", "relay-on-demand", [{}]),
    "a block of `paper`": ("blocks", "paper", RELAY_PLACES),
    "a step of `OfdmaAllocation-v0` with regret": ("steps", "OfdmaAllocation-v0", 1000, {}),
    "a step of `OfdmaQueues-v0`": ("steps", "OfdmaQueues-v0", 2000, {}),
    "a step of `OfdmaLateCsi-v0`": ("steps", "OfdmaLateCsi-v0", 1000, {}),
}


def run() -> str:
    with Versions() as versions:
        return f"{_solving_table(versions)}\n\n{_running_table(versions)}"


def _solving_table(versions: Versions) -> str:
    wide, urban = wide_carrier(12), {"source_limit": 39.8, "relay_limit": 1, "rates": "cqi2"}
    wides = [system for seed in range(100, 105) for system in wide_carrier(6, {"seed": seed})]
    cells = [
        system
        for seed in range(100, 120)
        for system in of_scenario("urban-cell", {"seed": seed}, 10, fair=True)
    ]
    cases = {
        "`nr-100mhz`, proportional-fair weights": (wide, {}),
        "the same, `tolerance=1e-3`": (wide, {"tolerance": 1e-3}),
        "the same, `cqi2`": (wides, {"rates": "cqi2"}),
        "the same, `cqi2`, without the relay": (wides, {"rates": "cqi2", "protocol": "direct"}),
        "`urban-cell`, proportional-fair weights": (cells, urban),
        "K = 32 with limits and `cqi2`": (sample(400, 32), LIMITED),
        "K = 64 with limits and `cqi2`": (sample(200, 64), LIMITED),
        "K = 600, EPA, U = 10, 22 dB": (epa(12), {}),
        "the paper's, K = 8": (sample(400, 8), {}),
        "the paper's, K = 32": (sample(200, 32), {}),
        "the paper's, K = 128": (sample(40, 128), {}),
    }
    rows = [(name, *_solving(versions, *case)) for name, case in cases.items()]
    gaps = "mean gap, release and now", "worst gap, release and now"
    return table(("`solve`", "release", "now", "ratio", *gaps), rows)


def _solving(versions: Versions, systems: list[System], options: dict[str, Any]) -> tuple[str, ...]:
    arrays = [(gains.sr, gains.su, gains.ru, weights, power) for gains, weights, power in systems]
    old, new = versions.compare(("solves", arrays, options), ("solves", arrays, options), seconds=3)
    before, now = (1 - np.divide(*np.transpose(timing.result)) for timing in (old, new))
    gaps = (f"{figure(before):.1e}, {figure(now):.1e}" for figure in (np.mean, np.max))
    return *_times(old.seconds, new.seconds), *gaps


def _running_table(versions: Versions) -> str:
    rows = []
    for name, workload in RUNS.items():
        old, new = versions.compare(workload, workload, seconds=8)
        rows.append((name, *_times(old.seconds, new.seconds)))
    turns = [[_first_run(**own) for own in (release_variables(), {})] for _ in range(3)]
    first = map(statistics.median, zip(*turns, strict=True))
    rows.append(("the first `run urban-cell`", *_times(*first)))
    return table(("work", "release", "now", "ratio"), rows)


def _first_run(**variables: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return cost_of("run urban-cell", folder, NUMBA_CACHE_DIR=folder, **variables).cpu_seconds


def _times(old: float, new: float) -> tuple[str, str, str]:
    return duration(old), duration(new), f"{old / new:.2f}x"
