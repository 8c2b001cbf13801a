"""Columns of real or complex numbers from CSV text, as spreadsheets and scripts save it."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from .._errors import InputError
from .._limits import MAX_TRACE_BYTES
from .._text import encoding_of

if TYPE_CHECKING:
    import _csv

_DELIMITERS = ",;\t| "
_MAX_LINES_ABOVE_HEADER = 200
_MAX_LINE_LENGTH = 2**16
_CHUNK_ROWS = 2**12  # cells are converted a column at a time, several times faster than singly
_SIGN = re.compile(r"[^\S\n]*([+-])[^\S\n]*")
_NOT_THOUSANDS = re.compile(r"^(?![+-]?[1-9]\d{0,2},\d{3}$).*,", re.MULTILINE)

Row = tuple[int, list[str]]  # a line number and its cells


class Table:
    """A table below its header: the first line whose cells `likeness` scores highest.

    `expected` describes the header, for when there is none.
    """

    def __init__(self, file: BinaryIO, likeness: Callable[[list[str]], int], expected: str) -> None:
        if file.seek(0, os.SEEK_END) > MAX_TRACE_BYTES:
            raise InputError(f"It is larger than the limit of {MAX_TRACE_BYTES / 2**30:g} GiB.")
        lines = _lines(file)
        top = list(islice(lines, _MAX_LINES_ABOVE_HEADER))
        score, above, self._delimiter, self.header = _find_header(top, likeness)
        if score < 2:
            raise InputError(f"No header was found. {expected}")
        rows = self._rows(chain(top[above + 1 :], lines), above + 1)
        first = next(rows, None)
        if first is None:
            raise InputError("It has no rows below the header.")
        self._first = dict(zip(self.header, first[1], strict=True))
        self._body = chain([first], rows)
        self._marks: dict[str, str] = {}  # where a decimal point and a comma were first seen
        self._comma_is_decimal = self._delimiter == ";"

    def first_cell(self, name: str) -> str:
        """The text at the top of a column; empty if there is no such column."""
        return self._first.get(name, "").strip()

    def read(self, names: list[str]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Each row's line number, and the named columns: complex only where so written."""
        lines = []
        chunks: dict[str, list[np.ndarray]] = {name: [] for name in names}
        while rows := list(islice(self._body, _CHUNK_ROWS)):
            numbers = [number for number, _ in rows]
            lines.append(np.array(numbers))
            for name in names:
                column = self.header.index(name)
                cells = [row[column].strip() for _, row in rows]
                chunks[name].append(self._numbers(name, cells, numbers))
        if "," in self._marks and not self._comma_is_decimal:
            raise InputError(
                f"{self._marks[',']}, where the comma may mark decimals or thousands. "
                "Write decimal points, and no thousands separators."
            )
        return np.concatenate(lines), {name: np.concatenate(chunks.pop(name)) for name in names}

    def _rows(self, lines: Iterator[str], offset: int) -> Iterator[Row]:
        width = len(self.header)
        reader = _reader(lines, self._delimiter)
        try:
            for cells in reader:
                text = "".join(cells).strip()
                if not text or text[0] in "#\x1a" or cells == self.header:  # \x1a ends DOS files
                    continue
                if len(cells) != width:
                    cells = self._to_width(cells, offset + reader.line_num)
                yield offset + reader.line_num, cells
        except csv.Error as error:
            raise InputError(f"line {offset + reader.line_num} is not CSV ({error}).") from None

    def _to_width(self, cells: list[str], line: int) -> list[str]:
        width = len(self.header)
        if "".join(cells[width:]).strip():
            hint = " With decimal commas, separate the cells by semicolons."
            raise InputError(
                f"line {line} has {len(cells)} cells, but the header has {width}."
                + (hint if self._delimiter == "," else "")
            )
        return (cells + [""] * width)[:width]

    def _numbers(self, name: str, cells: list[str], lines: list[int]) -> np.ndarray:
        text = "\n".join(cells)
        self._note_decimal_marks(name, text, cells, lines)
        with suppress(ValueError):
            values = _parse(text)
            if len(values) == len(cells):  # more, if a quoted cell holds a line break
                return values
        line, cell = next(row for row in zip(lines, cells, strict=True) if not _is_number(row[1]))
        found = f"is {cell[:40]!r}" if cell else "is missing"
        raise InputError(f"line {line}: {name} {found}. Write a number such as 0.5, 2e-9 or 1+2i.")

    def _note_decimal_marks(self, name: str, text: str, cells: list[str], lines: list[int]) -> None:
        for mark in ".,":
            if mark in text and mark not in self._marks:
                for line, cell in zip(lines, cells, strict=True):
                    if mark in cell and _is_number(cell):
                        self._marks[mark] = f"line {line}: {name} is {cell!r}"
                        break
        if len(self._marks) == 2:
            raise InputError(
                f"{self._marks[',']}, but {self._marks['.']}. "
                "Use one decimal mark throughout, and no thousands separators."
            )
        if "," in text and not self._comma_is_decimal:
            self._comma_is_decimal = bool(_NOT_THOUSANDS.search(text))


def _lines(file: BinaryIO) -> Iterator[str]:
    file.seek(0)
    encoding = encoding_of(file.read(4))
    file.seek(0)
    # Numbers and names are ASCII, so a legacy code page can only spoil text that is not read.
    with io.TextIOWrapper(file, encoding, errors="replace") as text:
        while line := text.readline(_MAX_LINE_LENGTH):
            if len(line) == _MAX_LINE_LENGTH or "\0" in line:
                raise InputError("It is not a .npz file, a .mat file or a table in CSV text.")
            yield line


def _reader(lines: Iterator[str], delimiter: str) -> "_csv.Reader":
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _find_header(
    lines: list[str], likeness: Callable[[list[str]], int]
) -> tuple[int, int, str, list[str]]:
    """The best line's score, the number of lines above it, its delimiter and its cells."""
    best: tuple[int, int, str, list[str]] = (0, 0, ",", [])
    for above, line in enumerate(lines):
        if not re.search("[a-z].*[a-z]", line, re.IGNORECASE):
            continue
        for delimiter in _DELIMITERS:
            # np.savetxt writes its header as a comment.
            cells = next(_reader(iter([line.lstrip("#% ")]), delimiter), [])
            cells = [cell.strip() for cell in cells]
            # A title may list the columns' names too, but only spaces set them apart there.
            score = likeness(cells) if delimiter != " " or not re.search("[,;\t]", line) else 0
            if score > best[0]:
                best = (score, above, delimiter, cells)
    return best


def _parse(text: str) -> np.ndarray:
    """The numbers on the lines of `text`."""
    if "_" in text:  # Python would read 1_0 as ten
        raise ValueError(text)
    text = text.replace(",", ".").replace("\N{MINUS SIGN}", "-")
    with suppress(ValueError):
        return np.array(list(map(float, text.split("\n"))))
    text = text.lower().replace("i", "j").replace("jnf", "inf").replace("*j", "j")
    if re.search(r"[^\S\n]", text):
        text = _SIGN.sub(r"\1", text)
    text = text.replace("+-", "-")  # from a format such as "%f+%fi"
    values = np.array(list(map(complex, text.split("\n"))))
    if re.search(r"^j$", text, re.MULTILINE):  # a stray letter, which Python reads as 1j
        raise ValueError(text)
    return values if "j" in text else values.real


def _is_number(cell: str) -> bool:
    try:
        return len(_parse(cell)) == 1
    except ValueError:
        return False
