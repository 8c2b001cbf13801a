"""Where a run's tables go as they grow: into memory, or straight into Parquet files."""

from collections import defaultdict
from pathlib import Path
from typing import TypeAlias

import pyarrow as pa
import pyarrow.parquet as pq

from ..simulation._records import Columns
from ._store import readable

Stored: TypeAlias = pa.Table | pq.ParquetFile


class InMemory:
    def __init__(self) -> None:
        self._parts: defaultdict[str, list[pa.Table]] = defaultdict(list)

    def append(self, name: str, columns: Columns) -> None:
        self._parts[name].append(pa.table(columns))

    def tables(self) -> dict[str, Stored]:
        return {name: pa.concat_tables(parts) for name, parts in self._parts.items()}


class OnDisk:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._writers: dict[str, pq.ParquetWriter] = {}

    def append(self, name: str, columns: Columns) -> None:
        part = pa.table(columns)
        if name not in self._writers:
            self._writers[name] = pq.ParquetWriter(self._folder / f"{name}.parquet", part.schema)
        self._writers[name].write_table(part)

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()


def open_table(folder: Path, name: str, lazily: bool = False) -> Stored:
    """A stored table; `lazily`, as an open file that is read when asked."""
    with readable(path := folder / f"{name}.parquet"):
        file = pq.ParquetFile(path)
        return file if lazily else whole(file)


def whole(table: Stored) -> pa.Table:
    return table if isinstance(table, pa.Table) else table.read()
