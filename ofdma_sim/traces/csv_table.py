"""The header and cells of a CSV table, as spreadsheets and scripts save it."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import BinaryIO

import numpy as np

from ..support.errors import InputError
from ..support.limits import MAX_TRACE_BYTES
from ..support.text import encoding_of

_DELIMITERS = ",;\t| "
_MAX_LINES_ABOVE_HEADER = 200
_MAX_LINE_LENGTH = 2**16
_CHUNK_ROWS = 2**10
# An empty row, a comment (but not a spreadsheet's #N/A or #REF!), or DOS's end-of-file mark.
_NOT_DATA = re.compile(r"\s*($|#(?![A-Z/]{3})|\x1a)")
_NUMBER = re.compile(r'[\s"(+-]*(\d[\d.,eEij +-]*+|[iI]nf)[\s")]*')


class CsvTable:
    """A table below its header, which is the first line whose cells `likeness` scores highest.

    `expected` describes the header, for when there is none.
    """

    def __init__(self, file: BinaryIO, likeness: Callable[[list[str]], int], expected: str) -> None:
        if file.seek(0, os.SEEK_END) > MAX_TRACE_BYTES:
            raise InputError(f"It is larger than the limit of {MAX_TRACE_BYTES / 2**30:g} GiB.")
        lines = _lines(file)
        top = list(islice(lines, _MAX_LINES_ABOVE_HEADER))
        score, header_line, self.delimiter, self.header = _find_header(top, likeness)
        if score < 2:
            raise InputError(f"No header was found. {expected}")
        for line, text in enumerate(top[: header_line - 1], 1):  # as after sorting in a spreadsheet
            if self._numbers_in(text) >= score and not _NOT_DATA.match(text):
                raise InputError(
                    f"line {line} is a row of numbers above the header, which is on line "
                    f"{header_line}. Move the header to the top, or start that line with #."
                )
        rows = self._rows(chain(top[header_line:], lines), header_line)
        first = next(rows, None)
        if first is None:
            raise InputError("It has no rows below the header.")
        line, cells = first
        if not re.search(r"\d", "".join(cells)):  # not skipped: it might say "dB"
            raise InputError(
                f"line {line} has no numbers. If it gives units, delete it: "
                "a column's name says its unit, as in g_sr_db or time_ms."
            )
        self.first_row = dict(zip(self.header, cells, strict=True))
        self._body = chain([first], rows)

    def chunks(self, names: list[str]) -> Iterator[tuple[np.ndarray, dict[str, list[str]]]]:
        """Some rows at a time: their line numbers, and their cells in the named columns."""
        columns = {name: self.header.index(name) for name in names}
        while rows := list(islice(self._body, _CHUNK_ROWS)):
            cells = {name: [row[i].strip() for _, row in rows] for name, i in columns.items()}
            yield np.array([line for line, _ in rows]), cells

    def _rows(self, lines: Iterator[str], offset: int) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = offset + 1  # where a row starts: an open quote makes it run on
        try:
            for cells in reader:
                if offset + reader.line_num > line and self._holds_rows(cells):
                    raise csv.Error("one of its cells takes in the rows below")
                if not _NOT_DATA.match("".join(cells)) and cells != self.header:
                    yield line, cells if len(cells) == len(self.header) else self._fit(cells, line)
                line = offset + reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"line {line} is not CSV: {error}. Is a quote left open?") from None

    def _holds_rows(self, cells: list[str]) -> bool:
        """Whether the further lines of a quoted cell are rows of numbers, and not of a note."""
        return any(self._numbers_in(line) > 1 for cell in cells for line in cell.split("\n")[1:])

    def _numbers_in(self, line: str) -> int:
        return sum(bool(_NUMBER.fullmatch(part)) for part in line.split(self.delimiter))

    def _fit(self, cells: list[str], line: int) -> list[str]:
        """A row as wide as the header. Some programs add or drop empty cells at the end."""
        width = len(self.header)
        if "".join(cells[width:]).strip():
            hint = " With decimal commas, separate the cells by semicolons."
            raise InputError(
                f"line {line} has {len(cells)} cells, but the header has {width}."
                + (hint if self.delimiter == "," else "")
            )
        return (cells + [""] * width)[:width]


def _lines(file: BinaryIO) -> Iterator[str]:
    file.seek(0)
    encoding = encoding_of(file.read(4))
    file.seek(0)
    # Numbers and names are ASCII, so a legacy code page can only spoil text that is not read.
    with io.TextIOWrapper(file, encoding, errors="replace") as text:
        while line := text.readline(_MAX_LINE_LENGTH):
            if len(line) == _MAX_LINE_LENGTH or "\0" in line:
                raise InputError("It is not a .npz file, a .mat file, HDF5 or CSV text.")
            yield line


def _find_header(
    lines: list[str], likeness: Callable[[list[str]], int]
) -> tuple[int, int, str, list[str]]:
    """The best line's score, number, delimiter and cells."""
    best: tuple[int, int, str, list[str]] = (0, 0, ",", [])
    for number, line in enumerate(lines, 1):
        line = line.lstrip("#% ")  # np.savetxt writes its header as a comment
        for delimiter in _DELIMITERS:
            if delimiter not in line or (delimiter == " " and re.search("[,;\t]", line)):
                continue
            (cells,) = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
            score = likeness(cells)
            # A title may list the columns' names too, so spaces alone make a weaker case.
            if score > best[0] or (score == best[0] and best[2] == " "):
                best = (score, number, delimiter, [cell.strip() for cell in cells])
    return best
