"""What a sweep's folder records, so that the sweep can grow but never mixes unlike runs."""

import json
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

from ..results.store import Folder
from ..scenario.fields import UNSET
from ..scenario.keys import flatten
from ..scenario.merging import merged
from ..scenario.plain import as_data, storable
from ..scenario.schema import Scenario
from ..scenario.validation import validated
from ..support.plugins import Code
from .checkpoints import Checkpoints, Record, Task
from .fingerprint import digest
from .grid import Point, point_name
from .plan import Plan

_VARIED = "the varied keys"
_CODE = "the code of a controller, script or model"
# Release 0.1.0 stored these instead, and numbered the runs in their order.
_VALUES, _SEEDS = "the varied values", "the seeds"


def open_folder(out: Folder, overwrite: bool, base: Scenario, points: list[Point]) -> Checkpoints:
    description = _settings(base) | {_VARIED: sorted(points[0].cells)}
    differences = partial(_differences, base, points)
    return Checkpoints(out, overwrite, description, differences, _numbered_runs)


def tasks_of(plan: Plan, controllers: Mapping[str, Code]) -> list[Task]:
    loader = plan.loader
    code = {label: loader.code_digest("controllers", each) for label, each in controllers.items()}
    metrics = {
        f"the code of the metric {name}": loader.code_digest("metrics", each)
        for name, each in plan.metrics.items()
    }

    def has_all(data: Record) -> bool:
        has_metrics = plan.metrics.keys() <= data.get("metrics", {}).keys()
        return has_metrics and ("delay_cost_ms" in data or not plan.hindsight)

    tasks, of_points = [], dict[str, dict[str, str]]()
    for point, label, seed, job in plan.entries:
        if point.name not in of_points:
            of_points[point.name] = {
                "the scenario": digest(json.dumps(_settings(point.scenario), sort_keys=True)),
                "the trace's content": loader.trace_digest(point.scenario),
                _CODE: loader.models_digest(point.scenario),
            }
        inputs, group = of_points[point.name], _name(point.name, label)
        task = Task(_name(point.name, label, seed), job, inputs, group)
        if label is not None:
            inputs = inputs | {_CODE: inputs[_CODE] + code[label]} | metrics
            task = task._replace(made_from=inputs, has_all=has_all)
        tasks.append(task)
    return tasks


def _name(*parts: object) -> str:
    return json.dumps(parts)


def _settings(scenario: Scenario) -> dict[str, Any]:
    """All that the runs share, by dotted key, as JSON data."""
    flat = json.loads(json.dumps(flatten(storable(as_data(scenario, defaults=True)))))
    return {k: v for k, v in flat.items() if v != UNSET and k not in ("controller", "seed")}


def _differences(base: Scenario, points: Sequence[Point], stored: Record) -> list[str]:
    varied = stored[_VARIED] if _VARIED in stored else [key for key, _ in stored[_VALUES]]
    if sorted(varied) != sorted(points[0].cells):
        return [f"{_VARIED}, which were {', '.join(varied) or 'none'}"]
    # Through the schema, so that a key that is new since then has its default on both sides.
    keys = {k: v for k, v in stored.items() if k.partition(".")[0] in Scenario.model_fields}
    scenario, problems = validated(Scenario, merged({}, keys | {"controller": "optimal"}))
    if scenario is None or problems:
        raise ValueError(problems[0])
    then, nearest = _settings(scenario), None
    # The command line stores the scenario with the values of the first point.
    for candidate in (base, *(point.scenario for point in points)):
        now = _settings(candidate)
        differing = sorted(
            key
            for key in then.keys() | now.keys()
            if then.get(key) != now.get(key) and not any(_overlap(key, each) for each in varied)
        )
        if not (nearest := min(nearest or differing, differing, key=len)):
            break
    return nearest or []


def _overlap(first: str, second: str) -> bool:
    return f"{first}.".startswith(f"{second}.") or second.startswith(f"{first}.")


def _numbered_runs(stored: Record) -> list[str]:
    if _VALUES not in stored:
        return []
    grid = dict(stored[_VALUES])
    points = (
        point_name(dict(zip(grid, values, strict=True))) for values in product(*grid.values())
    )
    return [_name(*run) for run in product(points, stored["controller"], stored[_SEEDS])]
