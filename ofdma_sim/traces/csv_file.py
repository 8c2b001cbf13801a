"""A trace from a CSV table with a row for each block, relay, user and subcarrier."""

import math
import re
from typing import BinaryIO

import numpy as np

from ..support.errors import InputError
from ..support.limits import MAX_TRACE_BYTES
from .axes import axis_named
from .csv_indices import row_of_each_cell
from .csv_numbers import NumberReader
from .csv_table import CsvTable
from .format import AXES, LACKS, VERSION_NAME, Place, axes_for, check_version, refuse_where
from .names import NAMING, Meaning, find_channels, fold, meaning_of, to_amplitudes
from .trace import Trace, trace_of_links

_MAX_INDEX = 2**53  # beyond it a float cannot tell neighbours apart
_MAX_ROWS = MAX_TRACE_BYTES // 128  # about what a row takes while it is read and sorted
_LAYOUT = (
    "A CSV file of channels has the header block,user,subcarrier,h_sr,h_su,h_ru "
    "and a row for each block, user and subcarrier. Several relays need a column relay too."
)


def read_csv(file: BinaryIO, warnings: list[str]) -> Trace:
    """Rows may come in any order. What the user should know is added to `warnings`."""
    table = CsvTable(file, _header_likeness, f"{_LAYOUT} {NAMING}")
    if VERSION_NAME in table.first_row:
        check_version(table.first_row[VERSION_NAME])
    meanings = find_channels(table.header)
    index_names = _index_columns(table.header, axes_for(several_relays=False))
    if "subcarrier" not in index_names:
        raise InputError(
            f"It has no column 'subcarrier'. {_LAYOUT} For a narrowband series, fill it with 0."
        )
    lines, columns, relays = _read_columns(table, index_names, meanings)
    indices = {axis: columns.pop(name) for axis, name in index_names.items()}
    # With one row for each of the other indices, a column `relay` is a note, and may hold anything.
    if relays and len(lines) > math.prod(len(np.unique(own)) for own in indices.values()):
        (name,) = _index_columns(table.header, ("relay",)).values()
        numbers = NumberReader(".", (), "0 or 1").read(name, relays[name], lines)
        indices["relay"] = _whole_numbers(numbers, _line_in(name, lines))
    elif any(fold(name) != "r" and len(set(cells)) > 1 for name, cells in relays.items()):
        warnings.append("Its column of relays is ignored: several need a row each for every user.")
    rows = row_of_each_cell(indices, lines, warnings)
    h = to_amplitudes(columns, meanings, {name: _line_in(name, lines) for name in meanings})
    for link, values in h.items():
        name = " or ".join(name for name, meaning in meanings.items() if meaning.link == link)
        h[link] = values[_rows_of_link(name, values, LACKS[link], rows, lines)]
    return trace_of_links(h, warnings)


def _rows_of_link(
    name: str, values: np.ndarray, lacks: str | None, rows: np.ndarray, lines: np.ndarray
) -> np.ndarray:
    """The first `rows` along the axis that a link lacks. The others must repeat their values."""
    first = rows.take([0], AXES.index(lacks)) if lacks else rows
    differs = values[rows] != values[first]
    if differs.any():
        one, other = (lines[own[differs][0]] for own in np.broadcast_arrays(first, rows))
        raise InputError(
            f"{name} differs between lines {one} and {other}, whose indices differ only in the "
            f"{lacks}. That link is the same for every {lacks}, so each row repeats its value."
        )
    return first


def _axis_of(name: str) -> str | None:
    return axis_named(re.sub("(index|idx|id|number|no)$", "", fold(name)))


def _header_likeness(cells: list[str]) -> int:
    return sum(bool(_axis_of(cell) or meaning_of(cell)) for cell in cells)


def _index_columns(header: list[str], axes: tuple[str, ...]) -> dict[str, str]:
    """The name of each axis's column, where it has one."""
    columns = {}
    for axis in axes:
        names = [name for name in header if _axis_of(name) == axis]
        names = [name for name in names if fold(name).startswith(axis)] or names
        if len(names) > 1:
            raise InputError(f"The columns {' and '.join(names)} both give the {axis}. Keep one.")
        if names:
            columns[axis] = names[0]
    return columns


def _read_columns(
    table: CsvTable, index_names: dict[str, str], meanings: dict[str, Meaning]
) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, list[str]]]:
    """Each row's line number, the columns by name, and as text those that may give the relay."""
    in_db = [name for name, meaning in meanings.items() if meaning.kind == "db"]
    reader = NumberReader("," if table.delimiter == ";" else ".", in_db, "-0.5, 2e-9 or 1+2i")
    parts: dict[str, list[np.ndarray]] = {name: [] for name in [*index_names.values(), *meanings]}
    relays: dict[str, list[str]] = {name: [] for name in table.header if _axis_of(name) == "relay"}
    all_lines, count = [], 0
    for lines, cells in table.chunks([*parts, *relays]):
        all_lines.append(lines)
        count += len(lines)
        if count > _MAX_ROWS:
            raise InputError(f"It has more than the limit of {_MAX_ROWS:,} rows. Use .npz.")
        for name in relays:
            relays[name] += cells[name]
        for name in parts:
            values = reader.read(name, cells[name], lines)
            if name not in meanings:
                values = _whole_numbers(values, _line_in(name, lines))
            parts[name].append(values)
    reader.check_decimal_mark()
    columns = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
    return np.concatenate(all_lines), columns, relays


def _line_in(name: str, lines: np.ndarray) -> Place:
    return lambda index: f"line {lines[index]}: {name}"


def _whole_numbers(values: np.ndarray, place: Place) -> np.ndarray:
    bad = (values != np.floor(values.real)) | (np.abs(values) > _MAX_INDEX)
    refuse_where(bad, values, place, "An index is a whole number of at most 15 digits.")
    return values.real.astype(np.int64)
