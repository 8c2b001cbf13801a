"""One self-contained HTML page for a result."""

import json
from base64 import b64encode
from html import escape
from io import BytesIO
from pathlib import Path
from string import Template
from typing import Any

from matplotlib.figure import Figure

from ..results.store import REPORT, Folder, readable
from ..results.text_tables import TextTable, as_html, shortened
from ..studies.loading import open_result, tables_of
from ..support.atomic import atomic_file, check_writable
from .figures import PANEL_INCHES, Panel, panels_of, render

_SHARP_DPI = 160
_PARTIAL = "<p>This result is partial. The tables below the plots say why.</p>"


def report(folder: Folder, out: Folder | None = None, *, overwrite: bool = False) -> Path:
    """Write the page for a saved run, comparison or sweep, and return its path.

    Args:
        out: by default `report.html` in that folder, which is made anew each time.
        overwrite: whether `out` may replace a file.
    """
    folder = Path(folder).expanduser()
    result = open_result(folder, lazily=True)
    target = folder / REPORT if out is None else Path(out).expanduser()
    check_writable(target, overwrite or out is None)
    with readable(folder):
        page = _page(result)
    with atomic_file(target) as draft:
        draft.write_text(page, encoding="utf-8")
    return target


def _page(result: Any) -> str:
    summary = result.summary
    changes = [
        (f"{change['at_ms']:.15g}", key, json.dumps(new, ensure_ascii=False))
        for change in getattr(result, "changes", ())
        for key, new in change["set"].items()
    ]
    scripted = shortened(TextTable("Scripted changes", ("ms", "key", "value"), changes))
    template = Template(Path(__file__).with_suffix(".html").read_text(encoding="utf-8"))
    return template.substitute(
        title=escape(summary["scenario"]),
        subtitle=escape(f"A {summary['kind']}, by ofdma-sim {summary['package_version']}"),
        partial=_PARTIAL * summary["partial"],
        tables=as_html(tables_of(result)),
        figures="".join(_figure(title, draw) for title, draw in panels_of(result).items()),
        changes=as_html([scripted]) if changes else "",
        scenario=escape(result.scenario.to_toml()),
    )


def _figure(title: str, draw: Panel) -> str:
    figure, image = Figure(PANEL_INCHES, layout="constrained"), BytesIO()
    draw(ax=figure.add_subplot())
    render(figure, image, "png", _SHARP_DPI)
    source = f"data:image/png;base64,{b64encode(image.getvalue()).decode()}"
    return f'<figure><h2>{escape(title)}</h2><img alt="{escape(title)}" src="{source}"></figure>\n'
