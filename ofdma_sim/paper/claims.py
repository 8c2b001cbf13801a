"""The claims of the paper's experiment section, each checked against our data.

Where a claim is in words such as "much greater", the figure given with it states our reading.
"""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from ..studies.statistics import means_with_intervals

PROTOCOLS = ("proposed", "bp1", "bp2")
POWER, PROTOCOL, DISTANCE = "system.power_db", "system.protocol", "relay.position_m.0"

_NEAR_M, _MIDDLE_M, _FAR_M = 100, 500, 900


class Claim(NamedTuple):
    claim: str
    held: bool
    figure: str


def check_claims(gaps: pd.DataFrame, runs: pd.DataFrame) -> list[Claim]:
    published = runs[runs.controller == "bisection"]
    optimal = runs[runs.controller == "optimal"]
    wsr = optimal.pivot(index=[POWER, DISTANCE, "seed"], columns=PROTOCOL, values="mean_wsr")
    pairs = published.pivot(
        index=[POWER, DISTANCE, "seed"], columns=PROTOCOL, values="relay_pair_share"
    )
    return [
        *_of_the_algorithm(gaps[gaps.method == "bisection"]),
        *_at_20_db(wsr.loc[20], pairs.loc[20]),
        *_at_45_db(wsr, pairs.loc[45]),
    ]


def _of_the_algorithm(gaps: pd.DataFrame) -> Iterator[Claim]:
    random, fixed = gaps[gaps.random_power], gaps[~gaps.random_power]
    over = (random.delta >= 0.03).sum()
    yield Claim(
        "Algorithm 1 always ends within 3% of its bound",
        not over,
        f"worst {random.delta.max():.2%}; {over} of {len(random)} solves reach 3%",
    )
    for where, rows, most in (
        ("on the random systems", random, 28),
        ("at K = 32 and 20 dB", fixed[fixed.power_db == 20], 20),
        ("at K = 32 and 45 dB", fixed[fixed.power_db == 45], 12),
    ):
        taken = rows.iterations.max()
        yield Claim(f"It takes at most {most} iterations {where}", taken <= most, f"most {taken}")


def _at_20_db(wsr: pd.DataFrame, pairs: pd.DataFrame) -> Iterator[Claim]:
    for better, worse in (("proposed", "bp1"), ("proposed", "bp2"), ("bp1", "bp2")):
        lead = _paired(wsr[better] - wsr[worse])
        yield Claim(
            f"20 dB: {better} has a higher WSR than {worse}, wherever the relay is",
            (lead.lead > 0).all(),
            f"least lead {_lead_at(lead, lead.lead.idxmin())}",
        )
    for name, values in (("WSR", wsr), ("share of relayed pairs", pairs)):
        for protocol in PROTOCOLS:
            curve = values[protocol].groupby(DISTANCE).mean()
            near, middle, far = curve[[_NEAR_M, _MIDDLE_M, _FAR_M]]
            yield Claim(
                f"20 dB: the {name} of {protocol} rises as the relay nears the middle",
                middle > max(near, far),
                f"{near:.4g}, {middle:.4g}, {far:.4g} at 100, 500, 900 m; "
                f"peak at {curve.idxmax()} m",
            )
    gain = _gain_over(wsr, "bp1")
    yield Claim(
        "20 dB: with the relay near the source, proposed has a much greater WSR than bp1",
        gain[_NEAR_M] >= 0.05,
        f"{gain[_NEAR_M]:.1%} at 100 m (we read 'much' as 5%); most at {gain.idxmax()} m",
    )
    lead = _paired(pairs.proposed - pairs.bp1)
    yield Claim(
        "20 dB: with the relay near the source, proposed relays more pairs than bp1",
        lead.lead[_NEAR_M] > 0,
        f"lead {_lead_at(lead, _NEAR_M)}",
    )


def _at_45_db(wsr: pd.DataFrame, pairs: pd.DataFrame) -> Iterator[Claim]:
    relayed = pairs.groupby(DISTANCE).mean().max(axis=None)
    yield Claim(
        "45 dB: almost all subcarriers are direct, for every protocol and place",
        relayed < 0.01,
        f"at most {relayed:.2%} relayed (we read 'almost all' as 99%)",
    )
    spread = _gain_over(wsr.loc[45], "bp2").max()
    yield Claim(
        "45 dB: the protocols have a similar WSR",
        spread < 0.01,
        f"at most {spread:.4%} apart (we read 'similar' as 1%)",
    )
    gains = [_gain_over(wsr.loc[power], "bp1").max() for power in (5, 20, 45)]
    yield Claim(
        "Proposed gains most over the benchmarks at low power",
        gains[0] > gains[1] > gains[2],
        "up to {:.1%}, {:.1%}, {:.1%} over bp1 at 5, 20, 45 dB".format(*gains),
    )


def _gain_over(wsr: pd.DataFrame, protocol: str) -> pd.Series:
    means = wsr.groupby(DISTANCE).mean()
    return means.proposed / means[protocol] - 1


def _paired(differences: pd.Series) -> pd.DataFrame:
    samples = differences.rename("lead").reset_index()
    return means_with_intervals(samples, [DISTANCE], ["lead"]).set_index(DISTANCE)


def _lead_at(lead: pd.DataFrame, distance: int) -> str:
    return f"{lead.lead[distance]:.3g} ± {lead.lead_ci95[distance]:.2g} at {distance} m"
