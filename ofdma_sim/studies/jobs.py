"""What a study's workers do, and how the code and the traces that they need travel to them."""

import math
import pickle
import sys
from collections.abc import Mapping
from contextlib import suppress
from inspect import isfunction
from typing import Any

import cloudpickle
import numpy as np

from ..control.lookup import load_controller
from ..parallel.jobs import pack
from ..results.hindsight import bound_figures
from ..results.metrics import METRICS
from ..results.result import Result
from ..results.simulate import simulate, without_tables
from ..results.store import with_trace
from ..scenario.advice import noting_idle_keys
from ..scenario.keys import as_data, rewrite_code, rewrite_paths
from ..scenario.load import with_seed
from ..scenario.replay import trace_of, traffic_files
from ..scenario.schema import Scenario
from ..support.errors import InputError
from ..support.plugins import Code, blamed, find, folded_name, is_reference
from ..traces.trace import digest_of
from .fingerprint import digest, fingerprint, is_users_module

FIGURES = [name for name, metric in METRICS.items() if metric.compute and metric.in_studies]


def figures_of(scenario: Scenario, seed: int, metrics: Mapping[str, Code]) -> dict[str, Any]:
    """Run a scenario under its controller, and keep only its figures."""
    seeded = _with_a_fresh_controller(with_seed(scenario, seed))
    with noting_idle_keys() as idle:
        result = simulate(seeded) if metrics else without_tables(seeded)
    return {
        **{name: result.summary[name] for name in (*FIGURES, "users", "relays")},
        "decision_us": result.decision_us,
        "metrics": {name: _measure(result, name, code) for name, code in metrics.items()},
        "idle_keys": idle,
    }


def bound_of(scenario: Scenario, seed: int) -> dict[str, Any]:
    with noting_idle_keys():
        return bound_figures(with_seed(scenario, seed))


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


class Loader:
    """Loads each piece of code and each trace once. `remote` workers share no disk with us."""

    def __init__(self, remote: bool) -> None:
        self._remote = remote
        self._code: dict[tuple[str, Any], Any] = {}
        self._fingerprints: dict[int, str] = {}
        self._trace_digests: dict[Any, str] = {}
        self.traces: dict[Any, Any] = {}
        """The channels and packets that jobs hold, to be sent to each worker once."""

    def portable(self, scenario: Scenario) -> Scenario:
        """The scenario with callables in place of references to code."""
        loaded = rewrite_code(as_data(scenario), lambda kind, _, code: self.load(kind, code))
        if self._remote and (files := traffic_files(scenario)):
            self.traces |= files
            loaded = rewrite_paths(loaded, ("traffic.file",), lambda _, path: files.get(path, path))
        scenario = Scenario.model_validate(loaded)
        given = scenario.channel.trace
        if given is None or (isinstance(given, str) and not self._remote):
            return scenario
        if (source := (given, scenario.channel.trace_axes)) not in self.traces:
            self.traces[source] = trace_of(scenario)
        return with_trace(scenario, self.traces[source])

    def load(self, kind: str, code: Code) -> Code:
        """The callable, unless `code` is the name of an installed one."""
        if isinstance(code, str) and not is_reference(code):
            return code
        name = kind, code if isinstance(code, str) else id(code)
        if name not in self._code:
            found = load_controller(code) if kind == "controllers" else find(kind, code)
            module = sys.modules.get(getattr(getattr(found, "func", found), "__module__", ""))
            if self._remote and module and is_users_module(module.__name__):
                cloudpickle.register_pickle_by_value(module)
            self._code[name] = found
        return self._code[name]

    def code_digest(self, kind: str, code: Code) -> str:
        if isinstance(found := self.load(kind, code), str):
            return folded_name(found)
        if id(found) not in self._fingerprints:
            self._fingerprints[id(found)] = fingerprint(code, found)
        return self._fingerprints[id(found)]

    def models_digest(self, scenario: Scenario) -> str:
        """Of the scenario's scripts and models."""
        digests = []

        def note(kind: str, key: str, code: Code) -> Code:
            if kind != "controllers" and (callable(code) or is_reference(code)):
                digests.append(self.code_digest(kind, code))
            return code

        rewrite_code(as_data(scenario), note)
        return digest("".join(digests))

    def trace_digest(self, scenario: Scenario) -> str:
        source = scenario.channel.trace, scenario.channel.trace_axes
        if source not in self._trace_digests:
            trace = self.traces.get(source) or trace_of(scenario)
            self._trace_digests[source] = "" if trace is None else digest_of(trace)
        return self._trace_digests[source]
