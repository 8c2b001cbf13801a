"""Controllers side by side, on the same channels and arrivals."""

from contextlib import closing
from typing import Any

from ..parallel.workers import Workers
from ..results.run import Progress
from ..scenario.load import ScenarioLike, load_scenario
from ..support.errors import each_warning_once
from .design import Controllers, Metrics, Seeds, labelled, seed_list
from .grid import Point
from .plan import Plan
from .study import Comparison


@each_warning_once()
def compare(
    scenario: ScenarioLike,
    controllers: Controllers,
    seeds: Seeds = 10,
    *,
    metrics: Metrics | None = None,
    hindsight: bool = False,
    workers: int = 1,
    progress: Progress | None = None,
) -> Comparison:
    """Run each controller under each seed.

    A run that fails does not stop the others: see `summary["failures"]`.

    Args:
        controllers: a list of what `simulate` takes, or a dict of them by label. Differences are
            from the first. An object is copied for each run, so that no state carries over.
        seeds: how many, counted up from the scenario's seed, or a list of them.
        metrics: figures of your own, each a function from a `Result` to a number, or its
            `file.py:function`. They are named after the functions, or by the keys of a dict.
        hindsight: whether to add the bound on the delay cost, and each controller's excess.
        workers: local processes. With one, decision times are the least disturbed.
        progress: called with the jobs done and the jobs in all.
    """
    scenario = load_scenario(scenario)
    pool, named = Workers(workers, copy_jobs=False), labelled(controllers)
    seeds = seed_list(seeds, scenario, len(named))
    plan = Plan([Point(scenario)], named, seeds, metrics, hindsight, pool)

    data: dict[int, dict[str, Any]] = {}
    with closing(pool.run({n: entry.job for n, entry in enumerate(plan.entries)})) as finished:
        for number, figures in finished:
            data[number] = figures
            if progress:
                progress(len(data), len(plan.entries))
    runs, users = plan.tables([data[number] for number in sorted(data)], timed=True)
    return Comparison._of(scenario, runs, users, metrics=list(plan.metrics), least=plan.least)
