"""The controllers and seeds of a comparison or a sweep, and the table of its runs."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import pandas as pd

from ..control.lookup import load_controller
from ..scenario.load import with_seed
from ..scenario.schema import Scenario
from ..support.errors import InputError
from ..support.limits import MAX_SWEEP_POINTS
from ..support.plugins import Code

Controllers = Code | Sequence[Code] | Mapping[str, Code]
Seeds = int | Sequence[int]


def labelled(controllers: Controllers) -> dict[str, Code]:
    """Controllers by the names under which they are shown. Each is checked to exist."""
    if isinstance(controllers, Mapping):
        named = {str(label): code for label, code in controllers.items()}
    else:
        alone = isinstance(controllers, str) or not isinstance(controllers, Iterable)
        codes: Any = [controllers] if alone else controllers
        named = {}
        for number, code in enumerate(codes, 1):
            label = (
                code if isinstance(code, str) else getattr(code, "__name__", type(code).__name__)
            )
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


def runs_table(
    points: Sequence[Mapping[str, Any]], data: Sequence[Mapping[str, Any]], figures: Sequence[str]
) -> pd.DataFrame:
    """A row per run: what it was, its figures, and the cause if it failed."""
    numbers = pd.DataFrame(data, columns=list(figures), dtype=float)
    errors = pd.Series([entry.get("error", "") for entry in data], name="error")
    return pd.concat([pd.DataFrame(points), numbers, errors], axis=1)
