"""A study in a folder, from which it resumes or grows, and which never mixes unlike runs."""

import json
from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from ..results.run import Progress
from ..results.store import draft_in
from ..scenario.fields import UNSET
from ..scenario.keys import as_data, flatten, storable
from ..scenario.merging import merged
from ..scenario.replay import traffic_files
from ..scenario.schema import Scenario
from ..scenario.validation import validated
from .checkpoints import Checkpoints, KeptJob, Record
from .design import Design
from .fingerprint import digest
from .grid import Point, point_name
from .study import write_study

_VARIED = "the varied keys"
_CODE = "the code of a controller, script or model"
# The first release stored these instead, and numbered the runs in their order.
_VALUES, _SEEDS = "the varied values", "the seeds"


def complete_in(
    folder: Path, runs_folder: Path, design: Design, overwrite: bool, progress: Progress | None
) -> Any:
    """Make the runs that `runs_folder` lacks, and save the study in `folder`, which is claimed."""
    jobs = _kept_jobs(design)
    description = _settings(design.base) | {_VARIED: sorted(design.varied)}
    differences = partial(_differences, design.base, design.points)
    checkpoints = Checkpoints(runs_folder, overwrite, description, differences, _numbered_runs)
    study = design.study(checkpoints.complete(jobs, design.workers, progress))
    with draft_in(folder) as draft:
        write_study(study, draft)
    return study


def _kept_jobs(design: Design) -> list[KeptJob]:
    loader, controllers = design.loader, design.controllers
    code = {label: loader.code_digest("controllers", each) for label, each in controllers.items()}
    metrics = {
        f"the code of the metric {name}": loader.code_digest("metrics", each)
        for name, each in design.metrics.items()
    }

    def has_all(data: Record) -> bool:
        has_metrics = design.metrics.keys() <= data.get("metrics", {}).keys()
        bounded = data.get("delay_cost_ms") is not None or "geometric_mean_mbps" in data
        return has_metrics and (bounded or not design.hindsight)

    jobs, of_points = [], dict[str, dict[str, str]]()
    for point, label, seed, job in design.entries:
        if point.name not in of_points:
            of_points[point.name] = {
                "the scenario": digest(json.dumps(_settings(point.scenario), sort_keys=True)),
                "the trace's content": loader.trace_digest(point.scenario),
                _CODE: loader.models_digest(point.scenario),
            }
            if files := traffic_files(point.scenario).values():
                content = digest("".join(arrivals.digest for arrivals in files))
                of_points[point.name]["the traffic file's content"] = content
        inputs, group = of_points[point.name], _name(point.name, label)
        kept = KeptJob(_name(point.name, label, seed), job, inputs, group)
        if label is not None:
            inputs = inputs | {_CODE: inputs[_CODE] + code[label]} | metrics
            kept = kept._replace(made_from=inputs, has_all=has_all)
        jobs.append(kept)
    return jobs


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
