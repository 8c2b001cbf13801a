"""The sum of every column over the blocks after the warm-up, kept up as a run's records pass."""

import math
from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np

from ..scenario.schema import Scenario
from ..simulation.records import Columns
from ..support.arrays import Floats, Ints


class Totals:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.blocks = 0
        """With those of the warm-up."""
        self.of_blocks: defaultdict[str, float] = defaultdict(float)
        self.of_users: dict[str, Any] = {}
        self.of_relays: dict[str, Any] = {}
        self.queued_bits = np.zeros(scenario.users.count)
        self.user_places = np.full((2, scenario.users.count), np.nan)
        """x and y, where each was last present."""
        self.relay_places = np.full((2, scenario.relay.count), np.nan)

    def add(self, blocks: Columns, users: Columns, relays: Columns) -> None:
        count, relay_count = self.scenario.users.count, self.scenario.relay.count
        first = max(0, self.scenario.warmup_blocks - self.blocks)
        self.blocks += blocks["block"].size
        for name, values in blocks.items():
            self.of_blocks[name] += float(values[first:].sum())
        for sums, columns, series in (
            (self.of_users, users | _products(users, relay_count), count),
            (self.of_relays, relays, relay_count),
        ):
            for name, values in columns.items():
                sums[name] = sums.get(name, 0.0) + values.reshape(-1, series)[first:].sum(axis=0)
        if blocks["block"].size:
            self.queued_bits = users["queued_bits"][-count:]
            self.relay_places[:] = relays["x_m"][-relay_count:], relays["y_m"][-relay_count:]
            backwards = np.flatnonzero(users["active"])[::-1]
            present, last = np.unique(users["user"][backwards], return_index=True)
            self.user_places[:, present] = [users[x][backwards[last]] for x in ("x_m", "y_m")]


def _products(users: Columns, relays: int) -> Columns:
    """Further columns, whose sums cannot be had from those of the others."""
    return {
        "guaranteed_full_bits": users["guaranteed_bits"] * users["full_buffer"],
        "distance_m": np.hypot(users["x_m"], users["y_m"]) * users["active"],
        "served": (users["codewords"] > 0) | (users["relay"] >= 0),
        **{f"by_relay_{relay}": users["relay"] == relay for relay in range(relays)},
    }


class Sums:
    """What the figures are made from, for one user or for all. `sums[column]` is its total."""

    def __init__(self, totals: Totals, delays: Columns, user: int | None) -> None:
        self._totals, self._delays, self._user = totals, delays, user
        self._users = slice(None) if user is None else slice(user, user + 1)
        self.scenario, self.system = totals.scenario, totals.scenario.system
        self.blocks = max(0, totals.blocks - totals.scenario.warmup_blocks)
        self.queued_bits = float(totals.queued_bits[self._users].sum())

    def __getitem__(self, column: str) -> float:
        if column in self._totals.of_users:
            return float(self.each(column).sum())
        return self._totals.of_blocks[column]

    def each(self, column: str) -> Floats:
        """Its total for each of these users."""
        return self._totals.of_users[column][self._users]

    def place_m(self, axis: int) -> float | None:
        """The user's x or y, where it was last present."""
        return self.if_placed(self._totals.user_places[axis, self._users].item())

    def if_placed(self, metres: float | None) -> float | None:
        """Nobody has a place where the channels are replayed."""
        unknown = metres is None or math.isnan(metres) or self.scenario.channel.trace is not None
        return None if unknown else float(metres or 0)

    @cached_property
    def relayed(self) -> Floats:
        """For each relay, the blocks in which it forwarded most of the user's pairs."""
        return np.array([self[f"by_relay_{relay}"] for relay in range(self.scenario.relay.count)])

    def mbps(self, bits: float, blocks: float) -> float | None:
        return ratio(bits, 1000 * blocks * self.system.block_ms)

    @cached_property
    def user_bits(self) -> Floats:
        """What each user that was ever present got in a block, on average while present."""
        delivered, active = self.each("delivered_bits"), self.each("active")
        return delivered[active > 0] / active[active > 0]

    def delays(self, of: str) -> tuple[Floats, Floats]:
        """Delays in ms, and the "bits" or "packets" that were delivered after each."""
        rows = self._delay_rows[self._delays[of][self._delay_rows] > 0]
        return self._delays["delay_ms"][rows], self._delays[of][rows]

    @cached_property
    def _delay_rows(self) -> Ints:
        counted = ~self._delays["warmup"]
        if self._user is not None:
            counted &= self._delays["user"] == self._user
        return np.flatnonzero(counted)


def ratio(part: float, whole: float | None) -> float | None:
    quotient = float(part) / float(whole) if whole else math.inf
    return quotient if math.isfinite(quotient) else None
