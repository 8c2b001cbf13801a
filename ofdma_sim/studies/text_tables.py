"""A result in words and figures, for the terminal and for the report."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..results.metrics import LABELS

_MAX_ROWS = 200
_SHORT = {
    "mean_wsr": "WSR",
    "share_of_bound": "of bound",
    "throughput_mbps": "Mbit/s",
    "mean_delay_ms": "delay, ms",
    "p99_delay_ms": "99%, ms",
    "drop_share": "dropped",
    "jain_fairness": "fairness",
    "outage": "outage",
    "decision_us": "decision, µs",
}
_OF_USERS = ("throughput_mbps", "outage", "mean_delay_ms", "p99_delay_ms", "drop_share")
_OF_STUDIES = (
    "mean_wsr",
    "share_of_bound",
    "mean_delay_ms",
    "drop_share",
    "jain_fairness",
    "outage",
    "decision_us",
)


class TextTable(NamedTuple):
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]


def tables_of(result: Any) -> list[TextTable]:
    summary = result.summary
    tables = _of_run(result) if summary["kind"] == "run" else _of_study(summary)
    return [shortened(table) for table in tables if table.rows]


def shortened(table: TextTable) -> TextTable:
    if len(table.rows) <= _MAX_ROWS:
        return table
    title = f"{table.title} (the first {_MAX_ROWS} of {len(table.rows)} rows)"
    return TextTable(title, table.headers, table.rows[:_MAX_ROWS])


def relevant(names: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """The figures that some row has. Without queues, there is nothing to drop."""
    known = {name for name in LABELS if any(row.get(name) is not None for row in rows)}
    if "mean_delay_ms" not in known and not any(row.get("drop_share") for row in rows):
        known.discard("drop_share")
    return [name for name in names if name in known]


def _of_run(result: Any) -> list[TextTable]:
    summary, system = result.summary, result.scenario.system
    title = (
        f"{summary['scenario']}: {summary['blocks']} blocks, {system.subcarriers} subcarriers, "
        f"{len(summary['users'])} users, controller {summary['controller']}, seed {summary['seed']}"
    )
    labels = LABELS | {"energy_per_bit": f"Energy per bit ({summary['energy_unit']})"}
    figures = summary | {"decision_us": result.decision_us}
    rows = [(labels[name], _number(figures[name])) for name in relevant(list(LABELS), [figures])]
    names = relevant(_OF_USERS, summary["users"])
    users = [
        [str(user["user"]), *(_number(user[name]) for name in names)] for user in summary["users"]
    ]
    return [
        TextTable("Partial result", ("",), [(summary["stopped_by"],)] * summary["partial"]),
        TextTable(title, ("", ""), rows),
        TextTable("Users", ("user", *(_SHORT[name] for name in names)), users if names else []),
    ]


def _of_study(summary: dict[str, Any]) -> list[TextTable]:
    keys, table = [*summary.get("varied", ()), "controller"], summary["table"]
    names = relevant(_OF_STUDIES, table)
    headers = (*keys, *(_SHORT[name] for name in names))

    def cells(row: dict[str, Any], suffix: str) -> list[str]:
        estimates = (_estimate(row[f"{n}{suffix}"], row[f"{n}{suffix}_ci95"]) for n in names)
        return [*(str(row[key]) for key in keys), *estimates]

    title = f"{summary['scenario']}: means over {len(summary['seeds'])} seeds, with 95% intervals"
    paired = [cells(row, "_diff") for row in table[1:] if "mean_wsr_diff" in row]
    failure_keys = (*keys, "seed", "error")
    failures = [[str(failure[key]) for key in failure_keys] for failure in summary["failures"]]
    return [
        TextTable(title, headers, [cells(row, "") for row in table]),
        TextTable(f"Differences from {table[0]['controller']}, paired by seed", headers, paired),
        TextTable("Failed runs, which the means leave out", failure_keys, failures),
    ]


def _number(figure: float | None) -> str:
    return "-" if figure is None else f"{figure:.5g}"


def _estimate(mean: float | None, width: float | None) -> str:
    """With the digits that the interval can bear, four at most."""
    if mean is None or width is None:
        return _number(mean)
    size = max(width, abs(mean) / 1000, 1e-3 if width else 1e-1)
    decimals = max(0, 1 - math.floor(math.log10(size)))
    return f"{mean:z.{decimals}f} ± {width:.{decimals}f}" if mean or width else "0"
