"""A trace from a CSV table with a row for each block, user and subcarrier."""

import re
from typing import BinaryIO

import numpy as np

from ..support.errors import InputError
from ..support.limits import MAX_BLOCKS, MAX_SUBCARRIERS, MAX_TRACE_BYTES, MAX_USERS
from .axes import axis_named
from .csv_numbers import NumberReader
from .csv_table import Table
from .format import AXES, VERSION_NAME, Place, check_size, check_version, refuse_where
from .names import NAMING, Meaning, find_channels, fold, meaning_of, to_amplitudes
from .trace import Trace

_LIMITS = {"block": MAX_BLOCKS, "user": MAX_USERS, "subcarrier": MAX_SUBCARRIERS}
_MAX_ROWS = MAX_TRACE_BYTES // 128  # about what a row takes while it is read and sorted
_LAYOUT = (
    "A CSV file of channels has the header block,user,subcarrier,h_sr,h_su,h_ru "
    "and a row for each block, user and subcarrier."
)


def read_csv(file: BinaryIO) -> Trace:
    """Rows may come in any order, and each index may count from 0 or from 1."""
    table = Table(file, _header_likeness, f"{_LAYOUT} {NAMING}")
    if VERSION_NAME in table.first_row:
        check_version(table.first_row[VERSION_NAME])
    meanings = find_channels(table.header)
    index_names = _index_columns(table.header)
    lines, columns = _read_columns(table, index_names, meanings)
    indices = {axis: columns.pop(name) for axis, name in index_names.items()}
    rows = _row_of_each_cell(indices, lines)
    h = to_amplitudes(columns, meanings, {name: _line_in(name, lines) for name in meanings})
    h_sr = h["sr"][rows]
    differs = h_sr != h_sr[:, :1]
    if differs.any():
        block, user, subcarrier = np.unravel_index(np.argmax(differs), differs.shape)
        one, other = lines[rows[block, 0, subcarrier]], lines[rows[block, user, subcarrier]]
        name = " or ".join(name for name, meaning in meanings.items() if meaning.link == "sr")
        raise InputError(
            f"{name} differs between lines {one} and {other}, which have the same block and "
            "subcarrier. There is one relay, so every user's row repeats the same value."
        )
    return Trace(h_sr[:, 0], h["su"][rows], h["ru"][rows])


def _axis_of(name: str) -> str | None:
    return axis_named(re.sub("(index|idx|id|number|no)$", "", fold(name)))


def _header_likeness(cells: list[str]) -> int:
    return sum(bool(_axis_of(cell) or meaning_of(cell)) for cell in cells)


def _index_columns(header: list[str]) -> dict[str, str]:
    """The name of each axis's column. With one block or one user, that column may be absent."""
    columns = {}
    for axis in AXES:
        names = [name for name in header if _axis_of(name) == axis]
        names = [name for name in names if fold(name).startswith(axis)] or names
        if len(names) > 1:
            raise InputError(f"The columns {' and '.join(names)} both give the {axis}. Keep one.")
        if names:
            columns[axis] = names[0]
    if "subcarrier" not in columns:
        raise InputError(f"It has no column 'subcarrier'. {_LAYOUT}")
    return columns


def _read_columns(
    table: Table, index_names: dict[str, str], meanings: dict[str, Meaning]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each row's line number, and the columns by name."""
    in_db = [name for name, meaning in meanings.items() if meaning.kind == "db"]
    reader = NumberReader("," if table.delimiter == ";" else ".", small=in_db)
    limits = {name: _LIMITS[axis] for axis, name in index_names.items()}
    parts: dict[str, list[np.ndarray]] = {name: [] for name in [*limits, *meanings]}
    all_lines, count = [], 0
    for lines, cells in table.chunks(list(parts)):
        all_lines.append(lines)
        count += len(lines)
        if count > _MAX_ROWS:
            raise InputError(f"It has more than the limit of {_MAX_ROWS:,} rows. Use .npz.")
        for name in parts:
            values = reader.read(name, cells[name], lines)
            if name in limits:
                values = _whole_numbers(values, limits[name], _line_in(name, lines))
            parts[name].append(values)
    reader.check_decimal_mark()
    return np.concatenate(all_lines), {name: np.concatenate(parts.pop(name)) for name in cells}


def _line_in(name: str, lines: np.ndarray) -> Place:
    return lambda index: f"line {lines[index]}: {name}"


def _whole_numbers(values: np.ndarray, limit: int, place: Place) -> np.ndarray:
    bad = (values != np.floor(values.real)) | (values.real < 0) | (values.real > limit)
    rule = f"An index is a whole number that counts from 0 or 1, and the limit is {limit:,}."
    refuse_where(bad, values, place, rule)
    return values.real.astype(np.int64)


def _row_of_each_cell(indices: dict[str, np.ndarray], lines: np.ndarray) -> np.ndarray:
    """The table's row for each [block, user, subcarrier]; there must be exactly one."""
    first = {axis: min(int(index.min()), 1) for axis, index in indices.items()}
    counted = [indices[axis] - first[axis] if axis in indices else np.array(0) for axis in AXES]
    shape = tuple(int(index.max()) + 1 for index in counted)

    def describe(cell: int) -> str:
        index = dict(zip(AXES, np.unravel_index(cell, shape), strict=True))
        return ", ".join(f"{axis} {index[axis] + first[axis]}" for axis in indices)

    # Sorting, unlike filling an array of that shape, takes no memory for a stray large index.
    cells = np.ravel_multi_index(counted, shape)
    rows = np.argsort(cells, kind="stable")
    cells = cells[rows]
    repeats = np.flatnonzero(cells[1:] == cells[:-1])
    if repeats.size:
        one, other = lines[rows[repeats[0] :][:2]]
        absent = "".join(f" It has no column '{axis}'." for axis in AXES if axis not in indices)
        raise InputError(
            f"{describe(cells[repeats[0]])} is repeated, on lines {one} and {other}. "
            f"Each needs exactly one row.{absent}"
        )
    missing = shape[0] * shape[1] * shape[2] - len(cells)
    if missing:
        gap = int(np.count_nonzero(cells == np.arange(len(cells))))
        more = f", and {missing - 1:,} more" if missing > 1 else ""
        last = ", ".join(f"{axis} {index.max()}" for axis, index in indices.items())
        raise InputError(
            f"The row for {describe(gap)} is missing{more}. Indices count from 0 or 1, "
            f"and each combination up to {last} needs a row."
        )
    check_size(*shape)
    return rows.reshape(shape)
