"""Tables of words and figures, for the terminal, for HTML and for LaTeX."""

import re
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

_MAX_ROWS = 200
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


def as_html(tables: Sequence[TextTable]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    def section(table: TextTable) -> str:
        head = row("th", table.headers) if any(table.headers) else ""
        body = "".join(row("td", cells) for cells in table.rows)
        return f"<table><caption>{escape(table.title)}</caption>\n{head}{body}</table>"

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
