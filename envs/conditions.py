"""Scenario keys that are drawn anew for each episode, from its seed alone."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from ofdma_sim import InputError, Scenario, load_scenario
from ofdma_sim.model.checks import real_array
from ofdma_sim.support.errors import errors_about

Draw = Callable[[np.random.Generator], Any]
ConditionsLike = Mapping[str, Any] | Callable[[np.random.Generator], Mapping[str, Any]]

_STREAM = 0xC0D1  # apart from the streams of the simulation, which has the same seed


class RandomKeys:
    """From a range `(low, high)` or `{"choose": [...]}` for each key, or a function of an rng."""

    def __init__(self, scenario: Scenario, conditions: ConditionsLike | None) -> None:
        if not (conditions is None or callable(conditions) or isinstance(conditions, Mapping)):
            raise InputError(
                'conditions must be ranges such as {"system.power_db": (5, 25)}, or a function '
                f"from a random generator to overrides, not {conditions!r:.60}."
            )
        self._scenario = scenario
        self._own = conditions if callable(conditions) else None
        self._draws: dict[str, Draw] = {}
        if isinstance(conditions, Mapping):
            for key, given in conditions.items():
                with errors_about(f"conditions[{key!r}]"):
                    self._draws[key] = self._draw_for(key, given)

    def draw(self, seed: int) -> dict[str, Any]:
        if self._own is None and not self._draws:
            return {}
        rng = np.random.default_rng([_STREAM, seed])
        if self._own is None:
            return {key: draw(rng) for key, draw in self._draws.items()}
        if not isinstance(drawn := self._own(rng), Mapping):
            raise InputError(f"conditions must return a dict of overrides, not {drawn!r:.60}.")
        return dict(drawn)

    def episode(self, seed: int, overrides: Mapping[str, Any] | None = None) -> Scenario:
        """The scenario for a seed known to be valid. `overrides` replace what is drawn."""
        changed = self._changed(self.draw(seed) | dict(overrides or {}))
        return changed.model_copy(update={"seed": seed})

    def _changed(self, overrides: Mapping[str, Any]) -> Scenario:
        changed = load_scenario(self._scenario, overrides)
        for (key, before), (_, after) in zip(_sizes(self._scenario), _sizes(changed), strict=True):
            if before != after:
                raise InputError(
                    f"{key} is {before} in every episode of this environment, and cannot be "
                    f"{after} in one. Make another environment for that."
                )
        return changed

    def _draw_for(self, key: str, given: Any) -> Draw:
        if isinstance(given, Mapping) and list(given) == ["choose"] and _is_list(given["choose"]):
            values = list(given["choose"])
            for value in values:
                self._changed({key: value})
            return partial(_one_of, values)
        if not (_is_list(given) and len(given) == 2):
            raise InputError(f'must be (low, high) or {{"choose": [...]}}, not {given!r:.60}.')
        low, high = real_array("the range", given)
        if not np.all(low <= high):
            raise InputError(f"the range {given!r:.60} must go from low to high.")
        for end in given:
            self._changed({key: end})
        whole = all(isinstance(end, Integral) for end in given) and self._counts(key, low)
        return partial(_between, low, high, whole)

    def _counts(self, key: str, low: float) -> bool:
        """Whether the key takes whole numbers only."""
        try:
            self._changed({key: low + 1e-3})
        except InputError:
            return True
        return False


def _one_of(values: list[Any], rng: np.random.Generator) -> Any:
    return values[rng.integers(len(values))]


def _between(low: Any, high: Any, whole: bool, rng: np.random.Generator) -> Any:
    if whole:
        return int(rng.integers(int(low), int(high), endpoint=True))
    return np.asarray(rng.uniform(low, high)).tolist()


def _is_list(item: object) -> bool:
    return isinstance(item, Sequence | np.ndarray) and not isinstance(item, str) and len(item) > 0


def _sizes(scenario: Scenario) -> Iterator[tuple[str, int]]:
    """What the spaces and `spec.max_episode_steps` rest on."""
    yield "blocks", scenario.blocks
    yield "users.count", scenario.users.count
    yield "relay.count", scenario.relay.count
    yield "system.subcarriers", scenario.system.subcarriers
