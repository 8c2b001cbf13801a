"""The time of a `queue-aware` block against load, over that of a block with full buffers.

Each entry has the mean and the worst block. Load is Poisson traffic, equal for all users, as a
share of what the cell carries with full buffers.
"""

import time
import warnings
from typing import Any

import numpy as np
from measure import duration, table

import ofdma_sim as ofdma
from ofdma_sim.control.schedulers import queue_aware

Keys = dict[str, Any]

LOADS = (0.01, 0.1, 0.5, 0.8, 1.0, 1.5, 3.0)
BLOCKS, WARM_UP = 20, 10

_SHANNON = {"link.rates": "shannon"}
_BUDGET = {"system.power_dbm": 49, "source.power_dbm": "none", "relay.power_dbm": "none"}
_LIMITS = {"system.power_dbm": 47, "source.power_dbm": 43, "relay.power_dbm": 33}
CASES: dict[tuple[str, str], Keys] = {
    ("urban-cell", "table and limits"): {},
    ("urban-cell", "table"): _BUDGET,
    ("urban-cell", "limits"): _SHANNON,
    ("urban-cell", "neither"): _BUDGET | _SHANNON,
    ("nr-100mhz", "table and limits"): _LIMITS,
    ("nr-100mhz", "table"): {},
    ("nr-100mhz", "limits"): _LIMITS | _SHANNON,
    ("nr-100mhz", "neither"): _SHANNON,
    ("macro-cell", "table and limits"): {"warmup_blocks": 0},
}


def run() -> str:
    rows = [(f"`{name}`", what, *_curve(name, keys)) for (name, what), keys in CASES.items()]
    return table(("scenario", "with", "full buffers", *(f"{load:.0%}" for load in LOADS)), rows)


def _curve(name: str, keys: Keys) -> list[str]:
    times, capacity = _time_blocks(name, keys)
    full, entries = times.mean(), []
    for load in LOADS:
        traffic = {"traffic.model": "poisson", "traffic.rate_mbps": load * capacity}
        times, _ = _time_blocks(name, keys | traffic)
        entries.append(f"{times.mean() / full:.1f}, {times.max() / full:.1f}")
    return [duration(full), *entries]


def _time_blocks(name: str, keys: Keys) -> tuple[np.ndarray, float]:
    """The processor time of each block, the lesser of two runs, and a user's mean Mbit/s."""
    starts = []

    def timed(now: ofdma.Observation) -> ofdma.Allocation:
        starts.append(time.process_time())
        return queue_aware(now)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of keys that some of these cases leave without effect
        scenario = ofdma.load_scenario(name, keys | {"blocks": WARM_UP + BLOCKS + 1})
        for _ in range(2):
            result = ofdma.simulate(scenario, timed)
    times = np.diff(np.reshape(starts, (2, -1)))[:, WARM_UP:].min(axis=0)
    return times, result.summary["throughput_mbps"] / scenario.users.count
