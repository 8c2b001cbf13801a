"""The points of a sweep: every combination of the varied keys' values."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from ..scenario.advice import NoEffectWarning, noting_idle_keys, warn_if_always_idle
from ..scenario.keys import flatten, storable
from ..scenario.load import load_scenario
from ..scenario.schema import Scenario
from ..support.errors import InputError, held_warnings, warn
from ..traces.trace import Trace, digest_of

Grid = Mapping[str, Sequence[Any]]

_MAX_ERRORS = 20


class Point(NamedTuple):
    scenario: Scenario
    cells: Mapping[str, Any] = {}
    """The varied keys' values, as the tables show them."""
    name: str = ""
    """The same for the same values in any grid."""


def checked_grid(vary: Grid) -> dict[str, Any]:
    if not isinstance(vary, Mapping):
        raise InputError(f'vary must be like {{"system.power_db": [0, 10]}}, not {vary!r}.')
    for key, values in vary.items():
        alone = isinstance(values, str | Mapping | Trace) or not hasattr(values, "__len__")
        if alone or not len(values):
            raise InputError(f"vary: {key} needs a list of values, not {values!r}.")
    return dict(vary)


def load_base(load: Callable[[], Scenario]) -> Scenario:
    """The scenario to be varied. Its warnings may hold at no point, so they are left to the points.

    Only those pass that a point would not repeat, as they came from reading a file.
    """
    with held_warnings() as at_first:
        base = load()
    with held_warnings() as repeated:
        if at_first:
            load_scenario(base, {"seed": base.seed})
    for caution in at_first:
        if caution not in repeated and caution.category is not NoEffectWarning:
            warn(*caution)
    return base


def points_of(base: Scenario, grid: Grid) -> list[Point]:
    """All are checked, and warn, before any runs."""
    grid = {key: flatten({key: list(values)})[key] for key, values in grid.items()}
    for key, values in grid.items():
        if len({point_name({key: value}) for value in values}) < len(values):
            raise InputError(f"vary: {key} holds a value twice.")
    points, idle, errors = [], [], dict[str, None]()
    all_cells = product(*map(_cells, grid.values()))
    for values, cells in zip(product(*grid.values()), all_cells, strict=True):
        changes = dict(zip(grid, values, strict=True))
        try:
            with noting_idle_keys() as reasons:
                scenario = load_scenario(base, {"seed": base.seed} | changes)
        except InputError as error:
            errors[str(error)] = None
            if len(errors) == _MAX_ERRORS:
                break
        else:
            points.append(Point(scenario, dict(zip(grid, cells, strict=True)), point_name(changes)))
            idle.append(reasons)
    if errors:
        raise InputError("\n".join(errors))
    warn_if_always_idle(idle)
    return points


def point_name(values: Mapping[str, Any]) -> str:
    """Neither the keys' order counts, nor whether 10 is written as 10.0."""
    text = json.dumps({key: _plain(value) for key, value in values.items()})
    return json.dumps(json.loads(text, parse_int=float), sort_keys=True)


def _plain(value: Any) -> Any:
    return f"<Trace {digest_of(value)[:8]}>" if isinstance(value, Trace) else storable(value)


def _cells(values: Iterable[Any]) -> list[Any]:
    """One key's values as a column: numbers if all are, otherwise text."""
    plain = [_plain(value) for value in values]
    if {type(value) for value in plain} in ({int}, {float}, {int, float}, {bool}):
        return plain
    return [value if isinstance(value, str) else json.dumps(value) for value in plain]
