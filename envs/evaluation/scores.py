"""The score of each controller on each episode of a split, beside the episode's bound."""

from collections.abc import Mapping
from functools import cache

import pandas as pd

import ofdma_sim as ofdma
from ofdma_sim.support.plugins import Code

from ..tasks import Task


def play(task: Task, split: str, number: int, controllers: Mapping[str, Code]) -> pd.DataFrame:
    """A row for each controller, in their order. All meet the same channels and arrivals."""
    episode = task.episode(split, number)
    runs = ofdma.compare(episode, controllers, [episode.seed]).runs
    for run in runs[runs.error != ""].itertuples():
        raise ofdma.SimulationError(
            f"{run.controller} failed in {split} episode {number}: {run.error}"
        )
    scores = {"score": runs[task.score], "bound": bound(task, split, number)}
    return pd.DataFrame(
        {
            "split": split,
            "episode": number,
            "seed": episode.seed,
            **scores,
            "decision_us": runs.decision_us,
        }
    )


@cache
def bound(task: Task, split: str, number: int) -> float:
    """The score that no controller can better on that episode."""
    return float(ofdma.hindsight(task.episode(split, number)).bound_ms) if task.is_delay else 1.0
