"""This checkout against the last release, in processor time, taking turns. Not for the manual."""

from typing import Any

import numpy as np
from measure import duration, table
from release import Versions
from systems import System, epa, sample, wide_carrier

RELAY_PLACES = [{"relay.position_m": [x, 0], "blocks": 200} for x in range(140, 900, 80)]
LIMITED = {"source_limit": 40, "relay_limit": 10, "rates": "cqi2"}
RUNS = {
    "a block of `nr-100mhz`": ("blocks", "nr-100mhz", [{"blocks": 40}]),
    "a block of `urban-cell`": ("blocks", "urban-cell", [{"blocks": 100}]),
    "a block of `relay-on-demand`": ("blocks", "relay-on-demand", [{}]),
    "a block of `paper`": ("blocks", "paper", RELAY_PLACES),
    "a step of `OfdmaAllocation-v0` with regret": ("steps", "OfdmaAllocation-v0", 1000, {}),
    "a step of `OfdmaQueues-v0`": ("steps", "OfdmaQueues-v0", 400, {}),
}


def run() -> str:
    with Versions() as versions:
        return f"{_solving_table(versions)}\n\n{_running_table(versions)}"


def _solving_table(versions: Versions) -> str:
    wide = wide_carrier(12)
    cases = {
        "`nr-100mhz`, proportional-fair weights": (wide, {}),
        "the same, `tolerance=1e-3`": (wide, {"tolerance": 1e-3}),
        "K = 32 with limits and `cqi2`": (sample(100, 32), LIMITED),
        "K = 600, EPA, U = 10, 22 dB": (epa(12), {}),
        "the paper's, K = 8": (sample(400, 8), {}),
        "the paper's, K = 32": (sample(200, 32), {}),
        "the paper's, K = 128": (sample(40, 128), {}),
    }
    rows = [(name, *_solving(versions, *case)) for name, case in cases.items()]
    header = "`solve`", "release", "now", "ratio", "most WSR lost", "worst gap, release and now"
    return table(header, rows)


def _solving(versions: Versions, systems: list[System], options: dict[str, Any]) -> tuple[str, ...]:
    arrays = [(gains.sr, gains.su, gains.ru, weights, power) for gains, weights, power in systems]
    old, new = versions.compare(("solves", arrays, options), ("solves", arrays, options), seconds=3)
    (old_wsr, old_bound), (wsr, bound) = np.transpose(old.result), np.transpose(new.result)
    gaps = f"{(1 - old_wsr / old_bound).max():.0e}, {(1 - wsr / bound).max():.0e}"
    return *_times(old.seconds, new.seconds), f"{max((1 - wsr / old_wsr).max(), 0):.0e}", gaps


def _running_table(versions: Versions) -> str:
    rows = []
    for name, workload in RUNS.items():
        old, new = versions.compare(workload, workload, seconds=8)
        rows.append((name, *_times(old.seconds, new.seconds)))
    return table(("work", "release", "now", "ratio"), rows)


def _times(old: float, new: float) -> tuple[str, str, str]:
    return duration(old), duration(new), f"{old / new:.2f}x"
