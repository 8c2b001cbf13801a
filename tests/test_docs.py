"""The manual: its examples run, its links lead somewhere, and its tables match the code."""

import json
import re
import shlex
from pathlib import Path

import pytest

import ofdma_sim as ofdma
from ofdma_sim.scenario.fields import expected, table_in
from ofdma_sim.scenario.schema import Scenario
from ofdma_sim.scenario.validation import named_fields
from ofdma_sim.support.plugins import registered

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = ROOT / "docs" / "scenarios.md"
MARK = "rewrites everything below this line. -->\n"


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if re.search("```(python|sh)", text_of(p))], ids=lambda p: p.name
)
def test_the_examples_run(page, cli, here):
    """Blocks marked `console` are left out: they install, take minutes or need a cluster."""
    names = {"__name__": "example"}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text_of(page), re.S | re.M):
        if language == "toml" and (named := re.match(r"# (\S+\.toml)\n", code)):
            (here / named[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "sh":
            for line in code.replace("\\\n", "").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                printed = cli(*arguments)
                assert (program, printed.status) == ("ofdma-sim", 0), printed.err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def key_tables():
    def table(title, model):
        rows = ["| key | default | value | meaning |", "|---|---|---|---|"]
        for name, field in named_fields(model).items():
            if field.description:
                given = not (
                    field.is_required() or table_in(field) or field.default in (None, (), {})
                )
                default = f"`{json.dumps(field.default)}`" if given else ""
                rows.append(f"| `{name}` | {default} | {expected(field)} | {field.description} |")
        return "\n".join([f"\n### {title}\n", *rows, ""])

    titles = {"user": "[user.N]", "events": "[[events]]"}
    inner = ((name, table_in(field)) for name, field in Scenario.model_fields.items())
    return table("Top level", Scenario) + "".join(
        table(f"`{titles.get(name, f'[{name}]')}`", model) for name, model in inner if model
    )


def test_the_scenario_reference_matches_the_schema():
    assert text_of(REFERENCE).partition(MARK)[2] == key_tables()


def test_every_column_figure_and_controller_is_in_the_manual():
    result = ofdma.simulate({"blocks": 1})
    for page, names in {
        "results.md": {*result.blocks, *result.users, *result.delays, *result.summary},
        "controllers.md": set(registered("controllers")),
    }.items():
        assert names <= set(re.findall(r"`([\w-]+)`", text_of(ROOT / "docs" / page)))


if __name__ == "__main__":
    REFERENCE.write_text(text_of(REFERENCE).partition(MARK)[0] + MARK + key_tables(), "utf-8")
