"""Late reports under prediction and goodput. It redraws docs/late-csi.png."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
from measure import duration, interleaved, table
from scipy.linalg import toeplitz
from scipy.special import j0

import ofdma_sim as ofdma

SEEDS, TUNING_SEEDS = 20, [1000, 1001, 1002]
VARIANTS = {"csi.predictor": ["none", "wiener"], "link.adaptation": ["backoff", "goodput"]}
NAMES = "neither", "goodput", "prediction", "both"
BOTH = {"csi.predictor": "wiener", "link.adaptation": "goodput"}
FIGURE = Path(__file__).parents[1] / "docs" / "late-csi.png"


def swept(scenario: ofdma.Scenario, vary: dict, seeds: int | list[int]) -> ofdma.Sweep:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        return ofdma.sweep(scenario, vary, seeds=seeds, out=folder, workers=1)


def shares(sweep: ofdma.Sweep) -> list[str]:
    rows = sweep.table.itertuples()
    return [f"{row.share_of_bound:.3f} ± {row.share_of_bound_ci95:.3f}" for row in rows]


def best_fixed_backoff(scenario: ofdma.Scenario) -> str:
    fixed = ofdma.load_scenario(scenario, {"link.target_error_rate": "none", "link.backoff_db": 1})
    tried = swept(fixed, {"link.backoff_db": [0.5, 1, 2, 3, 4, 6]}, TUNING_SEEDS).table
    best = float(tried["link.backoff_db"][tried.share_of_bound.idxmax()])
    return f"{shares(swept(fixed, {'link.backoff_db': [best]}, SEEDS))[0]} ({best:g} dB)"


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
    vary = {"csi.delay_ms": [0, 2, 4, 6, 8, 12, 16], **VARIANTS}
    sweep = swept(ofdma.load_scenario("stale-csi", {"blocks": 2000}), vary, 5)
    ax = ofdma.plots.sweep_curves(sweep, "share_of_bound")
    ax.set_ylim(0, 1)
    ax.legend(ax.get_legend_handles_labels()[0], NAMES, frameon=False)
    ax.figure.set_size_inches(6, 3.6)
    ax.figure.savefig(FIGURE, dpi=120)


def run() -> str:
    noise = {"channel.model": gaussian_fading}
    scenarios = {
        "stale-csi": ofdma.load_scenario("stale-csi"),
        "stale-csi, filtered noise": ofdma.load_scenario("stale-csi", noise),
        "stale-csi, EVA": ofdma.load_scenario("stale-csi", {"channel.profile": "EVA"}),
        "vehicular": ofdma.load_scenario("vehicular"),
        "vehicular, error of -20 dB": ofdma.load_scenario("vehicular", {"csi.error_db": -20}),
    }
    rows = [(name, *shares(swept(each, VARIANTS, SEEDS))) for name, each in scenarios.items()]
    times = []
    for name in ("stale-csi", "vehicular"):
        pair = [ofdma.load_scenario(name, {"blocks": 2000, **keys}) for keys in ({}, BOTH)]
        plain, both = interleaved(*(lambda each=each: ofdma.simulate(each) for each in pair))
        times.append((name, duration(plain / 2000), duration(both / 2000), f"{both / plain:.2f}"))
    errors = [("rays", *against_the_formula({})), ("filtered noise", *against_the_formula(noise))]
    draw()
    return "\n\n".join(
        [
            table(("scenario", *NAMES), rows),
            f"The best fixed back-off on stale-csi: {best_fixed_backoff(scenarios['stale-csi'])}",
            table(("channel", "error", "Wiener formula"), errors),
            table(("a block of", "neither", "both", "ratio"), times),
        ]
    )
