"""One run in words and figures."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..scenario.schema import Scenario
from ..simulation.records import Columns
from .metrics import METRICS, label_of, worth_showing
from .stretches import Stretch, measure, stretches_of
from .text_tables import TextTable, number

_MAX_STRETCHES = 8
_MAX_CHANGE_TEXT = 40


def summary_tables(summary: Mapping[str, Any], scenario: Scenario) -> list[TextTable]:
    title = (
        f"{summary['scenario']}: {summary['blocks']} blocks{warmup_note(scenario)}, "
        f"{scenario.system.subcarriers} subcarriers, {len(summary['users'])} users, "
        f"controller {summary['controller']}, seed {summary['seed']}"
    )
    shown = worth_showing([summary], scenario)
    figures = [(label_of(name, scenario), number(summary[name])) for name in shown]
    names = [name for name in worth_showing(summary["users"], scenario) if METRICS[name].short]
    users = [
        [str(user["user"]), *(number(user[name]) for name in names)] for user in summary["users"]
    ]
    return [
        TextTable("Partial result", ("",), [(summary["stopped_by"],)] * summary["partial"]),
        TextTable(title, ("", ""), figures),
        TextTable("Users", ("user", *(METRICS[n].short for n in names)), users if names else []),
    ]


def warmup_note(scenario: Scenario) -> str:
    return f" ({scenario.warmup_blocks} blocks of warm-up left out)" * bool(scenario.warmup_blocks)


def changes_table(
    scenario: Scenario, changes: Sequence[Mapping[str, Any]], blocks: int, parts: Iterable[Columns]
) -> TextTable:
    """A row for each stretch between changes, unless there are too many to read."""
    stretches = stretches_of(scenario, changes, blocks)
    stretches = [stretch for stretch in stretches if stretch.end > scenario.warmup_blocks]
    headers = ["from, ms", "change", "WSR", "WSR change", "Mbit/s", "Mbit/s change"]
    if not 1 < len(stretches) <= _MAX_STRETCHES:
        return TextTable("", headers, [])
    measure(stretches, scenario, parts)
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
