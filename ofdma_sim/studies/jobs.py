"""What a study's workers do."""

import math
import pickle
from collections.abc import Mapping
from contextlib import suppress
from inspect import isfunction
from typing import Any

import numpy as np

from ..parallel.jobs import pack
from ..results.metrics import METRICS
from ..results.result import Result
from ..results.simulate import delay_bound_ms, simulate, without_tables
from ..scenario.load import load_scenario, with_seed
from ..scenario.schema import Scenario
from ..support.errors import InputError, held_warnings
from ..support.plugins import Code, blamed, find
from .idle_keys import noting_idle_keys

FIGURES = [name for name, metric in METRICS.items() if metric.compute and metric.in_studies]


def figures_of(scenario: Scenario, seed: int, metrics: Mapping[str, Code]) -> dict[str, Any]:
    """Run a scenario under its controller, and keep only its figures."""
    seeded = _with_a_fresh_controller(with_seed(scenario, seed))
    with noting_idle_keys() as idle:
        result = simulate(seeded) if metrics else without_tables(seeded)
    return {
        **{name: result.summary[name] for name in (*FIGURES, "users")},
        "decision_us": result.decision_us,
        "metrics": {name: _measure(result, name, code) for name, code in metrics.items()},
        "idle_keys": idle,
    }


def bound_of(scenario: Scenario, seed: int) -> dict[str, Any]:
    with noting_idle_keys():
        return {"delay_bound_ms": delay_bound_ms(with_seed(scenario, seed))}


def compile_kernels() -> None:
    """Once here, so that the workers find them cached."""
    tiny = {"blocks": 1, "channel": {"sr": {"doppler_hz": 1}}}
    with held_warnings():
        for controller in ("greedy", "round-robin"):
            without_tables(load_scenario(tiny | {"controller": controller}))


def _with_a_fresh_controller(scenario: Scenario) -> Scenario:
    """An object is copied, if it can be, so that no state carries over from run to run."""
    controller: Any = scenario.controller
    if not (isfunction(controller) or isinstance(controller, str | type)):
        with suppress(InputError):
            return scenario.model_copy(update={"controller": pickle.loads(pack(controller))})
    return scenario


def _measure(result: Result, name: str, code: Code) -> float | None:
    with blamed("Metric", name):
        value = find("metrics", code)(result)
        if value is None:
            return None
        if not hasattr(value, "__float__") or np.ndim(value):
            raise InputError(f"it returned a {type(value).__name__}; it must return one number.")
        return float(value) if math.isfinite(value) else None
