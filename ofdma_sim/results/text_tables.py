"""Small tables for people to read: in the terminal, in HTML, in LaTeX and in a spreadsheet."""

import re
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..support.atomic import atomic_file

if TYPE_CHECKING:
    from pandas import DataFrame

Column = Sequence[str]
"""A heading, and the cells below it."""

_MAX_ROWS = 200
_PAGE_CHARACTERS = 150  # what fits a window of 1,200 pixels in the report's font
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "±": r"$\pm$",
        "µ": r"$\mu$",
    }
)


class TextTable(NamedTuple):
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]


def shortened(table: TextTable) -> TextTable:
    if len(table.rows) <= _MAX_ROWS:
        return table
    title = f"{table.title} (the first {_MAX_ROWS} of {len(table.rows)} rows)"
    return TextTable(title, table.headers, table.rows[:_MAX_ROWS])


def number(figure: float | None) -> str:
    return "-" if figure is None else f"{figure:.5g}"


def holds_figures(column: Column) -> bool:
    return all(cell[:1] in "0123456789+-" for cell in column[1:])


def side_by_side(columns: Sequence[Column], width: int) -> Iterator[list[Column]]:
    """As many as fit in `width` characters at a time.

    Each part repeats the columns up to the last that holds words.
    """
    labels = 1 + max((i for i, c in enumerate(columns) if not holds_figures(c)), default=0)
    part = list(columns[:labels])
    for column in columns[labels:]:
        needed = sum(3 + max(map(len, cells)) for cells in (*part, column))
        if needed > width and len(part) > labels:
            yield part
            part = part[:labels]
        part.append(column)
    yield part


def as_html(tables: Sequence[TextTable]) -> str:
    """Columns that would not fit a page go on in a table below."""

    def part(columns: list[Column], title: str) -> str:
        kinds = [' class="number"' * (i > 0 and holds_figures(c)) for i, c in enumerate(columns)]

        def row(tag: str, texts: Sequence[str]) -> str:
            cells = zip(kinds, map(escape, texts), strict=True)
            return f"<tr>{''.join(f'<{tag}{kind}>{text}</{tag}>' for kind, text in cells)}</tr>\n"

        headers, *rows = zip(*columns, strict=True)
        head = row("th", headers) if any(headers) else ""
        body = "".join(row("td", texts) for texts in rows)
        return f"<table><caption>{escape(title)}</caption>\n{head}{body}</table>"

    def section(table: TextTable) -> str:
        columns = list(zip(table.headers, *table.rows, strict=True))
        first, *more = side_by_side(columns, _PAGE_CHARACTERS)
        return part(first, table.title) + "".join(part(each, "Continued") for each in more)

    # The classes keep a notebook from reading the text between two $ as mathematics.
    start = '<section class="tex2jax_ignore mathjax_ignore">'
    return "".join(f"{start}{section(table)}</section>\n" for table in tables)


def as_latex(table: TextTable, labels: int) -> str:
    """A booktabs `tabular`. The first `labels` columns are aligned left."""

    def row(cells: Sequence[str]) -> str:
        return " & ".join(map(_latex_cell, cells)) + r" \\"

    alignment = ("l" * labels).ljust(len(table.headers), "r")
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", row(table.headers), r"\midrule"]
    return "\n".join([*lines, *map(row, table.rows), r"\bottomrule", r"\end{tabular}", ""])


def _latex_cell(text: str) -> str:
    text = re.sub(r"[\s\x00-\x1f\x7f]+", " ", text).strip().translate(_LATEX)
    text = re.sub(r"-(?=-)", "-{}", text)
    text = re.sub(r"(?<![^ \[])-(?=\d)", "$-$", text)
    return "{}" * text.startswith(("[", "*")) + text  # which the `\\` before would take as its own


def write_frame(frame: "DataFrame", path: Path) -> None:
    """As CSV or Parquet, by the suffix. In a CSV, no text can pass for a spreadsheet formula."""
    with atomic_file(path) as draft:
        if path.suffix.lower() == ".csv":
            texts = frame.select_dtypes(exclude=["number", "bool"]).columns
            safe = frame.assign(**{name: frame[name].map(_as_text) for name in texts})
            safe.to_csv(draft, index=False)
        else:
            frame.to_parquet(draft, index=False)


def _as_text(cell: object) -> object:
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell
