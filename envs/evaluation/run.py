"""Run controllers on a task's test and shifted splits, beside its baselines."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from ofdma_sim import InputError, SimulationError, compare, hindsight
from ofdma_sim.studies.design import labelled
from ofdma_sim.support.plugins import Code

from ..folders import policies_in
from ..tasks import Task, find_task
from .result import SCORED, Benchmark
from .scores import SCORES

Methods = Code | Sequence[Code] | Mapping[str, Code | Sequence[Code]]


def benchmark(
    task: str,
    controllers: Methods = (),
    *,
    episodes: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Benchmark:
    """Score controllers on a task, beside its baselines and its bound.

    Args:
        task: "snapshot", "queues", "late-csi" or "deadlines".
        controllers: a list of what `simulate` takes, or a dict by label, in which a list stands
            for several trainings of one method. So does `policy:FOLDER` for a folder of `train`.
        episodes: only the first so many of each split, for a quick look.
        progress: called with the episodes done and the episodes in all.

    Raises:
        InputError: an argument is faulty.
        SimulationError: a controller failed. A score without its episode would mislead.
        KeyboardInterrupt: it carries the finished episodes as `.result`, or None before the second.
    """
    found = find_task(task)
    if not (episodes is None or (isinstance(episodes, Integral) and episodes >= 2)):
        raise InputError(f"episodes must be a whole number of at least 2, not {episodes!r:.60}.")
    methods = {name: [name] for name in found.baselines}
    for label, trainings in _methods(controllers).items():
        if methods.setdefault(label, trainings) != trainings:
            raise InputError(f"'{label}' is one of the task's baselines. Choose another label.")
    runs = [(label, n, code) for label, codes in methods.items() for n, code in enumerate(codes)]
    named = {f"{label}, training {n}" if n else label: code for label, n, code in runs}
    who = pd.DataFrame([run[:2] for run in runs], columns=["controller", "training"])

    chosen = [(split, n) for split in SCORED for n in range(found.episodes[split])[:episodes]]
    tables = []
    try:
        for split, number in chosen:
            tables.append(who.join(play(found, split, number, named)))
            if progress:
                progress(len(tables), len(chosen))
    except KeyboardInterrupt as stop:
        kept = Benchmark(found, pd.concat(tables, ignore_index=True)) if len(tables) > 1 else None
        stop.result = kept  # type: ignore[attr-defined]
        raise
    return Benchmark(found, pd.concat(tables, ignore_index=True))


def _methods(controllers: Any) -> dict[str, list[Any]]:
    if isinstance(controllers, Mapping):
        given = {str(label): _listed(codes) for label, codes in controllers.items()}
    elif not (codes := _listed(controllers)):
        return {}
    else:  # by their first trainings, as a folder is no controller
        labels = labelled([_trainings(code)[0] for code in codes])
        pairs = zip(labels, codes, strict=True)
        given = {code if isinstance(code, str) else label: [code] for label, code in pairs}
    methods = {
        label: [x for code in codes for x in _trainings(code)] for label, codes in given.items()
    }
    for label, codes in methods.items():
        labelled(codes)  # which refuses an empty list, and a controller that does not load
        if any(code in codes[:n] for n, code in enumerate(codes)):
            raise InputError(f"{label}: give each training once, or the intervals are too narrow.")
    return methods


def _listed(codes: Any) -> list[Any]:
    return list(codes) if isinstance(codes, list | tuple) else [codes]


def _trainings(code: Code) -> list[Code]:
    if isinstance(code, str) and code.startswith("policy:"):
        folder = Path(code.removeprefix("policy:")).expanduser()
        if folder.is_dir():
            return [f"policy:{file}" for file in policies_in(folder)]
    return [code]


def play(task: Task, split: str, number: int, controllers: Mapping[str, Code]) -> pd.DataFrame:
    """A row for each controller, in their order. All meet the same channels and arrivals."""
    episode = task.episode(split, number)
    runs = compare(episode, controllers, [episode.seed]).runs
    for run in runs[runs.error != ""].itertuples():
        raise SimulationError(f"{run.controller} failed in {split} episode {number}: {run.error}")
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
    if task.score == "delay_cost_ms":
        return float(hindsight(task.episode(split, number)).bound_ms)
    return 1.0 if SCORES[task.score].sign > 0 else 0.0  # all of the optimum, or no loss
