"""What is better does not lose: two scenarios that differ on one axis, over the same seeds.

The better one loses if its mean falls short by more than `MARGIN` of the larger mean, plus two
standard errors of the paired differences. Seeds are added, up to `SEEDS`, only while it is behind
by more than the margin, so that a clear case costs two runs.
"""

import random
from functools import lru_cache
from itertools import cycle, pairwise
from typing import NamedTuple

import numpy as np
from combinations.sample import AXIS_OF, Combination, only_advice

import ofdma_sim as ofdma

MARGIN, SEEDS = 0.05, 8
LOWER_IS_BETTER = {"drop_share", "delay_cost_ms"}


class Ordering(NamedTuple):
    name: str
    worse: str
    better: str
    figure: str

    def __str__(self):
        return f"{self.name} ({self.worse} to {self.better})"


def ladder(name, axis, *values, figure="mean_wsr"):
    """Each of the values is better than the one before."""
    return [Ordering(name, f"{axis}={a}", f"{axis}={b}", figure) for a, b in pairwise(values)]


ORDERINGS = [
    *ladder("more power", "power", "low", "usual", "ample"),
    *ladder("fresher reports", "reports", "late", "perfect"),
    *ladder("fresher reports", "reports", "late and noisy", "noisy"),
    *ladder("fresher reports", "reports", "sparse and late", "sparse"),
    *ladder("cleaner reports", "reports", "noisy", "perfect"),
    *ladder("cleaner reports", "reports", "late and noisy", "late"),
    *ladder("a wider protocol", "protocol", "direct", "bp2", "bp1", "proposed"),
    *ladder("HARQ", "coding", "ldpc without HARQ", "ldpc"),
    *ladder("more HARQ processes", "coding", "ldpc with one process", "ldpc"),
    *ladder("fewer loaded neighbours", "neighbours", "steady", "half load", "none"),
    *ladder("more relays", "relays", "one", "one of three fails", "three", figure="mean_wsr_bound"),
    *ladder("a longer deadline", "deadline", "short", "long", "none", figure="drop_share"),
    *ladder("a lighter load", "load", "heavy", "medium", "light", figure="delay_cost_ms"),
]

_QUEUE_BLIND = [f"controller={name}" for name in ("optimal-shannon", "bisection", "greedy")]


def may_lose(ordering, combination):
    """Why the better one may truly lose here, if it may."""
    queued = not combination.has("traffic=full-buffer")
    if ordering.figure == "mean_wsr" and queued and combination["controller"] in _QUEUE_BLIND:
        return "It serves empty queues too, so a sharper choice of user can starve the others."
    if ordering.name == "a wider protocol" and combination.has("controller=random"):
        return "It relays at random wherever it may, and a pair carries one codeword, not two."
    if ordering.name == "cleaner reports" and combination.has("controller=learned-late-csi"):
        return "It sets its own back-off, and never met exact reports: it then backs off further."
    priced = combination.has("adaptation=goodput", "back-off=loop from 20 dB")
    if ordering.better == "reports=perfect" and priced:
        return "Perfect reports switch goodput off, so those 20 dB become a margin on every SNR."
    by_length = combination.has("controller=max-weight", "traffic=mixed")
    if ordering.name == "a lighter load" and by_length:
        return "A queue must grow long to outweigh a full buffer, which a light load does slowly."
    stale = combination["reports"] not in ("reports=perfect", "reports=noisy")
    if ordering.better == "neighbours=half load" and (stale or combination.has("latency=some")):
        return "Interference that comes and goes is not where an old report says it is."
    return None


def applies(ordering, combination):
    sides = combination.but(ordering.worse), combination.but(ordering.better)
    return not (
        combination.idles(AXIS_OF[ordering.better])
        or any(side.refusal for side in sides)
        or may_lose(ordering, combination)
    )


def cases(combinations, seed):
    """Without end, each ordering in turn with one of the combinations that it applies to."""
    rng = random.Random(seed)
    for ordering in cycle(ORDERINGS):
        yield ordering, rng.choice([c for c in combinations if applies(ordering, c)])


def loss(ordering, combination, blocks, keys, first_seed=0):
    """How the better scenario loses, or None. `keys` go on top of both."""

    def figure(value, seed):
        summary = _summary(tuple(combination.but(value).values()), blocks, seed, *keys.items())
        return summary[ordering.figure] or 0  # null: no bits came

    sign, figures = 1 if ordering.figure in LOWER_IS_BETTER else -1, []
    for seed in range(first_seed, first_seed + SEEDS):
        figures.append([figure(ordering.worse, seed), figure(ordering.better, seed)])
        means, shortfalls = np.mean(figures, axis=0), sign * np.diff(figures)
        if (beyond_margin := shortfalls.mean() - MARGIN * means.max()) <= 0:
            return None
    if beyond_margin <= 2 * shortfalls.std(ddof=1) / np.sqrt(SEEDS):
        return None
    return f"{ordering.figure} goes from {means[0]:.4g} to {means[1]:.4g} over {SEEDS} seeds"


@lru_cache
def _summary(names, blocks, seed, *keys):
    """Many orderings share a run."""
    with only_advice():
        return ofdma.simulate(Combination.of(*names).scenario(blocks, seed) | dict(keys)).summary
