"""How an agent and the simulator understand each other: an observation form and an action form."""

import copy
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Protocol

from gymnasium import Space

from ofdma_sim import InputError, Observation, Scenario
from ofdma_sim.model.gains import layout_of
from ofdma_sim.model.links import LinkRows, link_rows
from ofdma_sim.scenario.schema import rows_in
from ofdma_sim.support.errors import suggest

from .actions import Choices, Scores, ScoresAndPowers
from .observations import Features, NamedFeatures
from .scheduling import (
    CappedWeights,
    CappedWeightsAndBackoff,
    Corrections,
    Weights,
    WeightsAndBackoff,
)

Kind = Literal["allocation", "scheduling"]

# The first of each is the default.
ACTIONS: dict[str, dict[str, Any]] = {
    "allocation": {
        "scores": Scores(),
        "scores-and-powers": ScoresAndPowers(),
        "choices": Choices(),
    },
    "scheduling": {
        "weights": Weights(),
        "capped-weights": CappedWeights(),
        "corrections": Corrections(),
        "weights-and-backoff": WeightsAndBackoff(),
        "capped-weights-and-backoff": CappedWeightsAndBackoff(),
    },
}
_OBSERVATIONS = ("flat", "dict")
# An attribute of both spaces, which a model's file keeps. Their shapes would not do: "corrections"
# and "capped-weights" have the same, and a model run with the wrong one would give no sign of it.
_LABEL = "_ofdma_forms"
_ANY_SIZE = "Only a policy file of the shared or the per-user network runs at any size."


class ObservationForm(Protocol):
    def space(self, scenario: Scenario) -> Space: ...
    def encode(self, observation: Observation, /) -> Any: ...


class ActionForm(Protocol):
    def space(self, scenario: Scenario) -> Space: ...
    def decode(self, action: Any, observation: Observation, /) -> Any: ...


class Forms:
    """The forms that an environment's options name."""

    def __init__(
        self,
        kind: Kind,
        observation: str | ObservationForm | None = None,
        action: str | ActionForm | None = None,
        extras: Sequence[str] = (),
    ) -> None:
        named = ACTIONS[kind]
        if action is None:
            action = next(iter(named))
        if isinstance(action, str) and action not in named:
            raise InputError(f"There is no {kind} action '{action}'. {suggest(action, named)}")
        if isinstance(observation, str) and observation not in _OBSERVATIONS:
            hint = suggest(observation, _OBSERVATIONS)
            raise InputError(f"There is no observation '{observation}'. {hint}")
        self.features = Features(kind == "scheduling", extras)
        self.kind, self._options = kind, (kind, observation, action, self.features.extras)
        self.observation: ObservationForm = self.features
        if observation == "dict":
            self.observation = NamedFeatures(self.features)
        elif observation not in (None, "flat"):
            self.observation = _with_methods("observation", observation, "encode")
            if extras:
                raise InputError("extras add to a built-in observation, not to one of your own.")
        self.action: ActionForm = (
            named[action] if isinstance(action, str) else _with_methods("action", action, "decode")
        )
        self.own_observation = not isinstance(observation, str | None)
        self.built_in = self.observation is self.features and isinstance(action, str)
        self.action_name = action if isinstance(action, str) else type(action).__name__

    def spaces(self, scenario: Scenario) -> tuple[Space, Space]:
        """Both spaces, labelled."""
        rows = rows_in(scenario)
        label = (self._options, rows.users, rows.subcarriers, rows.relays)
        spaces = []
        for form in (self.observation, self.action):
            if not isinstance(space := form.space(scenario), Space):
                raise InputError(
                    f"{type(form).__name__}.space must return a Gymnasium space, not {space!r:.60}."
                )
            spaces.append(copy.deepcopy(space))
            setattr(spaces[-1], _LABEL, label)
        return spaces[0], spaces[1]

    def masks(self, observation: Observation) -> Any:
        if not hasattr(self.action, "masks"):
            raise InputError(
                f"The action '{self.action_name}' has no masks. They are for 'choices', or "
                "for one of your own with a method masks(observation)."
            )
        return self.action.masks(observation)


class Origin(NamedTuple):
    """The environment that a pair of spaces came from."""

    forms: Forms
    rows: LinkRows

    def check_size(self, observation: Observation) -> None:
        """For a network of fixed size. Scheduling does not show the subcarriers one by one."""
        forms, own, given = self.forms, self.rows, layout_of(observation.gains)
        any_band = forms.kind == "scheduling" and forms.built_in and not forms.features.has_report
        if given.users != own.users or not (any_band or given.subcarriers == own.subcarriers):
            raise InputError(
                f"The agent is for {own.users} users and {own.subcarriers} subcarriers, but the "
                f"scenario has {given.users} and {given.subcarriers}. {_ANY_SIZE}"
            )
        if given.relays != own.relays:
            raise InputError(
                f"The agent is for relay.count = {own.relays}, but the scenario has "
                f"{given.relays}. {_ANY_SIZE}"
            )


def origin_of(holder: object) -> Origin | None:
    """From the spaces of an environment or a model. None if they are not ours, or were replaced."""
    spaces = [getattr(holder, name, None) for name in ("observation_space", "action_space")]
    if not all(hasattr(space, _LABEL) for space in spaces):
        return None
    options, *sizes = getattr(spaces[1], _LABEL)  # without the relays in older files
    return Origin(Forms(*options), link_rows(*sizes))


def _with_methods(option: str, form: Any, method: str) -> Any:
    if isinstance(form, type):
        raise InputError(f"{option} must be an instance: write {form.__name__}().")
    if not all(callable(getattr(form, name, None)) for name in ("space", method)):
        raise InputError(
            f"{option} must be an object with the methods `space` and `{method}`, not {form!r:.60}."
        )
    return form
