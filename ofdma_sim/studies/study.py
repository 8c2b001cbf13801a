"""The results of a comparison and of a sweep."""

import json
from pathlib import Path
from typing import Any, ClassVar, Self

import pandas as pd

from ..results.metrics import LABELS
from ..results.result import stored_scenario
from ..results.small_tables import write_frame
from ..results.store import SCENARIO, SUMMARY, Folder, as_json, new_folder, stamp, write_texts
from ..results.tables import open_table
from ..scenario.schema import Scenario
from .statistics import means_with_intervals

_DIFFERENCE = "_diff"


class _Study:
    _KIND: ClassVar[str]

    def __init__(
        self, scenario: Scenario, summary: dict[str, Any], table: pd.DataFrame, runs: pd.DataFrame
    ) -> None:
        self.scenario, self.summary = scenario, summary
        self.table = table
        """Each figure's mean over seeds, and in `<figure>_ci95` half its 95% interval."""
        self.runs = runs
        """A row per run. `error` holds the cause where one failed."""

    def save(self, folder: Folder, overwrite: bool = False) -> None:
        """Write it to a new folder, or with `overwrite` over an earlier result."""
        with new_folder(folder, overwrite) as draft:
            self._write(draft)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.scenario.name}, {len(self.runs)} runs>"

    @classmethod
    def _of(cls, scenario: Scenario, table: pd.DataFrame, runs: pd.DataFrame, **more: Any) -> Self:
        failed = runs[runs.error != ""].drop(columns=list(LABELS), errors="ignore")
        summary = {
            **stamp(cls._KIND),
            "scenario": scenario.name,
            "controllers": runs.controller.unique().tolist(),
            "seeds": runs.seed.unique().tolist(),
            **more,
            "runs": len(runs),
            "partial": bool(len(failed)),
            "failures": _records(failed),
            "table": _records(table),
        }
        return cls(scenario, summary, table, runs)

    @classmethod
    def _read(cls, folder: Path, summary: dict[str, Any]) -> Self:
        table, runs = (open_table(folder, name).to_pandas() for name in (cls._KIND, "runs"))
        return cls(stored_scenario(folder), summary, table, runs)

    def _write(self, folder: Path) -> None:
        write_frame(self.runs, folder / "runs.parquet")
        for suffix in ("parquet", "csv"):
            write_frame(self.table, folder / f"{self._KIND}.{suffix}")
        write_texts(folder, {SCENARIO: self.scenario.to_toml(), SUMMARY: as_json(self.summary)})


class Comparison(_Study):
    """What `compare` returns. `table` has a row per controller."""

    _KIND = "comparison"

    @property
    def differences(self) -> pd.DataFrame:
        """Like `table`, for each controller's figures less the first one's, paired by seed."""
        paired = self.table.set_index("controller").filter(like=_DIFFERENCE).iloc[1:]
        return paired.rename(columns=lambda name: name.replace(_DIFFERENCE, "")).reset_index()


class Sweep(_Study):
    """What `sweep` returns. `table` has a row per combination of values and controller."""

    _KIND = "sweep"


def comparison_table(runs: pd.DataFrame) -> pd.DataFrame:
    figures = list(LABELS)
    first = runs[runs.controller == runs.controller.iloc[0]].set_index("seed")[figures]
    paired = (runs[figures] - first.loc[runs.seed].to_numpy()).add_suffix(_DIFFERENCE)
    return means_with_intervals(runs.join(paired), ["controller"], [*figures, *paired.columns])


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows as JSON data, with None for NaN."""
    return json.loads(json.dumps(frame.to_dict("records")), parse_constant=lambda _: None)
