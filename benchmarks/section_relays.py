"""Times and gaps as the relays grow in number. Each time is also given over that of one relay."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from measure import duration, interleaved, table

import ofdma_sim as ofdma

RELAYS = 1, 2, 6, 16
Problem = dict[str, Any]


def _links(places: np.ndarray, relays: np.ndarray) -> np.ndarray:
    """The lengths of sr, su and ru, one after another, from complex positions."""
    return np.abs(np.concatenate([relays, places, (places - relays[:, None]).ravel()]))


def _fading(rng: np.random.Generator, links: int, subcarriers: int) -> np.ndarray:
    """Six equal Rayleigh taps a link, with a mean power of 1."""
    taps = rng.normal(size=(links, 6, 2)) @ np.array([1, 1j]) / np.sqrt(12)
    return np.abs(np.fft.fft(taps, subcarriers)) ** 2


def _gains(links: np.ndarray, relays: int, users: int) -> ofdma.Gains:
    sr, su, ru = np.split(links, [relays, relays + users])
    return ofdma.Gains(sr, su, ru.reshape(relays, users, -1))


def paper(rng: np.random.Generator, relays: int, subcarriers: int = 32) -> Problem:
    """The paper's 5 users, at 20 dB on 32 subcarriers, with each relay anywhere on the way."""
    places = 1 + 0.05 * np.sqrt(rng.random(5)) * np.exp(2j * np.pi * rng.random(5))
    km = _links(places, rng.uniform(0.1, 0.9, relays))
    gains = _gains(km[:, None] ** -2.5 * _fading(rng, km.size, subcarriers), relays, 5)
    return {"gains": gains, "weights": rng.uniform(0.8, 1.2, 5), "power": 100 * subcarriers / 32}


def paper_with_limits(rng: np.random.Generator, relays: int) -> Problem:
    limits = {"source_limit": 50, "relay_limit": 50 * 10 ** -rng.uniform(0, 2, relays)}
    return paper(rng, relays) | limits | {"power": None}


def cell(rng: np.random.Generator, relays: int, rates: str = "cqi2") -> Problem:
    """The carrier, powers and path loss of `urban-cell`, with 30 users all round its edge.

    The relays stand evenly on a circle, and the weights are about proportional-fair.
    """
    users, units = 30, 51
    places = rng.uniform(330, 570, users) * np.exp(2j * np.pi * rng.random(users))
    metres = _links(places, 420 * np.exp(2j * np.pi * np.arange(relays) / relays))
    loss = 128 + 38 * np.log10(np.maximum(metres, 10) / 100) + rng.normal(0, 6, metres.size)
    loss[:relays] = 88 + 25 * np.log10(metres[:relays] / 100)
    antennas = np.repeat([15 + 8, 15, 8], [relays, users, relays * users])
    noise_dbm = -174 + 10 * np.log10(12 * 30e3) + 7
    mean = 10 ** ((antennas - loss - noise_dbm - 2) / 10)
    gains = _gains(mean[:, None] * _fading(rng, mean.size, units), relays, users)
    source, relay = 10**4.6, 10**3.0
    best = np.maximum(gains.su * source, gains.ru * relay).mean(axis=-1).reshape(-1, users).max(0)
    weights = rng.uniform(0.8, 1.2, users) / np.log2(1 + np.minimum(best / units, 200))
    limits = {"source_limit": source, "relay_limit": relay}
    return {"gains": gains, "weights": weights, "rates": rates} | limits


CASES: dict[str, tuple[Callable[[np.random.Generator, int], Problem], int]] = {
    "the paper's system": (paper, 300),
    "the same with limits": (paper_with_limits, 100),
    "the paper's system on 273 subcarriers": (partial(paper, subcarriers=273), 10),
    "a cell with limits": (partial(cell, rates="shannon"), 20),
    "a cell with limits and `cqi2`": (cell, 20),
}


def run() -> str:
    rows = []
    for name, (draw, count) in CASES.items():
        rng = np.random.default_rng(0)
        works = [partial(_gaps, [draw(rng, relays) for _ in range(count)]) for relays in RELAYS]
        gaps = [work() for work in works]
        times = interleaved(*works, rounds=3)
        for relays, seconds, gap in zip(RELAYS, times, gaps, strict=True):
            time = duration(seconds / count), f"{seconds / times[0]:.1f}x"
            rows.append((name, relays, *time, f"{np.mean(gap):.1e}", f"{max(gap):.2%}"))
    return table(("system", "relays", "time", "against one", "mean gap", "worst gap"), rows)


def _gaps(problems: list[Problem]) -> list[float]:
    return [ofdma.solve(**problem).gap for problem in problems]
