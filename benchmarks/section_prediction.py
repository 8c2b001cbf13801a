"""Late reports under prediction and goodput. It redraws docs/late-csi.png."""

import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from measure import duration, interleaved, table
from scipy import stats
from scipy.linalg import toeplitz
from scipy.special import j0

import ofdma_sim as ofdma

SEEDS, TUNING_SEEDS = range(6), (1000, 1001)
TUNING_BLOCKS, STEPS_DB = 1000, (0.1, 0.3, 1, 3)
PREDICTION, GOODPUT = {"csi.predictor": "wiener"}, {"link.adaptation": "goodput"}
BOTH = PREDICTION | GOODPUT
VARIANTS = {"neither": {}, "goodput": GOODPUT, "prediction": PREDICTION, "both": BOTH}
FIGURE = Path(__file__).parents[1] / "docs" / "late-csi.png"


def runs(scenario: ofdma.Scenario, keys: dict, seeds: Iterable[int]) -> list[ofdma.Result]:
    with warnings.catch_warnings(action="ignore"):
        return [ofdma.simulate(ofdma.load_scenario(scenario, keys | {"seed": s})) for s in seeds]


def share(scenario: ofdma.Scenario, keys: dict, seeds: Iterable[int]) -> tuple[float, float]:
    """Of the bound, and half of its 95% interval."""
    shares = [result.summary["share_of_bound"] for result in runs(scenario, keys, seeds)]
    return np.mean(shares), stats.sem(shares) * stats.t.ppf(0.975, len(shares) - 1)


def tuned(scenario: ofdma.Scenario, keys: dict) -> dict:
    """The keys, with an outer loop that starts where it settles, and has the best step."""
    short = ofdma.load_scenario(scenario, keys | {"blocks": min(scenario.blocks, TUNING_BLOCKS)})
    results = runs(short, {"link.step_db": 1, "link.backoff_db": 4}, TUNING_SEEDS)
    sent = pd.concat(result.users for result in results).query(f"block >= {short.blocks // 2}")
    settled = np.average(sent.backoff_db, weights=sent.codewords)
    loops = [{"link.backoff_db": max(round(settled, 1), 0), "link.step_db": s} for s in STEPS_DB]
    return keys | max(loops, key=lambda loop: share(short, loop, TUNING_SEEDS)[0])


def tuned_share(scenario: ofdma.Scenario, keys: dict) -> str:
    keys = tuned(scenario, keys)
    mean, margin = share(scenario, keys, SEEDS)
    return f"{mean:.3f} ± {margin:.3f} ({keys['link.backoff_db']:g}, {keys['link.step_db']:g} dB)"


def best_fixed_backoff(scenario: ofdma.Scenario) -> str:
    tried = [{"link.target_error_rate": "none", "link.backoff_db": db} for db in (1, 2, 3, 4, 6)]
    best = max(tried, key=lambda keys: share(scenario, keys, TUNING_SEEDS)[0])
    return f"{share(scenario, best, SEEDS)[0]:.3f} ({best['link.backoff_db']:g} dB)"


def gaussian_fading(rng, frequencies_hz, block_s, settings):
    """Six taps of white noise, filtered to the Jakes spectrum: less regular than a sum of rays."""
    blocks, spacing_hz = 2**14, frequencies_hz[1] - frequencies_hz[0]
    edges = np.fft.fftfreq(blocks, block_s)[:, None] + np.array([-0.5, 0.5]) / blocks / block_s
    power = np.diff(np.arcsin((edges / settings.doppler_hz).clip(-1, 1))) / np.pi
    white = rng.normal(size=(blocks, 6, 2)) @ [1, 1j] / np.sqrt(12)
    taps = iter(np.fft.fft(np.sqrt(power) * white, axis=0))
    return lambda doppler_hz: np.fft.fft(next(taps), round(frequencies_hz[-1] / spacing_hz) + 1)


def against_the_formula(keys: dict) -> tuple[str, str]:
    """The error of predicting 4 blocks ahead from every second one, and the least of 12 taps."""
    scenario = ofdma.load_scenario("predicted-csi", {"channel.path_loss_exponent": 0, **keys})
    predicted, idle = [], ofdma.Allocation.idle(32)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "channels.npz")
        ofdma.simulate(
            scenario, lambda now: predicted.append(now.channel[1:6]) or idle, export_channels=file
        )
        error = np.mean(np.abs(ofdma.load_trace(file).h_su - predicted)[400::2] ** 2)
    lags, noise = 2 * np.arange(12), 0.01 * 6 / 32
    across = j0(2 * np.pi * 0.03 * (lags + 4))
    among = toeplitz(j0(2 * np.pi * 0.03 * lags)) + noise * np.eye(12)
    least = 1 - across @ np.linalg.solve(among, across)
    return f"{10 * np.log10(error):.1f} dB", f"{10 * np.log10(least):.1f} dB"


def draw() -> None:
    figure, delays_ms = Figure(figsize=(6, 3.6), layout="constrained"), (0, 2, 4, 8, 16)
    ax = figure.subplots()
    late = [
        ofdma.load_scenario("stale-csi", {"blocks": 1000, "csi.delay_ms": d}) for d in delays_ms
    ]
    for (name, keys), marker in zip(VARIANTS.items(), "os^D", strict=True):
        means, margins = np.transpose([share(each, tuned(each, keys), SEEDS[:4]) for each in late])
        ax.errorbar(delays_ms, means, margins, marker=marker, capsize=2, label=name)
    ax.set(xlabel="delay of the reports (ms)", ylabel="share of the bound", ylim=(0, 1))
    ax.legend(frameon=False, loc="lower left")
    figure.savefig(FIGURE, dpi=120)


def run() -> str:
    noise = {"channel.model": gaussian_fading}
    short = {"blocks": 2000}
    scenarios = {
        "stale-csi": ofdma.load_scenario("stale-csi"),
        "EVA": ofdma.load_scenario("stale-csi", short | {"channel.profile": "EVA"}),
        "every 50 ms": ofdma.load_scenario("stale-csi", short | {"csi.period_ms": 50}),
        "vehicular": ofdma.load_scenario("vehicular", short),
        "error of -20 dB": ofdma.load_scenario("vehicular", short | {"csi.error_db": -20}),
    }
    rows = [
        (name, *(tuned_share(each, keys) for keys in VARIANTS.values()))
        for name, each in scenarios.items()
    ]
    times = []
    for name in ("stale-csi", "vehicular"):
        pair = [ofdma.load_scenario(name, {"blocks": 2000, **keys}) for keys in ({}, BOTH)]
        plain, both = interleaved(*(lambda each=each: ofdma.simulate(each) for each in pair))
        times.append((name, duration(plain / 2000), duration(both / 2000), f"{both / plain:.2f}"))
    errors = [("rays", *against_the_formula({})), ("filtered noise", *against_the_formula(noise))]
    draw()
    return "\n\n".join(
        [
            table(("scenario", *VARIANTS), rows),
            f"The best fixed back-off on stale-csi: {best_fixed_backoff(scenarios['stale-csi'])}",
            table(("channel", "error", "Wiener formula"), errors),
            table(("a block of", "neither", "both", "ratio"), times),
        ]
    )
