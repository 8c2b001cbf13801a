"""What prediction and HARQ are worth, and what the LDPC link costs. It redraws docs/ldpc.png."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from measure import duration, interleaved, table
from section_prediction import PREDICTION, SEEDS, TUNING_SEEDS, share

import ofdma_sim as ofdma

FIGURE = Path(__file__).parents[1] / "docs" / "ldpc.png"
TARGETS = 0.1, 0.3, 0.7
KNOWLEDGE = {"the latest report": {}, "prediction": PREDICTION}


def at_both_targets(keys: dict) -> list[str]:
    """The share of the bound at the usual error rate, and at the best."""
    scenario, key = ofdma.load_scenario("harq", keys | {"blocks": 1000}), "link.target_error_rate"
    best = max(TARGETS, key=lambda t: share(scenario, {key: t, "blocks": 600}, TUNING_SEEDS)[0])
    shares = {
        t: "{:.3f} ± {:.3f}".format(*share(scenario, {key: t}, SEEDS[:4])) for t in {0.1, best}
    }
    return [shares[0.1], f"{shares[best]} ({best:g})"]


def against_the_table(name: str, blocks: int) -> tuple[str, ...]:
    keys = {"blocks": blocks, "warmup_blocks": 0}
    links = (
        {"link.coding": "ideal", "link.rates": "cqi2"},
        {"link.coding": "ldpc", "link.rates": "shannon"},
    )
    loop = {"link.target_error_rate": 0.1} if name == "harq" else {}
    with warnings.catch_warnings(action="ignore"):
        scenarios = [ofdma.load_scenario(name, keys | loop | link) for link in links]
    stepped, coded = interleaved(*(partial(ofdma.simulate, each) for each in scenarios))
    return (
        f"`{name}`",
        duration(stepped / blocks),
        duration(coded / blocks),
        f"{coded / stepped:.2f}x",
    )


def draw() -> None:
    figure, snr_db = Figure(figsize=(7, 3.4), layout="constrained"), np.arange(-9, 31, 0.02)
    ax = figure.subplots()
    for colour, mcs in enumerate((0, 4, 10, 15, 19, 23, 27)):
        ax.semilogy(snr_db, ofdma.block_error_rate(snr_db, mcs, 8448), f"C{colour}", label=mcs)
        ax.semilogy(snr_db, ofdma.block_error_rate(snr_db, mcs, 500), f"C{colour}--")
    ax.axhspan(1e-3, 5e-3, color="0.9")
    ax.set(xlabel="SNR (dB)", ylabel="block error rate", ylim=(1e-3, 1.1), xlim=(-9, 31))
    figure.legend(title="MCS", loc="outside right upper", frameon=False)
    figure.savefig(FIGURE, dpi=120)


def run() -> str:
    draw()
    worth = [
        (name, "on" if most > 1 else "off", *at_both_targets(keys | {"harq.transmissions": most}))
        for most in (1, 4)
        for name, keys in KNOWLEDGE.items()
    ]
    sizes = {"harq": 400, "urban-cell": 100, "nr-100mhz": 20}
    times = [against_the_table(*size) for size in sizes.items()]
    return "\n\n".join(
        [
            table(("the source uses", "HARQ", "at a target of 0.1", "at the best target"), worth),
            table(("a block of", "under `cqi2`", "on the LDPC link", "ratio"), times),
        ]
    )
