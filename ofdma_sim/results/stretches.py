"""A run cut at its scripted changes: what each change cost, and how soon it was followed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter

from ..scenario.schema import Scenario, block_ticks, ticks
from ..simulation.records import Columns

COLUMNS_READ = "block", "wsr", "delivered_bits", "relay_pairs"
_FLAG = TypeAdapter(bool)  # as a scenario reads it, for which "off" is false


@dataclass
class Stretch:
    """The blocks from `first` up to `end`, under the same settings."""

    first: int
    end: int
    at_ms: float
    changes: dict[str, Any]
    wsr: float = 0.0
    mbps: float = 0.0
    relay_on: bool = True
    relay_turned: bool = False
    """Whether its changes switched the relay."""
    followed_ms: float | None = None
    """Until the allocation first had relayed pairs, or none, to match."""


def stretches_of(
    scenario: Scenario, changes: Iterable[Mapping[str, Any]], blocks: int
) -> list[Stretch]:
    """Those of the first `blocks`, not yet measured."""
    stretches, relay_on = [Stretch(0, blocks, 0, {})], scenario.relay.enabled
    for change in changes:
        first = -(-ticks(change["at_ms"]) // block_ticks(scenario.system))
        if first >= blocks:
            break
        if first > stretches[-1].first:
            stretches[-1].end = first
            stretches.append(Stretch(first, blocks, change["at_ms"], {}))
        stretches[-1].changes |= change["set"]
    for stretch in stretches:
        stretch.relay_on = _FLAG.validate_python(stretch.changes.get("relay.enabled", relay_on))
        stretch.relay_turned, relay_on = stretch.relay_on != relay_on, stretch.relay_on
    return stretches


def measure(stretches: list[Stretch], scenario: Scenario, parts: Iterable[Columns]) -> None:
    """Fill in the figures of stretches that reach past the warm-up, from the table of blocks."""
    block_ms = scenario.system.block_ms
    for part in parts:
        block = part["block"]
        for stretch in stretches:
            first = max(stretch.first, scenario.warmup_blocks)
            counted, count = (first <= block) & (block < stretch.end), stretch.end - first
            stretch.wsr += part["wsr"][counted].sum() / count
            stretch.mbps += part["delivered_bits"][counted].sum() / (1000 * count * block_ms)
            if stretch.relay_turned and stretch.followed_ms is None:
                within = (stretch.first <= block) & (block < stretch.end)
                matching = block[within & ((part["relay_pairs"] > 0) == stretch.relay_on)]
                if matching.size:
                    stretch.followed_ms = max(0.0, matching[0] * block_ms - stretch.at_ms)
