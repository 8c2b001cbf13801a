"""The runs of a comparison or a sweep, and the tables that are made of their results."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import pandas as pd

from ..control.lookup import load_controller
from ..parallel.jobs import Job
from ..parallel.workers import Workers
from ..results.hindsight import against_bound, bounds_fairness
from ..results.metrics import METRICS, OF_HINDSIGHT, RELAY_FIGURES, least_values
from ..results.run_tables import is_infeasible
from ..scenario.advice import advise_on_study, warn_if_always_idle
from ..scenario.load import with_seed
from ..scenario.schema import Scenario
from ..support.errors import InputError, errors_about, warn
from ..support.limits import MAX_SWEEP_POINTS
from ..support.plugins import Code, find
from .grid import Grid, Point, points_of
from .jobs import FIGURES, Loader, bound_of, figures_of
from .statistics import DIFFERENCE, INTERVAL
from .study import study_of

Controllers = Code | Sequence[Code] | Mapping[str, Code]
Metrics = Controllers
Seeds = int | Sequence[int]
Data = Mapping[int, Mapping[str, Any]]
"""What the entries' jobs gave, by their number."""

# A user's metric replaces a figure of any other name, as its program may be older than the figure.
_RESERVED = """
    controller seed seeds error mean_wsr mean_wsr_bound share_of_bound relay_pair_share
    carrying_pair_share relay_on_share throughput_mbps p5_user_mbps delay_cost_ms delay_bound_ms
    delay_excess_ms mean_delay_ms p50_delay_ms p95_delay_ms p99_delay_ms drop_share queued_bits
    outage jain_fairness energy_per_bit decision_us
""".split()  # noqa: SIM905


class Entry(NamedTuple):
    point: Point
    controller: str | None
    """Its label, or None for the bound of `hindsight`, which all controllers share."""
    seed: int
    job: Job


class Design:
    """`entries` holds the runs by point, controller and seed, and after them the bounds."""

    def __init__(
        self,
        base: Scenario,
        vary: Grid | None,
        controllers: Controllers,
        seeds: Seeds,
        metrics: Metrics | None,
        hindsight: bool,
        workers: Workers,
    ) -> None:
        self.base, self.hindsight, self.workers = base, hindsight, workers
        self.is_sweep, self.varied = vary is not None, list(vary or ())
        self.controllers = labelled(controllers)
        runs_each = len(self.controllers) * math.prod(map(len, (vary or {}).values()))
        seeds = _seed_list(seeds, base, runs_each)
        self.points = points = [Point(base)] if vary is None else points_of(base, vary)
        self.metrics = _named_metrics(metrics, self.varied)
        self.loader = loader = Loader(remote=workers.cluster is not None)
        own = {name: loader.load("metrics", code) for name, code in self.metrics.items()}
        runs, bounds = list[Entry](), list[Entry]()
        for point in points:
            # With a controller that costs nothing to load, in place of the scenario's own.
            plain = loader.portable(point.scenario.model_copy(update={"controller": "optimal"}))
            for label, code in self.controllers.items():
                scenario = plain.model_copy(update={"controller": loader.load("controllers", code)})
                runs += [
                    Entry(point, label, n, partial(figures_of, scenario, n, own)) for n in seeds
                ]
            if hindsight:
                _check_boundable(point)
                bounds += [Entry(point, None, n, partial(bound_of, plain, n)) for n in seeds]
        self.entries = runs + bounds
        workers.shared = list(loader.traces.values())
        advise_on_study([point.scenario for point in points], len(seeds))

    def study(self, data: Data) -> Any:
        """The `Sweep`, or with nothing to `vary` the `Comparison`, which has decision times too."""
        kind = "sweep" if self.is_sweep else "comparison"
        more: dict[str, Any] = {"varied": self.varied} if self.is_sweep else {}
        more |= {
            "metrics": [*self.metrics],
            "least": least_values([p.scenario for p in self.points]),
        }
        if self.hindsight:
            more["infeasible"] = [
                {**entry.point.cells, "seed": entry.seed, **data[n]}
                for n, entry in enumerate(self.entries)
                if is_infeasible(data.get(n, {}))
            ]
        return study_of(kind, self.base, *self._tables(data), **more)

    def _tables(self, data: Data) -> tuple[pd.DataFrame, ...]:
        """A row per run, with the cause if it failed, and the runs' users and relays."""
        finished = [(e, data.get(n, {"error": "Interrupted."})) for n, e in enumerate(self.entries)]
        bounds = {(e.point.name, e.seed): found for e, found in finished if e.controller is None}
        labels, figures = [], []
        for entry, found in finished[: len(finished) - len(bounds)]:
            if bound := bounds.get((entry.point.name, entry.seed)):
                found = _with_bound(found, bound)
            labels.append({**entry.point.cells, "controller": entry.controller, "seed": entry.seed})
            figures.append({**found, **found.get("metrics", {})})
        wanted = {*FIGURES, *["decision_us"] * (not self.is_sweep), *OF_HINDSIGHT * self.hindsight}
        columns = [*(n for n in METRICS if n in wanted and n not in self.metrics), *self.metrics]
        runs = pd.DataFrame(labels).join(pd.DataFrame(figures, columns=columns, dtype=float))
        runs["error"] = [found.get("error", "") for found in figures]
        self._blank_incomplete(runs, figures)
        warn_if_always_idle([found["idle_keys"] for found in figures if "idle_keys" in found])

        def row_for_each(part: str, names: Sequence[str]) -> pd.DataFrame:
            pairs = zip(labels, figures, strict=True)
            rows = [each | label for label, found in pairs for each in found.get(f"{part}s", ())]
            table = pd.DataFrame(rows, columns=[*dict.fromkeys([*labels[0], part]), *names])
            return table.astype(dict.fromkeys(names, float))

        by_user = [name for name, metric in METRICS.items() if metric.by_user]
        return runs, row_for_each("user", by_user), row_for_each("relay", RELAY_FIGURES)

    def _blank_incomplete(self, runs: pd.DataFrame, figures: Sequence[Mapping[str, Any]]) -> None:
        """A figure that an earlier release did not keep must not be a mean over fewer seeds."""
        lacking = pd.DataFrame(
            [[name not in found and "error" not in found for name in FIGURES] for found in figures],
            columns=FIGURES,
        )
        if names := [name for name in FIGURES if lacking[name].any()]:
            rows = [runs[key] for key in (*self.varied, "controller")]
            runs[names] = runs[names].mask(lacking[names].groupby(rows).transform("any"))
            warn(
                f"{lacking.any(axis=1).sum()} runs were made by an earlier release, which did not "
                f"keep {', '.join(names)}. What it did not keep stays empty for them. To make the "
                "runs again, pass --overwrite (overwrite=True in Python)."
            )


def labelled(controllers: Controllers) -> dict[str, Code]:
    """Controllers by the names under which they are shown. Each is checked to exist."""
    if isinstance(controllers, Mapping):
        named = {str(label): code for label, code in controllers.items()}
    else:
        named = {}
        for number, code in enumerate(_listed(controllers), 1):
            label = _label(code)
            named[f"{label} #{number}" if label in named else label] = code
    if not named:
        raise InputError("Give at least one controller.")
    for code in named.values():
        load_controller(code)
    return named


def _seed_list(seeds: Seeds, scenario: Scenario, runs_each: int) -> list[int]:
    """A number of seeds counts up from the scenario's."""
    if isinstance(seeds, Integral) and int(seeds) > 0:
        seeds = range(scenario.seed, scenario.seed + min(int(seeds), 2**62))
    if isinstance(seeds, int | str) or not hasattr(seeds, "__len__") or not len(seeds):
        raise InputError(f"seeds = {seeds!r}: must be a count of at least 1, or a list of seeds.")
    if (runs := runs_each * len(seeds)) > MAX_SWEEP_POINTS:
        raise InputError(f"The study has {runs} runs, over the limit of {MAX_SWEEP_POINTS}.")
    checked = [with_seed(scenario, seed).seed for seed in seeds]
    if len(set(checked)) < len(checked):
        raise InputError("seeds: each may be given once, or the intervals would be too narrow.")
    return checked


def _named_metrics(metrics: Metrics | None, varied: Iterable[str]) -> dict[str, Code]:
    """The user's own figures by the names of their columns."""
    if isinstance(metrics, Mapping):
        named = [(str(name), code) for name, code in metrics.items()]
    else:
        codes = [] if metrics is None else _listed(metrics)
        named = [(_label(code).rpartition(":")[2], code) for code in codes]
    taken = {*_RESERVED, *varied}
    for name, code in named:
        find("metrics", code)
        if name in taken or not name or name.endswith((INTERVAL, DIFFERENCE)):
            raise InputError(
                f"A metric cannot be named '{name}': the tables use that name or its ending. "
                "Rename the function, or in Python give a dict of functions by name."
            )
        taken.add(name)
    return dict(named)


def _listed(codes: Any) -> list[Code]:
    return [codes] if isinstance(codes, str) or not isinstance(codes, Iterable) else list(codes)


def _label(code: Code) -> str:
    return code if isinstance(code, str) else getattr(code, "__name__", type(code).__name__)


def _check_boundable(point: Point) -> None:
    where = ", ".join(f"{key} = {value}" for key, value in point.cells.items())
    with errors_about(f"At {where}") if where else nullcontext():
        bounds_fairness(point.scenario)


def _with_bound(found: Mapping[str, Any], bound: Mapping[str, Any]) -> Mapping[str, Any]:
    if "error" in found or ("error" in bound and _is_silent(found)):
        return found
    if "error" in bound:
        return {"error": f"The hindsight bound failed: {bound['error']}"}
    return {**found, **against_bound(found, bound)}


def _is_silent(figures: Mapping[str, Any]) -> bool:
    """Without bits there is no bound, and that is no failure."""
    return figures["delay_cost_ms"] is None and not figures["throughput_mbps"]
