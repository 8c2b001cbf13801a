"""A training run's folder, kept up to date while it learns, and the choice of its best policy."""

import csv
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from time import monotonic
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ofdma_sim.plots.figures import save_figure
from ofdma_sim.support.atomic import atomic_file
from ofdma_sim.support.plugins import Code

from ..evaluation.plots import learning_curves, side_by_side
from ..evaluation.run import bound, play
from ..evaluation.scores import SCORES
from ..folders import MODEL, POLICY, PROGRESS
from ..policies.policy import Policy
from ..policies.policy_file import save_policy
from ..tasks import Task
from . import needs_extra

_CHECKPOINTS, _VALIDATIONS = 20, 10
_LEAST_GAP_STEPS = 1000
_LONGEST_GAP_S = 60

Heard = Callable[[Iterable[Mapping[str, Any]]], bool]


class Learner(Protocol):
    model: Any
    """Stable-Baselines3's, or None."""

    def policy(self, command: str) -> Policy: ...
    def learn(self, steps: int, heard: Heard) -> None:
        """Call `heard` with each step's `info`, and stop when it returns False."""


class Validation:
    """Scores on a task's validation episodes, each averaged as suits its kind."""

    def __init__(self, task: Task) -> None:
        self._task, self._episodes = task, range(task.episodes["validation"])
        self._kind = SCORES[task.score]
        self._pick: Any = max if self._kind.sign > 0 else min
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
        bounds = np.array([bound(task, "validation", number) for number in self._episodes])
        least = float(self._kind.average(bounds))
        draw = partial(learning_curves, self._curves, self._best_rule, self._kind.label)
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
        return float(self._kind.average(runs.score.to_numpy()))


@dataclass
class Checkpoints:
    """Saves at each twentieth of the steps, or tenth with validation, and once a minute."""

    learner: Learner
    folder: Path
    seed: int
    steps: int
    command: str
    validation: Validation | None
    tensorboard: bool
    progress: Callable[[int], None]

    def run(self, interrupted: threading.Event) -> None:
        self._start = self._saved_at = monotonic()
        self._rows: list[dict[str, Any]] = []
        self._done, self._count, self._reward, self._wsr = 0, 0, 0.0, 0.0
        self._writer = (
            summary_writer()(str(self.folder / "tensorboard")) if self.tensorboard else None
        )
        try:
            if self.validation:
                self._save()
            self.learner.learn(self.steps, partial(self._hear, interrupted))
            self._save()
        finally:
            if self._writer:
                self._writer.close()

    def _hear(self, interrupted: threading.Event, infos: Iterable[Mapping[str, Any]]) -> bool:
        for info in infos:
            self._done, self._count = self._done + 1, self._count + 1
            self._reward += sum(info["reward_parts"].values())
            self._wsr += info["wsr"]
        gap = max(
            self.steps / (_VALIDATIONS if self.validation else _CHECKPOINTS), _LEAST_GAP_STEPS
        )
        # A policy is chosen by steps alone, so that a seed gives the same one on a slower machine.
        late = not self.validation and monotonic() > self._saved_at + _LONGEST_GAP_S
        if (self._count >= gap or late) and self._done < self.steps:
            self._save()
        self.progress(min(self._done, self.steps))
        return not interrupted.is_set()

    def _save(self) -> None:
        # First, as it refuses weights that have diverged, and the earlier files then stay.
        policy = self.learner.policy(self.command)
        row: dict[str, Any] = {"steps": self._done, "seconds": round(monotonic() - self._start, 1)}
        for name, total in (("reward", self._reward), ("wsr", self._wsr)):
            row[name] = total / self._count if self._count else None
        if self.validation:
            row["validation"] = self.validation.record(self.seed, self._done, policy)
        if not self.validation or row["validation"] == self.validation.best(self.seed):
            save_policy(policy, self.folder / POLICY)
        if self.learner.model is not None:
            with atomic_file(self.folder / MODEL) as draft:
                self.learner.model.save(draft)
        if self._count or not self._rows:
            self._log(row)
        self._count, self._reward, self._wsr, self._saved_at = 0, 0.0, 0.0, monotonic()

    def _log(self, row: dict[str, Any]) -> None:
        self._rows.append(row)
        with atomic_file(self.folder / PROGRESS) as draft, draft.open("w", newline="") as file:
            csv.writer(file).writerows([row, *(each.values() for each in self._rows)])
        if self._writer:
            for name in ("reward", "wsr", "validation"):
                if row.get(name) is not None:
                    self._writer.add_scalar(name, row[name], self._done)
            self._writer.flush()


def summary_writer() -> Any:
    with needs_extra():
        from tensorboard.summary import Writer
    return Writer
