"""The jobs of a comparison or a sweep, and the tables that are made of their results."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from ..parallel.jobs import Job
from ..parallel.workers import Workers
from ..results.metrics import METRICS, OF_HINDSIGHT, against_bound, least_values
from ..scenario.advice import seeds_can_differ
from ..support.errors import errors_about, warn
from ..support.plugins import Code
from .design import Metrics, named_metrics
from .grid import Point
from .idle_keys import warn_if_always_idle
from .jobs import FIGURES, bound_of, compile_kernels, figures_of
from .portable import Loader

Data = Sequence[Mapping[str, Any]]
"""What each entry's job gave."""


class Entry(NamedTuple):
    point: Point
    controller: str | None
    """Its label, or None for the bound on the delay cost, which all controllers share."""
    seed: int
    job: Job


class Plan:
    """`entries` holds the runs by point, controller and seed, and after them the bounds."""

    def __init__(
        self,
        points: Sequence[Point],
        controllers: Mapping[str, Code],
        seeds: Sequence[int],
        metrics: Metrics | None,
        hindsight: bool,
        workers: Workers,
    ) -> None:
        self.varied, self.hindsight = list(points[0].cells), hindsight
        self.metrics = named_metrics(metrics, self.varied)
        self.loader = loader = Loader(remote=workers.cluster is not None)
        own = {name: loader.load("metrics", code) for name, code in self.metrics.items()}
        runs, bounds = list[Entry](), list[Entry]()
        for point in points:
            # With a controller that costs nothing to load, in place of the scenario's own.
            plain = loader.portable(point.scenario.model_copy(update={"controller": "optimal"}))
            for label, code in controllers.items():
                scenario = plain.model_copy(update={"controller": loader.load("controllers", code)})
                runs += [
                    Entry(point, label, n, partial(figures_of, scenario, n, own)) for n in seeds
                ]
            if hindsight:
                _check_boundable(point)
                bounds += [Entry(point, None, n, partial(bound_of, plain, n)) for n in seeds]
        self.entries = runs + bounds
        self.least = least_values([point.scenario for point in points])
        workers.shared, workers.prepare = list(loader.traces.values()), compile_kernels
        if len(seeds) > 1 and not all(seeds_can_differ(point.scenario) for point in points):
            warn(
                "the seeds cannot differ: each replays the same blocks of channel.trace, with the "
                "same arrivals, so the intervals say nothing about the channel. Set "
                'channel.trace_start = "random", and blocks to less than the trace holds.'
            )

    def tables(self, data: Data, timed: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A row per run, with the cause if it failed, and a row per run and user."""
        finished = list(zip(self.entries, data, strict=True))
        bounds = {(e.point.name, e.seed): found for e, found in finished if e.controller is None}
        labels, figures, users = [], [], list[dict[str, Any]]()
        for entry, found in finished[: len(finished) - len(bounds)]:
            if bound := bounds.get((entry.point.name, entry.seed)):
                found = _with_bound(found, bound)
            labels.append({**entry.point.cells, "controller": entry.controller, "seed": entry.seed})
            figures.append({**found, **found.get("metrics", {})})
            users += [labels[-1] | user for user in found.get("users", ())]
        wanted = {*FIGURES, *["decision_us"] * timed, *OF_HINDSIGHT * self.hindsight}
        columns = [*(name for name in METRICS if name in wanted), *self.metrics]
        runs = pd.DataFrame(labels).join(pd.DataFrame(figures, columns=columns, dtype=float))
        runs["error"] = [found.get("error", "") for found in figures]
        self._blank_incomplete(runs, figures)
        warn_if_always_idle([found["idle_keys"] for found in figures if "idle_keys" in found])
        by_user = [name for name, metric in METRICS.items() if metric.by_user]
        users_table = pd.DataFrame(users, columns=[*labels[0], "user", *by_user])
        return runs, users_table.astype(dict.fromkeys(by_user, float))

    def _blank_incomplete(self, runs: pd.DataFrame, figures: Data) -> None:
        """A figure that an earlier release did not keep must not be a mean over fewer seeds."""
        lacking = pd.DataFrame(
            [[name not in found and "error" not in found for name in FIGURES] for found in figures],
            columns=FIGURES,
        )
        if names := [name for name in FIGURES if lacking[name].any()]:
            rows = [runs[key] for key in (*self.varied, "controller")]
            runs[names] = runs[names].mask(lacking[names].groupby(rows).transform("any"))
            warn(
                f"{lacking.any(axis=1).sum()} runs were made by an earlier release, which kept "
                f"neither results by user nor {', '.join(names)}. These stay empty for them. To "
                "make the runs again, pass --overwrite (overwrite=True in Python)."
            )


def _check_boundable(point: Point) -> None:
    from ..delay_bound.hindsight import check_boundable

    where = ", ".join(f"{key} = {value}" for key, value in point.cells.items())
    with errors_about(f"At {where}") if where else nullcontext():
        check_boundable(point.scenario)


def _with_bound(found: Mapping[str, Any], bound: Mapping[str, Any]) -> Mapping[str, Any]:
    if "error" in found or found["delay_cost_ms"] is None:  # without bits there is no bound
        return found
    if "error" in bound:
        return {"error": f"The bound on the delay cost failed: {bound['error']}"}
    return {**found, **against_bound(found, bound["delay_bound_ms"])}
