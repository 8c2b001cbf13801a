"""A comparison or a sweep in words and figures."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..results.metrics import METRICS, OF_HINDSIGHT, label_of, worth_showing
from ..results.run_tables import infeasible_table, warmup_note
from ..results.text_tables import TextTable, as_latex, number, shortened
from ..scenario.schema import Scenario
from ..support.errors import InputError, suggest
from .labels import key_label
from .statistics import DIFFERENCE, INTERVAL, interval_ends

Summary = Mapping[str, Any]

_FIGURES_IN_LATEX = 4


def study_tables(summary: Summary, scenario: Scenario) -> list[TextTable]:
    keys, names = _keys(summary), _main_figures(summary, scenario)
    title = (
        f"{summary['scenario']}: means over {len(summary['seeds'])} seeds, with 95% intervals"
        + warmup_note(scenario) * ("warmup_blocks" not in keys)
    )
    paired = f"Differences from {summary['controllers'][0]}, paired by seed"
    failure_keys = (*keys, "seed", "error")
    failures = [[str(failure[key]) for key in failure_keys] for failure in summary["failures"]]
    tables = [
        _table(title, summary, names, differences=False),
        _table(paired, summary, [n for n in names if n not in OF_HINDSIGHT], True),
        infeasible_table(summary.get("infeasible", ()), (*keys[:-1], "seed")),
        TextTable("Failed runs, which the means leave out", failure_keys, failures),
    ]
    return [shortened(table) for table in tables if table.rows]


def latex_table(
    summary: Summary, scenario: Scenario, figures: str | Sequence[str] | None, differences: bool
) -> str:
    if figures is None:
        main = _main_figures(summary, scenario)
        figures = [
            n for place, n in enumerate(main) if place < _FIGURES_IN_LATEX or n not in METRICS
        ]
    names = [figures] if isinstance(figures, str) else list(figures)
    for name in names:
        check_figure(name, summary)
    keys = _keys(summary)
    headers = [*map(key_label, keys), *(label_of(name, scenario, keys) for name in names)]
    return as_latex(TextTable("", headers, _rows(summary, names, differences)), len(keys))


def check_figure(name: str, summary: Summary) -> None:
    if f"{name}{INTERVAL}" not in summary["table"][0]:
        known = [n for n in (*METRICS, *summary.get("metrics", ())) if n in summary["table"][0]]
        raise InputError(f"There is no figure '{name}'. {suggest(name, known)}")


def _keys(summary: Summary) -> list[str]:
    return [*summary.get("varied", ()), "controller"]


def _main_figures(summary: Summary, scenario: Scenario) -> list[str]:
    ours = [name for name in worth_showing(summary["table"], scenario) if METRICS[name].short]
    return list(dict.fromkeys([*ours, *summary.get("metrics", ())]))


def _table(title: str, summary: Summary, names: Sequence[str], differences: bool) -> TextTable:
    headers = (*_keys(summary), *((n in METRICS and METRICS[n].short) or n for n in names))
    return TextTable(title, headers, _rows(summary, names, differences))


def _rows(summary: Summary, names: Sequence[str], differences: bool) -> list[list[str]]:
    rows, keys = summary["table"], _keys(summary)
    if differences:
        first = summary["controllers"][0]
        rows = [row for row in rows if row["controller"] != first and "mean_wsr_diff" in row]
    columns = [name + DIFFERENCE * differences for name in names]
    return [
        [*(str(row[k]) for k in keys), *(_estimate(c, row, summary) for c in columns)]
        for row in rows
    ]


def _estimate(column: str, row: Mapping[str, Any], summary: Summary) -> str:
    """With the digits that the interval can bear, four at most. One that was cut shows its ends."""
    mean, width = row.get(column), row.get(column + INTERVAL)
    if mean is None or width is None or not (mean or width):
        return number(mean)
    exponent = math.floor(math.log10(max(width, abs(mean) / 1000)))
    if (metric := METRICS.get(column.removesuffix(DIFFERENCE))) and metric.short:
        exponent = max(exponent, -3 if width else -1)  # finer digits would only be noise
    form = f"z.{max(0, 1 - exponent)}f" if exponent > -6 else ".3g"
    low, high = interval_ends(column, mean, width, summary)
    if f"{low:{form}} {high:{form}}" == f"{mean - width:{form}} {mean + width:{form}}":
        return f"{mean:{form}} ± {width:{form}}"
    return f"{mean:{form}} [{low:{form}}, {high:{form}}]"
