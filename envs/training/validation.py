"""A policy's score on a task's validation episodes, which neither training nor the test has."""

from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd
from scipy.stats import gmean

from ofdma_sim.plots.figures import save_figure
from ofdma_sim.support.plugins import Code

from ..evaluation.plots import learning_curves, side_by_side
from ..evaluation.scores import bound, play
from ..tasks import Task


class Validation:
    """Scores are geometric means, so that each episode counts alike whatever its load."""

    def __init__(self, task: Task) -> None:
        self._task, self._episodes = task, range(task.episodes["validation"])
        self._pick: Any = min if task.is_delay else max
        self._curves: dict[int, dict[int, float]] = {}

    def record(self, seed: int, steps: int, policy: Code) -> float:
        self._curves.setdefault(seed, {})[steps] = score = self._score(policy)
        return score

    def best(self, seed: int) -> float:
        return self._pick(self._curves[seed].values())

    def best_seed(self) -> int:
        return self._pick(self._curves, key=self.best)

    def draw(self, path: Path) -> None:
        task = self._task
        least = float(gmean([bound(task, "validation", number) for number in self._episodes]))
        label = "Delay cost (ms)" if task.is_delay else "Share of the bound"
        draw = partial(learning_curves, self._curves, self._best_rule, label)
        panels = {f"{task.id}, validation": partial(draw, least), "Close up": partial(draw, None)}
        save_figure(side_by_side(panels), path)

    @cached_property
    def _best_rule(self) -> tuple[str, float]:
        scores = {rule: self._score(rule) for rule in self._task.baselines}
        return self._pick(scores.items(), key=lambda item: item[1])

    def _score(self, code: Code) -> float:
        runs = pd.concat(
            play(self._task, "validation", n, {"The policy": code}) for n in self._episodes
        )
        return float(gmean(runs.score))
