"""Packets to replay, from a table or from arrays of their times, sizes and perhaps users."""

import hashlib
import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..support.arrays import Floats, sealed
from ..support.errors import InputError, errors_about
from ..support.limits import MAX_ARRIVALS
from .arrays import Variable
from .csv_numbers import NumberReader
from .csv_table import CsvTable
from .files import read_file
from .format import refuse_where

_MS = {"s": 1e3, "sec": 1e3, "seconds": 1e3, "ms": 1.0, "us": 1e-3, "μs": 1e-3, "ns": 1e-6}
_BITS = {"bytes": 8.0, "bits": 1.0}
# Of a name in lower case, with "_" for all punctuation. "times" is not a time in seconds.
_NAMES = {
    "time": r"(?:arrival(?:_?time)?|time(?:stamp)?|t)s?_?(?P<unit>(?<=_)s|[muμn]s|sec|seconds)?",
    "size": r"(?:(?:packet|size|length|len)s?_?)*(?P<unit>bytes|bits)?",
    "user": r"(?:user|ue)s?_?(?:id|index|idx|number|no)?(?P<unit>)",
}
_NAMING = (
    "Name the packets' times time_ms or time_s, their sizes bytes or bits, and their users, "
    "if they have any, user."
)
_LARGEST = 10**15  # a float still tells whole numbers apart
_RULES = {
    "time": "A time is a finite number, counted from 0 at the start of the run.",
    "size": "A size is a whole number from 1, of at most 15 digits.",
    "user": "A user is a whole number from 0.",
}


@dataclass(frozen=True, eq=False)
class Arrivals:
    """A file's packets, sorted by user and then by time."""

    path: Path
    times_ms: Floats
    bits: Floats
    users: Floats | None
    """Without them, the packets are every user's."""
    unread: tuple[str, ...]
    """The file's other columns."""

    def __str__(self) -> str:
        return str(self.path)

    def rows_of(self, user: int) -> range:
        if self.users is None:
            return range(len(self.bits))
        return range(*self.users.searchsorted([user, user + 1.0]))

    @cached_property
    def digest(self) -> str:
        columns = (each for each in (self.times_ms, self.bits, self.users) if each is not None)
        return "".join(hashlib.sha256(column.data).hexdigest() for column in columns)


def load_arrivals(path: Path) -> Arrivals:
    with errors_about(path):
        return read_file(path, partial(_from_arrays, path), partial(_from_csv, path))


def _from_csv(path: Path, file: BinaryIO) -> Arrivals:
    _check_count(_count_lines(file) - 1)
    table = CsvTable(file, lambda cells: sum(bool(_meaning(cell)) for cell in cells), _NAMING)
    names = _find_columns(table.header)
    reader = NumberReader("," if table.delimiter == ";" else ".", (), "2 or 1500")
    parts: dict[str, list[Floats]] = {role: [] for role in names}
    for lines, cells in table.chunks(list(names.values())):
        for role, name in names.items():
            values = reader.read(name, cells[name], lines)
            parts[role].append(_checked(values, name, partial(_on_line, name, lines)))
    reader.check_decimal_mark()
    columns = {role: np.concatenate(parts.pop(role)) for role in names}
    return _sorted(path, columns, [name for name in table.header if name not in names.values()])


def _from_arrays(path: Path, variables: Mapping[str, Variable], matlab: bool) -> Arrivals:
    names = _find_columns(variables)
    rows = math.prod(variables[names["time"]].shape)
    for name in names.values():
        shape, read, readable = variables[name]
        if not readable:
            read()  # to say why
        if not 0 < max(shape, default=1) == math.prod(shape) == rows:
            raise InputError(
                f"{name} has the shape {shape}. Each of {', '.join(names.values())} is a vector "
                "with one entry for each packet."
            )
    _check_count(rows)
    columns = {
        role: _checked(variables[name].read().ravel(), name, partial(_at_index, name, matlab))
        for role, name in names.items()
    }
    return _sorted(path, columns, [name for name in variables if name not in names.values()])


def _count_lines(file: BinaryIO) -> int:
    """It stops once they are past the limit."""
    feeds = returns = 0
    while max(feeds, returns) <= MAX_ARRIVALS + 1 and (chunk := file.read(2**22)):
        feeds, returns = feeds + chunk.count(b"\n"), returns + chunk.count(b"\r")
    return max(feeds, returns)


def _check_count(rows: int) -> None:
    if rows > MAX_ARRIVALS:
        raise InputError(f"It has more than the limit of {MAX_ARRIVALS:,} rows.")


def _meaning(name: str) -> tuple[str, float | None] | None:
    """A column's role, and the factor to ms or bits if its name has a unit."""
    plain = re.sub(r"[\W_]+", "_", name.casefold()).strip("_")
    for role, pattern in _NAMES.items():
        if plain and (match := re.fullmatch(pattern, plain)):
            return role, 1.0 if role == "user" else (_MS | _BITS).get(match["unit"])
    return None


def _find_columns(names: Collection[str]) -> dict[str, str]:
    """The name of each role's column."""
    meanings = [(name, *meaning) for name in names if (meaning := _meaning(name))]
    columns = {}
    for role in _NAMES:
        found = [name for name, its_role, factor in meanings if its_role == role and factor]
        if len(found) > 1:
            raise InputError(f"{found[0]} and {found[1]} both give the {role}. Keep one of them.")
        if found:
            columns[role] = found[0]
        elif role != "user":
            present = ", ".join(repr(name[:40]) for name in list(names)[:12]) or "nothing"
            raise InputError(f"It has no {role} with a unit; it has {present}. {_NAMING}")
    return columns


def _checked(values: np.ndarray, name: str, place: Callable[[tuple[int, ...]], str]) -> Floats:
    """A column in ms or bits."""
    role, factor = _meaning(name) or ("", None)
    if values.dtype.kind not in "iufc":
        raise InputError(f"{name} holds text. {_RULES[role]}")
    numbers = values.real.astype(np.float64)
    good = (values.imag == 0) & (numbers >= (role == "size"))
    if role == "time":
        good &= numbers < 1e300
    else:
        good &= (numbers < _LARGEST) & (numbers == np.floor(numbers))
    refuse_where(~good, values, place, _RULES[role])
    return numbers * (factor or 1)


def _on_line(name: str, lines: np.ndarray, index: tuple[int, ...]) -> str:
    return f"line {lines[index]}: {name}"


def _at_index(name: str, matlab: bool, index: tuple[int, ...]) -> str:
    return f"{name}({index[0] + 1})" if matlab else f"{name}[{index[0]}]"


def _sorted(path: Path, columns: dict[str, Floats], unread: list[str]) -> Arrivals:
    """Packets of one user and time keep the file's order."""
    order = np.lexsort([columns[role] for role in ("time", "user") if role in columns])
    rows = {role: sealed(values[order]) for role, values in columns.items()}
    return Arrivals(path, rows["time"], rows["size"], rows.get("user"), tuple(filter(None, unread)))
