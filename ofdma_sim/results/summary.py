"""A run's summary, from sums that are kept up as its records pass."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..scenario.schema import Scenario
from ..simulation.records import Columns

_BLOCK_SUMS = ("wsr", "wsr_bound", "relay_pairs", "source_energy", "relay_energy")
_BITS = ("arrived_bits", "delivered_bits", "dropped_bits")
_USER_SUMS = ("active", "codewords", "failed_codewords", *_BITS)


class Totals:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.blocks = 0
        self._of_blocks = dict.fromkeys(_BLOCK_SUMS, 0.0)
        self._of_users = {
            name: np.zeros(scenario.users.count) for name in (*_USER_SUMS, "queued_bits")
        }

    def add(self, blocks: Columns, users: Columns) -> None:
        count = self._scenario.users.count
        self.blocks += blocks["block"].size
        for name in _BLOCK_SUMS:
            self._of_blocks[name] += float(blocks[name].sum())
        for name in _USER_SUMS:
            self._of_users[name] += users[name].reshape(-1, count).sum(axis=0)
        if blocks["block"].size:
            self._of_users["queued_bits"] = users["queued_bits"][-count:]

    def summary(self, delays: Columns) -> dict[str, Any]:
        """The run's figures. One that is undefined, such as a full buffer's delay, is None."""
        system, sums, users = self._scenario.system, self._of_blocks, self._of_users
        present = users["active"] > 0
        rates = users["delivered_bits"][present] / users["active"][present]
        energy = sums["source_energy"] + sums["relay_energy"]
        return {
            "blocks": self.blocks,
            "duration_ms": self.blocks * system.block_ms,
            "mean_wsr": _ratio(sums["wsr"], self.blocks),
            "mean_wsr_bound": _ratio(sums["wsr_bound"], self.blocks),
            "share_of_bound": _ratio(sums["wsr"], sums["wsr_bound"]),
            "relay_pair_share": _ratio(sums["relay_pairs"], self.blocks * system.subcarriers),
            **self._service(np.arange(present.size), delays),
            "jain_fairness": _ratio(rates.sum() ** 2, rates.size * (rates**2).sum()),
            "source_energy": sums["source_energy"],
            "relay_energy": sums["relay_energy"],
            "energy_per_bit": _ratio(energy, users["delivered_bits"].sum()),
            "energy_unit": "J" if system.power_dbm is not None else "noise power x s",
            "users": [
                {"user": user, **self._service(np.array([user]), delays)}
                for user in range(present.size)
            ],
        }

    def _service(self, users: NDArray[np.int64], delays: Columns) -> dict[str, Any]:
        """What these users together were given."""
        sums = {name: float(values[users].sum()) for name, values in self._of_users.items()}
        theirs = np.isin(delays["user"], users)
        delay_ms, bits = delays["delay_ms"][theirs], delays["bits"][theirs]
        duration_us = 1000 * self.blocks * self._scenario.system.block_ms
        return {
            "throughput_mbps": _ratio(sums["delivered_bits"], duration_us),
            "outage": _ratio(sums["failed_codewords"], sums["codewords"]),
            "drop_share": _ratio(sums["dropped_bits"], sums["arrived_bits"]),
            "mean_delay_ms": _ratio((delay_ms * bits).sum(), bits.sum()),
            **{
                f"p{percent}_delay_ms": _percentile(delay_ms, bits, percent)
                for percent in (50, 95, 99)
            },
            **{name: sums[name] for name in (*_BITS, "queued_bits")},
        }


def _ratio(part: float, whole: float) -> float | None:
    ratio = float(part) / float(whole) if whole else math.inf
    return ratio if math.isfinite(ratio) else None


def _percentile(values: NDArray, weights: NDArray, percent: int) -> float | None:
    if not values.size:
        return None
    return float(np.percentile(values, percent, weights=weights, method="inverted_cdf"))
