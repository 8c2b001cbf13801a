import csv
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib import pyplot as plt
from running import run, scenario

import ofdma_sim as ofdma
from ofdma_sim import plots

NAMES = ["<b>x</b>", "[red]", "$a_$", "=1+1", "_hidden"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [link for name, link in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_runs_page_is_self_contained_and_lists_its_changes(here):
    ofdma.simulate(scenario("relay-on-demand", blocks=300, name=NAMES[0]), out="out")
    page = Page(ofdma.report("out"))
    assert len(page.links) == 7 and all(link.startswith("data:image/png") for link in page.links)
    assert {NAMES[0], "relay.enabled"} <= set(page.texts) and "b" not in page.tags
    with pytest.raises(ofdma.InputError, match="exists"):
        ofdma.report("out", "out/summary.json")


def test_names_stay_text_in_the_page_the_terminal_the_plots_and_the_csv(cli, here):
    names = ",".join(f'"{name}"' for name in NAMES)
    arguments = ("--set", "blocks=2", "--vary", "system.power_db=1,2", "--vary", f"name={names}")
    printed = cli("sweep", "paper", *arguments, "--seeds", 2, "--workers", 1, "--out", "out")
    assert printed.status == 0 and all(name in printed.out for name in NAMES)
    page = Page(ofdma.report("out"))
    assert set(NAMES) <= set(page.texts) and "b" not in page.tags
    with (here / "out" / "sweep.csv").open() as file:
        assert [row["name"] for row in csv.DictReader(file)][:5] == [
            n.replace("=", "'=") for n in NAMES
        ]

    comparison = ofdma.compare({"blocks": 2}, dict.fromkeys(NAMES, "optimal"), 2)
    with plt.rc_context({"svg.fonttype": "none"}):
        plots.comparison_bars(comparison).figure.savefig("bars.svg")
    assert set(NAMES) <= {text.strip("\u200b") for text in Page(here / "bars.svg").texts}


def test_plots_show_the_results_numbers_on_the_axes_they_are_given(here):
    result, ax = run("bursty-traffic", blocks=1000), plt.subplots()[1]
    assert plots.rate_over_time(result, ax) is ax
    wsr = result.blocks.wsr.groupby(result.blocks.block // 3).mean()
    assert ax.lines[1].get_ydata().ravel() == pytest.approx(wsr.to_numpy())
    queue = result.users.query("user == 2").queued_bits.to_numpy()[:999].reshape(-1, 3).mean(axis=1)
    assert plots.queues_over_time(result).lines[2].get_ydata()[:-1] == pytest.approx(queue / 1000)
    delays, shares = plots.delay_distribution(result).lines[0].get_data()
    assert delays[np.searchsorted(shares, 0.5)] == result.summary["users"][0]["p50_delay_ms"]
    pairs = plots.allocation_grid(result.allocation).collections[-1].get_segments()
    assert {int(a[0]): int(b[0]) for a, b in pairs} == {
        k: partner for k, partner in enumerate(result.allocation.partner) if partner >= 0
    }
    ax.figure.savefig("rate.pdf")
    assert (here / "rate.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    "keys",
    [
        {"blocks": 1, "system__subcarriers": 1, "users__count": 1},
        {"blocks": 3, "users__count": 1, "user__0__active": False},
        {"blocks": 3, "users__count": 40, "traffic__model": "constant", "name": "名前"},
        {"blocks": 3, "controller": lambda observation: None},
    ],
)
def test_a_report_of_an_odd_run(here, keys):
    try:
        ofdma.simulate(scenario(**keys), out="out")
    except ofdma.SimulationError as error:
        error.result.save("out")
        assert "Partial result" in Page(ofdma.report("out")).texts
    else:
        assert len(Page(ofdma.report("out")).links) >= 4
