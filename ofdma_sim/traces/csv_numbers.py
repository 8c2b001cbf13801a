"""Real and complex numbers from a table's cells, with either decimal mark."""

import re
from collections.abc import Collection
from contextlib import suppress

import numpy as np

from ..support.errors import InputError

_SPACED_SIGN = re.compile(r"[^\S\n]*([+-])[^\S\n]*")
# Python reads "j" as 1j and "(5)" as 5, which in a spreadsheet is -5.
_MISLEADING = re.compile(r"^(j|\([^j\n]*\))$", re.MULTILINE)
_NOT_THOUSANDS = re.compile(r"^(?![+-]?[1-9]\d{0,2}[.,]\d{3}$).*[.,]", re.MULTILINE)


class NumberReader:
    """Reads one table's cells, and sees to it that they leave no doubt about the decimal mark.

    `usual_mark` is the one to expect. The other is accepted once a value shows that it does not
    separate thousands: by its form, or by being in one of the `small` columns. Errors
    offer the `examples`.
    """

    def __init__(self, usual_mark: str, small: Collection[str], examples: str) -> None:
        self._small, self._examples = small, examples
        self._first_use: dict[str, str] = {}
        self._doubtful_mark: str | None = "," if usual_mark == "." else "."

    def read(self, name: str, cells: list[str], lines: np.ndarray) -> np.ndarray:
        """Cells of the column `name`; complex only if one is written so."""
        text = "\n".join(cells)  # converting all at once is several times faster than singly
        values = _parse(text, len(cells))
        if values is None:
            row = next(row for row, cell in enumerate(cells) if _parse(cell, 1) is None)
            found = repr(cells[row][:40]) if cells[row] else "missing"
            raise InputError(
                f"line {lines[row]}: {name} is {found}. Write a number such as {self._examples}, "
                "with no unit or thousands separator."
            )
        for mark in ".,":
            if mark in text and mark not in self._first_use:
                row = next(row for row, cell in enumerate(cells) if mark in cell)
                self._first_use[mark] = f"line {lines[row]}: {name} is {cells[row]!r}"
        if len(self._first_use) == 2:
            raise InputError(
                f"{self._first_use[',']}, but {self._first_use['.']}. "
                "Use one decimal mark throughout, and no thousands separators."
            )
        in_doubt = self._doubtful_mark is not None and self._doubtful_mark in text
        if in_doubt and (name in self._small or _NOT_THOUSANDS.search(text)):
            self._doubtful_mark = None
        return values

    def check_decimal_mark(self) -> None:
        """Call once every cell is read."""
        if self._doubtful_mark in self._first_use:
            usual = "points" if self._doubtful_mark == "," else "commas"
            raise InputError(
                f"{self._first_use[self._doubtful_mark]}, where '{self._doubtful_mark}' may mark "
                f"decimals or thousands. Write decimal {usual}, and no thousands separators."
            )


def _parse(text: str, count: int) -> np.ndarray | None:
    """The numbers on the `count` lines of `text`; None if they are not all numbers."""
    if text.count("\n") != count - 1 or "_" in text:  # Python reads "1_0" as ten
        return None
    text = text.replace(",", ".").replace("\N{MINUS SIGN}", "-").replace("∞", "inf")
    with suppress(ValueError):
        return np.array(list(map(float, text.split("\n"))))
    text = text.lower().replace("i", "j").replace("jnf", "inf").replace("*j", "j")
    if re.search(r"[^\S\n]", text):
        text = _SPACED_SIGN.sub(r"\1", text)
    text = text.replace("+-", "-")  # from a format such as "%f+%fi"
    with suppress(ValueError):
        values = np.array(list(map(complex, text.split("\n"))))
        if not _MISLEADING.search(text):
            return values if "j" in text else values.real
    return None
