"""Where a run's tables go as they grow, into memory or Parquet files, and how they are read."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..simulation.records import Columns
from .store import readable

_SMALL_BYTES = 2**20


class TableFile:
    """A stored table that is read when asked. It keeps no file open, yet outlives its file."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        with readable(path), pa.memory_map(str(path)) as file:
            small = file.size() < _SMALL_BYTES  # a process may map only so many files
            self._content = pa.py_buffer(file.read()) if small else file.read_buffer()
            self._version = self._version_on_disk()
            self.open().close()

    def open(self) -> pq.ParquetFile:
        """From the disk while that holds the same, as mapped pages would stay in memory."""
        unchanged = self._version_on_disk() == self._version
        return pq.ParquetFile(self._path if unchanged else pa.BufferReader(self._content))

    def _version_on_disk(self) -> tuple[int, ...]:
        status = self._path.stat() if self._path.is_file() else None
        return (status.st_ino, status.st_size, status.st_ctime_ns) if status else ()


Stored: TypeAlias = pa.Table | TableFile


class Recorder:
    """Takes the tables part by part: into the files of a folder, or without one into memory."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._parts: defaultdict[str, list[pa.Table]] = defaultdict(list)
        self._writers: dict[str, pq.ParquetWriter] = {}

    def append(self, name: str, columns: Columns) -> None:
        part = _to_arrow(columns)
        if self._folder is None:
            self._parts[name].append(part)
            return
        if name not in self._writers:
            self._writers[name] = pq.ParquetWriter(self._folder / f"{name}.parquet", part.schema)
        self._writers[name].write_table(part)

    def in_memory(self) -> dict[str, Stored]:
        return {name: pa.concat_tables(parts) for name, parts in self._parts.items()}

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()


def read_table(path: Path) -> pa.Table:
    with readable(path), pq.ParquetFile(path) as file:
        return file.read()


def whole(table: Stored) -> pa.Table:
    if isinstance(table, pa.Table):
        return table
    with table.open() as file:
        return file.read()


def in_parts(table: Stored, names: Sequence[str]) -> Iterator[Columns]:
    """Some columns, a part at a time, so that memory stays flat."""
    if isinstance(table, pa.Table):
        yield from map(_from_arrow, table.select(names).to_batches())
        return
    with table.open() as file:
        yield from (_from_arrow(file.read_row_group(n, names)) for n in range(file.num_row_groups))


# `pa.table` and `to_numpy` import pandas, which `ofdma-sim run` does not otherwise need. These two
# functions go through the buffers instead, which spares it 0.2 s of about 1 s.


def _to_arrow(columns: Columns) -> pa.Table:
    arrays = []
    for values in columns.values():
        packed = np.packbits(values, bitorder="little") if values.dtype == bool else values
        kind, buffers = pa.from_numpy_dtype(values.dtype), [None, pa.py_buffer(packed)]
        arrays.append(pa.Array.from_buffers(kind, values.size, buffers))
    return pa.Table.from_arrays(arrays, list(columns))


def _from_arrow(part: pa.Table | pa.RecordBatch) -> Columns:
    """Booleans come as 0 and 1."""
    arrays = (c.combine_chunks() if isinstance(c, pa.ChunkedArray) else c for c in part.columns)
    return {
        name: np.from_dlpack(array.cast("uint8") if array.type == pa.bool_() else array)
        for name, array in zip(part.column_names, arrays, strict=True)
    }
