"""A training run's folder, kept up to date while it learns."""

import csv
import threading
from collections.abc import Callable
from pathlib import Path
from time import monotonic

from ofdma_sim.support.atomic import atomic_file

from ..dependencies import needs_extra
from .export import export_policy
from .plan import MODEL, POLICY, PROGRESS

with needs_extra():
    from stable_baselines3.common.callbacks import BaseCallback

_CHECKPOINTS = 20
_LONGEST_GAP_S = 60


class Checkpoints(BaseCallback):
    """Saves at each twentieth of the steps, and at least once a minute."""

    def __init__(
        self,
        folder: Path,
        steps: int,
        command: str,
        interrupted: threading.Event,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        super().__init__()
        self._folder, self._steps, self._command = folder, steps, command
        self._interrupted, self._progress = interrupted, progress
        self._start = self._saved_at = monotonic()
        self._rows: list[tuple[int, float, float, float]] = []
        self._count, self._reward, self._wsr = 0, 0.0, 0.0

    def save(self) -> None:
        self._saved_at = monotonic()
        if self._count:
            means = self._reward / self._count, self._wsr / self._count
            self._rows.append((self.num_timesteps, round(self._saved_at - self._start, 1), *means))
            self._count, self._reward, self._wsr = 0, 0.0, 0.0
        # First, as it refuses weights that have diverged, and the earlier files then stay.
        export_policy(self.model, self._folder / POLICY, command=self._command, overwrite=True)
        with atomic_file(self._folder / MODEL) as draft:
            self.model.save(draft)
        with atomic_file(self._folder / PROGRESS) as draft, draft.open("w", newline="") as file:
            csv.writer(file).writerows([("steps", "seconds", "reward", "wsr"), *self._rows])

    def _on_step(self) -> bool:
        for info in self.locals["infos"]:
            self._count += 1
            self._reward += sum(info["reward_parts"].values())
            self._wsr += info["wsr"]
        enough = self._count >= max(self._steps / _CHECKPOINTS, 1000)
        if enough or monotonic() > self._saved_at + _LONGEST_GAP_S:
            self.save()
        if self._progress:
            self._progress(min(self.num_timesteps, self._steps), self._steps)
        return not self._interrupted.is_set()
