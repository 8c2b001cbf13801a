"""Where a run's tables go as they grow: into memory, or straight into Parquet files."""

from collections import defaultdict
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..simulation.records import Columns
from .store import readable

Stored: TypeAlias = pa.Table | pq.ParquetFile


class InMemory:
    def __init__(self) -> None:
        self._parts: defaultdict[str, list[pa.Table]] = defaultdict(list)

    def append(self, name: str, columns: Columns) -> None:
        self._parts[name].append(_as_table(columns))

    def tables(self) -> dict[str, Stored]:
        return {name: pa.concat_tables(parts) for name, parts in self._parts.items()}


class OnDisk:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._writers: dict[str, pq.ParquetWriter] = {}

    def append(self, name: str, columns: Columns) -> None:
        part = _as_table(columns)
        if name not in self._writers:
            self._writers[name] = pq.ParquetWriter(self._folder / f"{name}.parquet", part.schema)
        self._writers[name].write_table(part)

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()


def _as_table(columns: Columns) -> pa.Table:
    """Through the buffers: given arrays, PyArrow would first take 0.4 s to import pandas."""
    arrays = []
    for values in columns.values():
        packed = np.packbits(values, bitorder="little") if values.dtype == bool else values
        kind, buffers = pa.from_numpy_dtype(values.dtype), [None, pa.py_buffer(packed)]
        arrays.append(pa.Array.from_buffers(kind, values.size, buffers))
    return pa.Table.from_arrays(arrays, list(columns))


def as_array(column: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Likewise without pandas. Booleans come as 0 and 1."""
    array = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    return np.from_dlpack(array.cast("uint8") if array.type == pa.bool_() else array)


def open_table(folder: Path, name: str, lazily: bool = False) -> Stored:
    """A stored table; `lazily`, as an open file that is read when asked."""
    with readable(path := folder / f"{name}.parquet"):
        file = pq.ParquetFile(path)
        return file if lazily else whole(file)


def whole(table: Stored) -> pa.Table:
    return table if isinstance(table, pa.Table) else table.read()
