"""The result of one run."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.parquet as pq

from ..scenario.files import parse_toml
from ..scenario.schema import Scenario
from ..scenario.validation import refusal, validated
from .store import DETAILS, SCENARIO, SUMMARY, Folder, as_json, new_folder, read_json, write_texts
from .tables import Stored, as_array, open_table, whole

if TYPE_CHECKING:
    from pandas import DataFrame

    from ..model.allocation import Allocation

_TABLES = ("blocks", "users", "delays")


class Result:
    """What `simulate` and `load_result` return. docs/results.md lists the columns and keys."""

    def __init__(
        self,
        scenario: Scenario,
        summary: dict[str, Any],
        details: dict[str, Any],
        tables: dict[str, Stored],
    ) -> None:
        self.scenario = scenario
        """With the seed and the controller that were used."""
        self.summary = summary
        self._details, self._tables = details, tables

    @cached_property
    def blocks(self) -> "DataFrame":
        """A row per block."""
        return whole(self._tables["blocks"]).to_pandas()

    @cached_property
    def users(self) -> "DataFrame":
        """A row per block and user."""
        return whole(self._tables["users"]).to_pandas()

    @cached_property
    def delays(self) -> "DataFrame":
        """Bits delivered, by user and delay."""
        return whole(self._tables["delays"]).to_pandas()

    @property
    def changes(self) -> list[dict[str, Any]]:
        """What events and scripts changed, each as `{"at_ms": ..., "set": {...}}`."""
        return self._details["changes"]

    @property
    def allocation(self) -> "Allocation | None":
        """The controller's last decision."""
        from ..model.allocation import Allocation

        return Allocation(**arrays) if (arrays := self._details["allocation"]) else None

    @property
    def decision_us(self) -> float | None:
        """The controller's median time for a decision. Alone of all figures, it varies by run."""
        return self._details["decision_us"]

    def save(self, folder: Folder, overwrite: bool = False) -> None:
        """Write the result to a new folder, or with `overwrite` over an earlier result."""
        with new_folder(folder, overwrite) as draft:
            for name, table in self._tables.items():
                pq.write_table(whole(table), draft / f"{name}.parquet")
            self._write_texts(draft)

    def __repr__(self) -> str:
        summary = self.summary
        return (
            f"<Result: {summary['scenario']}, {summary['blocks']} blocks, {summary['controller']}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        tables = {name: whole(table) for name, table in self._tables.items()}
        return Result, (self.scenario, self.summary, self._details, tables)

    def _write_texts(self, folder: Path) -> None:
        texts = {SUMMARY: as_json(self.summary), DETAILS: as_json(self._details)}
        write_texts(folder, texts | {SCENARIO: self.scenario.to_toml()})

    def _parts(self, name: str, columns: Sequence[str]) -> Iterator[dict[str, Any]]:
        """Some columns of a table as arrays, a part at a time, so that memory stays flat."""
        table = self._tables[name]
        if isinstance(table, pa.Table):
            parts = table.select(columns).to_batches()
        else:
            parts = (table.read_row_group(group, columns) for group in range(table.num_row_groups))
        for part in parts:
            yield {name: as_array(part[name]) for name in columns}


def read_run(folder: Path, summary: dict[str, Any], lazily: bool = False) -> Result:
    tables = stored_tables(folder, lazily)
    return Result(stored_scenario(folder), summary, read_json(folder / DETAILS), tables)


def stored_tables(folder: Path, lazily: bool) -> dict[str, Stored]:
    return {name: open_table(folder, name, lazily) for name in _TABLES}


def stored_scenario(folder: Path) -> Scenario:
    """As data alone: no code that it names is imported, and no trace is opened."""
    scenario, problems = validated(Scenario, parse_toml(folder / SCENARIO))
    if scenario is None or problems:
        raise refusal(str(folder / SCENARIO), problems)
    return scenario
