"""The manual's tables of columns and figures are made from their declarations."""

import re
from pathlib import Path

from ofdma_sim.results.metrics import METRICS
from ofdma_sim.simulation.records import COLUMNS, ENERGY_UNIT, RELAY_COLUMNS

PAGE = Path(__file__).parents[2] / "docs" / "results.md"


def table(headers, rows):
    lines = (headers, ["---"] * len(headers), *rows)
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines).replace(
        ENERGY_UNIT, f"`{ENERGY_UNIT}`"
    )


def rewritten(text):
    tables = {
        "columns": table(
            ("column", "in", "unit", "meaning"),
            [
                (f"`{n}`", c.table, c.unit, c.meaning)
                for each in (COLUMNS, RELAY_COLUMNS)
                for n, c in each.items()
            ],
        ),
        "figures": table(
            ("figure", "unit", "of", "meaning"),
            [(f"`{name}`", m.unit, m.of, m.meaning) for name, m in METRICS.items()],
        ),
    }
    for name, content in tables.items():
        before, after = re.split(rf"(?<=table of {name}\. -->\n\n)(?:\|.*\n)*", text)
        text = before + content + after
    return text


def test_the_manual_matches_the_declarations():
    text = PAGE.read_text(encoding="utf-8")
    assert text == rewritten(text)


if __name__ == "__main__":
    PAGE.write_text(rewritten(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
