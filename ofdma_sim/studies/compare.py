"""Controllers side by side, on the same channels and arrivals."""

import inspect
import pickle
from contextlib import closing, suppress
from functools import partial
from typing import Any

from ..parallel.jobs import Job, attempt, figures_of, pack
from ..parallel.workers import check_workers, run_jobs
from ..results.metrics import LABELS
from ..results.run import Progress
from ..scenario.load import ScenarioLike, load_scenario
from ..scenario.schema import Scenario
from ..support.errors import InputError
from .design import Controllers, Seeds, labelled, runs_table, seed_list
from .portable import Luggage
from .study import Comparison, comparison_table


def compare(
    scenario: ScenarioLike,
    controllers: Controllers,
    seeds: Seeds = 10,
    *,
    workers: int = 1,
    progress: Progress | None = None,
) -> Comparison:
    """Run each controller under each seed.

    A run that fails does not stop the others: see `summary["failures"]`.

    Args:
        controllers: a list of what `simulate` takes, or a dict of them by label. Differences are
            from the first. An object is copied for each run, so that no state carries over.
        seeds: how many, counted up from the scenario's seed, or a list of them.
        workers: local processes. With one, decision times are the least disturbed.
        progress: called with the runs done and the runs in all.
    """
    scenario = load_scenario(scenario)
    check_workers(workers, None)
    named, luggage = labelled(controllers), Luggage(by_value=False)
    points, jobs = [], list[Job]()
    chosen_seeds = seed_list(seeds, scenario, len(named))
    for label, code in named.items():
        packed, _ = luggage.packed(scenario.model_copy(update={"controller": code}))
        points += [{"controller": label, "seed": seed} for seed in chosen_seeds]
        jobs += [partial(_run_afresh, packed, seed) for seed in chosen_seeds]

    here = ((number, attempt(job)) for number, job in enumerate(jobs))
    data: dict[int, dict[str, Any]] = {}
    with closing(here if workers == 1 else run_jobs(dict(enumerate(jobs)), workers)) as finished:
        for number, figures in finished:
            data[number] = figures
            if progress:
                progress(len(data), len(jobs))
    runs = runs_table(points, [data[number] for number in sorted(data)], list(LABELS))
    return Comparison._of(scenario, comparison_table(runs), runs)


def _run_afresh(scenario: Scenario, seed: int) -> dict[str, Any]:
    """With a copy of a controller object, as a worker would have, if one can be made."""
    controller: Any = scenario.controller
    if not (inspect.isfunction(controller) or isinstance(controller, str | type)):
        with suppress(InputError):
            scenario = scenario.model_copy(update={"controller": pickle.loads(pack(controller))})
    return figures_of(scenario, seed)
