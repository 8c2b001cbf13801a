"""A trace from a CSV table with a row for each block, user and subcarrier."""

import re
from typing import BinaryIO

import numpy as np

from ..support.errors import InputError
from ..support.limits import MAX_TRACE_BYTES
from .axes import axis_named
from .csv_indices import row_of_each_cell
from .csv_numbers import NumberReader
from .csv_table import CsvTable
from .format import AXES, VERSION_NAME, Place, check_version, refuse_where
from .names import NAMING, Meaning, find_channels, fold, meaning_of, to_amplitudes
from .trace import Trace, trace_of_links

_MAX_INDEX = 2**53  # beyond it a float cannot tell neighbours apart
_MAX_ROWS = MAX_TRACE_BYTES // 128  # about what a row takes while it is read and sorted
_LAYOUT = (
    "A CSV file of channels has the header block,user,subcarrier,h_sr,h_su,h_ru "
    "and a row for each block, user and subcarrier."
)


def read_csv(file: BinaryIO, warnings: list[str]) -> Trace:
    """Rows may come in any order. What the user should know is added to `warnings`."""
    table = CsvTable(file, _header_likeness, f"{_LAYOUT} {NAMING}")
    if VERSION_NAME in table.first_row:
        check_version(table.first_row[VERSION_NAME])
    meanings = find_channels(table.header)
    index_names = _index_columns(table.header)
    lines, columns = _read_columns(table, index_names, meanings)
    indices = {axis: columns.pop(name) for axis, name in index_names.items()}
    rows = row_of_each_cell(indices, lines, warnings)
    h = to_amplitudes(columns, meanings, {name: _line_in(name, lines) for name in meanings})
    h = {link: values[rows] for link, values in h.items()}
    if "sr" in h:
        name = " or ".join(name for name, meaning in meanings.items() if meaning.link == "sr")
        _check_one_relay(name, h["sr"], rows, lines)
    return trace_of_links(h, warnings)


def _check_one_relay(name: str, h_sr: np.ndarray, rows: np.ndarray, lines: np.ndarray) -> None:
    differs = h_sr != h_sr[:, :1]
    if differs.any():
        block, user, subcarrier = np.unravel_index(np.argmax(differs), differs.shape)
        one, other = lines[rows[block, 0, subcarrier]], lines[rows[block, user, subcarrier]]
        raise InputError(
            f"{name} differs between lines {one} and {other}, which have the same block and "
            "subcarrier. There is one relay, so every user's row repeats the same value."
        )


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
        raise InputError(
            f"It has no column 'subcarrier'. {_LAYOUT} For a narrowband series, fill it with 0."
        )
    return columns


def _read_columns(
    table: CsvTable, index_names: dict[str, str], meanings: dict[str, Meaning]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each row's line number, and the columns by name."""
    in_db = [name for name, meaning in meanings.items() if meaning.kind == "db"]
    reader = NumberReader("," if table.delimiter == ";" else ".", in_db, "-0.5, 2e-9 or 1+2i")
    parts: dict[str, list[np.ndarray]] = {name: [] for name in [*index_names.values(), *meanings]}
    all_lines, count = [], 0
    for lines, cells in table.chunks(list(parts)):
        all_lines.append(lines)
        count += len(lines)
        if count > _MAX_ROWS:
            raise InputError(f"It has more than the limit of {_MAX_ROWS:,} rows. Use .npz.")
        for name in parts:
            values = reader.read(name, cells[name], lines)
            if name not in meanings:
                values = _whole_numbers(values, _line_in(name, lines))
            parts[name].append(values)
    reader.check_decimal_mark()
    return np.concatenate(all_lines), {name: np.concatenate(parts.pop(name)) for name in cells}


def _line_in(name: str, lines: np.ndarray) -> Place:
    return lambda index: f"line {lines[index]}: {name}"


def _whole_numbers(values: np.ndarray, place: Place) -> np.ndarray:
    bad = (values != np.floor(values.real)) | (np.abs(values) > _MAX_INDEX)
    refuse_where(bad, values, place, "An index is a whole number of at most 15 digits.")
    return values.real.astype(np.int64)
