"""The result of one run."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow.parquet as pq

from ..scenario.schema import Scenario
from ..simulation.records import Columns
from .run_tables import COLUMNS_READ, changes_table, summary_tables
from .store import (
    DETAILS,
    SUMMARY,
    Folder,
    as_json,
    new_folder,
    read_json,
    read_scenario,
    write_scenario,
    write_texts,
)
from .tables import Stored, TableFile, in_parts, read_table, whole
from .text_tables import TextTable, as_html, shortened

if TYPE_CHECKING:
    from pandas import DataFrame

    from ..model.allocation import Allocation

_TABLES = "blocks", "users", "delays"
_OPTIONAL_TABLES = "relays", "packets"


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
        """The run's figures, by name."""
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
        """Bits and packets delivered, by user and delay."""
        return whole(self._tables["delays"]).to_pandas()

    @cached_property
    def packets(self) -> "DataFrame | None":
        """A row per packet, or None unless the run was made with `packets=True`."""
        return self._optional("packets")

    @cached_property
    def relays(self) -> "DataFrame | None":
        """A row per block and relay, or None if a release before 0.3 stored the run."""
        return self._optional("relays")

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
            write_run_texts(draft, self.scenario, self.summary, self._details)

    def _optional(self, table: str) -> "DataFrame | None":
        return whole(self._tables[table]).to_pandas() if table in self._tables else None

    def __repr__(self) -> str:
        summary = self.summary
        return (
            f"<Result: {summary['scenario']}, {summary['blocks']} blocks, {summary['controller']}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        tables = {name: whole(table) for name, table in self._tables.items()}
        return Result, (self.scenario, self.summary, self._details, tables)

    def _repr_html_(self) -> str:
        return as_html(run_tables(self))


def write_run_texts(
    folder: Path, scenario: Scenario, summary: dict[str, Any], details: dict[str, Any]
) -> None:
    """All of a run's files but its tables."""
    write_scenario(folder, scenario)
    write_texts(folder, {DETAILS: as_json(details), SUMMARY: as_json(summary)})


def parts_of(result: Result, table: str, columns: Sequence[str]) -> Iterator[Columns]:
    """Some columns of a table as arrays, a part at a time, so that memory stays flat."""
    return in_parts(result._tables[table], columns)


def run_tables(result: Result) -> list[TextTable]:
    summary, scenario = result.summary | {"decision_us": result.decision_us}, result.scenario
    blocks = parts_of(result, "blocks", COLUMNS_READ)
    between = changes_table(scenario, result.changes, result.summary["blocks"], blocks)
    return [shortened(t) for t in (*summary_tables(summary, scenario), between) if t.rows]


def read_run(folder: Path, summary: dict[str, Any], lazily: bool = False) -> Result:
    tables = stored_tables(folder, lazily)
    return Result(read_scenario(folder), summary, read_json(folder / DETAILS), tables)


def stored_tables(folder: Path, lazily: bool) -> dict[str, Stored]:
    read = TableFile if lazily else read_table
    names = *_TABLES, *(name for name in _OPTIONAL_TABLES if (folder / f"{name}.parquet").exists())
    return {name: read(folder / f"{name}.parquet") for name in names}
