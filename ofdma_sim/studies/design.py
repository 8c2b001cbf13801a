"""The controllers, seeds and metrics of a comparison or a sweep."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

from ..control.lookup import load_controller
from ..results.metrics import METRICS
from ..scenario.load import with_seed
from ..scenario.schema import Scenario
from ..support.errors import InputError
from ..support.limits import MAX_SWEEP_POINTS
from ..support.plugins import Code, find
from .statistics import DIFFERENCE, INTERVAL

Controllers = Code | Sequence[Code] | Mapping[str, Code]
Metrics = Controllers
Seeds = int | Sequence[int]

_OTHER_COLUMNS = "controller", "seed", "seeds", "error"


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


def seed_list(seeds: Seeds, scenario: Scenario, runs_each: int) -> list[int]:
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


def named_metrics(metrics: Metrics | None, varied: Iterable[str]) -> dict[str, Code]:
    """The user's own figures by the names of their columns."""
    if isinstance(metrics, Mapping):
        named = [(str(name), code) for name, code in metrics.items()]
    else:
        codes = [] if metrics is None else _listed(metrics)
        named = [(_label(code).rpartition(":")[2], code) for code in codes]
    taken = {*METRICS, *varied, *_OTHER_COLUMNS}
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
