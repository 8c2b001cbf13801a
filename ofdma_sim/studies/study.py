"""The results of a comparison and of a sweep."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..results import store
from ..results.tables import read_table
from ..results.text_tables import as_html, write_frame
from ..scenario.schema import Scenario
from .statistics import DIFFERENCE, INTERVAL, means_with_intervals, with_differences
from .study_tables import latex_table, study_tables


class _Study:
    def __init__(
        self,
        scenario: Scenario,
        summary: dict[str, Any],
        table: pd.DataFrame,
        runs: pd.DataFrame,
        users: pd.DataFrame | None = None,
        relays: pd.DataFrame | None = None,
    ) -> None:
        self.scenario, self.summary = scenario, summary
        self.table = table
        """Each figure's mean over seeds, and in `<figure>_ci95` half its 95% interval."""
        self.runs = runs
        """A row per run. `error` holds the cause where one failed."""
        self.users = pd.DataFrame() if users is None else users
        """A row per run and user."""
        self.relays = pd.DataFrame() if relays is None else relays
        """A row per run and relay."""

    @property
    def differences(self) -> pd.DataFrame:
        """Like `table`, for each controller's figures less the first one's, paired by seed."""
        keys = [*self.summary.get("varied", ()), "controller"]
        names = {
            name.removesuffix(INTERVAL) + DIFFERENCE + INTERVAL * name.endswith(INTERVAL): name
            for name in self.table
        }
        paired = [column for column in self.table if column in names]
        others = self.table[self.table.controller != self.summary["controllers"][0]]
        return others[keys + paired].rename(columns=names).reset_index(drop=True)

    def to_latex(
        self, figures: str | Sequence[str] | None = None, *, differences: bool = False
    ) -> str:
        """The means and their intervals as a LaTeX `tabular`, for the package booktabs.

        Args:
            figures: the columns. By default the first four that are printed, and your own metrics.
            differences: whether to give the paired differences from the first controller instead.
        """
        return latex_table(self.summary, self.scenario, figures, differences)

    def save(self, folder: store.Folder, overwrite: bool = False) -> None:
        """Write it to a new folder, or with `overwrite` over an earlier result."""
        with store.new_folder(folder, overwrite) as draft:
            write_study(self, draft)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.scenario.name}, {len(self.runs)} runs>"

    def _repr_html_(self) -> str:
        return as_html(study_tables(self.summary, self.scenario))


class Comparison(_Study):
    """What `compare` returns. `table` has a row per controller."""


class Sweep(_Study):
    """What `sweep` returns. `table` has a row per combination of values and controller."""


_CLASSES = {"comparison": Comparison, "sweep": Sweep}
_PARTS = "users", "relays"  # in the order in which releases added them


def study_of(
    kind: str, scenario: Scenario, runs: pd.DataFrame, *parts: pd.DataFrame, **more: Any
) -> Any:
    """With the means over seeds. `parts` are the users and relays; `more` is for the summary."""
    varied = more.get("varied", [])
    labels = [*varied, "controller", "seed", "error"]
    paired = with_differences(runs, varied, [name for name in runs if name not in labels])
    figures = [name for name in paired if name not in labels]
    table = means_with_intervals(paired, [*varied, "controller"], figures)
    failed = runs.loc[runs.error != "", labels]
    summary = {
        **store.stamp(kind),
        "scenario": scenario.name,
        "controllers": runs.controller.unique().tolist(),
        "seeds": runs.seed.unique().tolist(),
        **more,
        "runs": len(runs),
        "partial": bool(len(failed)),
        "failures": _records(failed),
        "table": _records(table),
    }
    return _CLASSES[kind](scenario, summary, table, runs, *parts)


def read_study(folder: Path, summary: dict[str, Any]) -> _Study:
    names = summary["kind"], "runs", *(n for n in _PARTS if (folder / f"{n}.parquet").exists())
    tables = (read_table(folder / f"{name}.parquet").to_pandas() for name in names)
    return _CLASSES[summary["kind"]](store.read_scenario(folder), summary, *tables)


def write_study(study: _Study, folder: Path) -> None:
    for name in ("runs", *_PARTS):
        write_frame(getattr(study, name), folder / f"{name}.parquet")
    for suffix in ("parquet", "csv"):
        write_frame(study.table, folder / f"{study.summary['kind']}.{suffix}")
    store.write_scenario(folder, study.scenario)
    store.write_texts(folder, {store.SUMMARY: store.as_json(study.summary)})


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows as JSON data, with None for NaN."""
    return json.loads(json.dumps(frame.to_dict("records")), parse_constant=lambda _: None)
