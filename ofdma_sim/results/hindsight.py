"""What `--hindsight` adds: the bound on the delay cost, or with full buffers that on fairness."""

from collections.abc import Mapping
from typing import Any

from ..scenario.schema import Scenario, traffic_of
from ..support.errors import InputError
from .run import Progress
from .totals import ratio


def bounds_fairness(scenario: Scenario) -> bool:
    """Whether the bound is that on fairness. It refuses quickly where there is neither."""
    from ..bounds.fairness import check_fairness_boundable
    from ..bounds.hindsight import check_boundable

    try:
        check_boundable(scenario)
    except InputError:
        models = [traffic_of(scenario, user).model for user in range(scenario.users.count)]
        if "full-buffer" not in models:
            raise
    else:
        return False
    check_fairness_boundable(scenario)
    return True


def bound_figures(scenario: Scenario, progress: Progress | None = None) -> dict[str, Any]:
    """Those that all controllers share."""
    from ..bounds.fairness import fairness_bound
    from ..bounds.hindsight import hindsight

    if not bounds_fairness(scenario):
        return {"delay_bound_ms": hindsight(scenario, progress=progress).bound_ms}
    bound = fairness_bound(scenario, progress=progress)
    return {
        "fairness_bound_mbps": None if bound.infeasible else bound.bound_mbps,
        "guarantee_cost": float(bound.costs.sum()) if bound.costliest else None,
        "costliest_users": [{"user": u, "cost": float(bound.costs[u])} for u in bound.costliest],
    }


def against_bound(figures: Mapping[str, Any], bound: Mapping[str, Any]) -> dict[str, Any]:
    """The `bound_figures`, and how a run's figures stand to them."""
    if "delay_bound_ms" in bound:
        cost_ms = figures.get("delay_cost_ms")
        excess_ms = None if cost_ms is None else cost_ms - bound["delay_bound_ms"]
        return {**bound, "delay_excess_ms": excess_ms}
    mean_mbps = figures.get("geometric_mean_mbps")
    share = None if mean_mbps is None else ratio(mean_mbps, bound["fairness_bound_mbps"])
    return {**bound, "share_of_fairness_bound": share}
