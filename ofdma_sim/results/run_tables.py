"""One run in words and figures: its summary, its users, and what each scripted change did."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter

from ..scenario.schema import Scenario, block_ticks, in_watts, ticks
from ..simulation.records import Columns
from .metrics import METRICS, Rows, in_units_of, label_of, worth_showing
from .text_tables import TextTable, number

COLUMNS_READ = "block", "wsr", "delivered_bits", "relay_pairs"
_FLAG = TypeAdapter(bool)  # as a scenario reads it, for which "off" is false
_MAX_STRETCHES = 8
_MAX_COSTLY_USERS = 3
_MAX_CHANGE_TEXT = 40


def summary_tables(summary: Mapping[str, Any], scenario: Scenario) -> list[TextTable]:
    title = (
        f"{summary['scenario']}: {summary['blocks']} blocks{warmup_note(scenario)}, "
        f"{scenario.system.subcarriers} {in_units_of(scenario, 'subcarriers')}, "
        f"{len(summary['users'])} users, controller {summary['controller']}, seed {summary['seed']}"
    )
    shown = worth_showing([summary], scenario)
    figures = [(label_of(name, scenario), number(summary[name])) for name in shown]
    names = [name for name in worth_showing(summary["users"], scenario) if METRICS[name].short]
    headers = {name: METRICS[name].short for name in names}
    if "throughput_present_mbps" in headers:
        headers["throughput_mbps"] += ", whole run"
    users = [
        [str(user["user"]), *(number(user[name]) for name in names)] for user in summary["users"]
    ]
    return [
        TextTable("Partial result", ("",), [(summary["stopped_by"],)] * summary["partial"]),
        TextTable(title, ("", ""), figures),
        TextTable("Users", ("user", *headers.values()), users if names else []),
        _relays_table(summary.get("relays", ()), scenario),
        infeasible_table([summary] * is_infeasible(summary), ()),
    ]


def _relays_table(relays: Rows, scenario: Scenario) -> TextTable:
    """Only for several, as the summary speaks for one."""
    unit, offset_db = ("dBm", 30) if in_watts(scenario) else ("dB", 0)

    def cells(relay: Mapping[str, Any]) -> list[str]:
        power = 10 * math.log10(relay["mean_power"]) + offset_db if relay["mean_power"] else None
        figures = relay["relay"], relay["pair_share"], power, relay["on_share"]
        return list(map(number, figures))

    headers = "relay", "share of pairs", f"mean power, {unit}", "time on"
    return TextTable("Relays", headers, list(map(cells, relays)) if len(relays) > 1 else [])


def is_infeasible(figures: Mapping[str, Any]) -> bool:
    return (figures.get("guarantee_cost") or 0) > 1


def infeasible_table(runs: Rows, keys: Sequence[str]) -> TextTable:
    """Of runs whose guarantees cannot be met, told apart by `keys`."""

    def cells(run: Mapping[str, Any]) -> list[str]:
        users = run["costliest_users"][:_MAX_COSTLY_USERS]
        named = ", ".join(f"user {each['user']} ({each['cost']:.1%})" for each in users)
        return [*(str(run[key]) for key in keys), f"{run['guarantee_cost']:.1%}", named]

    title = "The guarantees are infeasible: no controller can meet them all"
    headers = *keys, "share of the cell needed", "who costs most"
    return TextTable(title, headers, list(map(cells, runs)))


def warmup_note(scenario: Scenario) -> str:
    return f" ({scenario.warmup_blocks} blocks of warm-up left out)" * bool(scenario.warmup_blocks)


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


def _measure(stretches: list[Stretch], scenario: Scenario, parts: Iterable[Columns]) -> None:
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


def changes_table(
    scenario: Scenario, changes: Sequence[Mapping[str, Any]], blocks: int, parts: Iterable[Columns]
) -> TextTable:
    """A row for each stretch between changes, unless there are too many to read."""
    stretches = stretches_of(scenario, changes, blocks)
    stretches = [stretch for stretch in stretches if stretch.end > scenario.warmup_blocks]
    headers = ["from, ms", "change", "WSR", "WSR change", "Mbit/s", "Mbit/s change"]
    if not 1 < len(stretches) <= _MAX_STRETCHES:
        return TextTable("", headers, [])
    _measure(stretches, scenario, parts)
    headers += ["followed after, ms"] * any(each.relay_turned for each in stretches)
    rows = [_cells(stretch, stretches[0])[: len(headers)] for stretch in stretches]
    return TextTable("Between changes", headers, rows)


def change_in_words(changes: Mapping[str, Any]) -> str:
    said = [
        f"{key} = {new if isinstance(new, str) else json.dumps(new)}"
        for key, new in changes.items()
    ]
    cut = len(said) > 1 or any(len(text) > _MAX_CHANGE_TEXT for text in said)
    return "".join(said[:1])[:_MAX_CHANGE_TEXT] + ", ..." * cut


def _cells(stretch: Stretch, first: Stretch) -> list[str]:
    def beside_first(figure: float, reference: float) -> tuple[str, str]:
        compared = stretch is not first and reference
        return number(figure), f"{figure / reference - 1:+.1%}" if compared else "-"

    never = stretch.relay_turned and stretch.followed_ms is None
    return [
        f"{stretch.at_ms:.15g}",
        change_in_words(stretch.changes) or "the start",
        *beside_first(stretch.wsr, first.wsr),
        *beside_first(stretch.mbps, first.mbps),
        "never" if never else number(stretch.followed_ms),
    ]
