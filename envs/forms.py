"""How an agent and the simulator understand each other: an observation form and an action form."""

import copy
from typing import Any, Literal, NamedTuple, Protocol

from gymnasium import Space

from ofdma_sim import Allocation, InputError, Observation, Scenario
from ofdma_sim.support.errors import suggest

from .actions import Choices, Scores, ScoresAndPowers, Weights
from .observations import Features

Kind = Literal["allocation", "scheduling"]

# The first of each is the default.
ACTIONS: dict[str, dict[str, Any]] = {
    "allocation": {
        "scores": Scores(),
        "scores-and-powers": ScoresAndPowers(),
        "choices": Choices(),
    },
    "scheduling": {"weights": Weights()},
}
_LABEL = "_ofdma_forms"


class ObservationForm(Protocol):
    def space(self, scenario: Scenario) -> Space: ...
    def encode(self, observation: Observation) -> Any: ...


class ActionForm(Protocol):
    def space(self, scenario: Scenario) -> Space: ...
    def decode(self, action: Any, observation: Observation) -> Allocation: ...


class Forms:
    """The forms that an environment's options name."""

    def __init__(
        self,
        kind: Kind,
        observation: ObservationForm | None = None,
        action: str | ActionForm | None = None,
    ) -> None:
        named = ACTIONS[kind]
        if action is None:
            action = next(iter(named))
        if isinstance(action, str) and action not in named:
            raise InputError(f"There is no {kind} action '{action}'. {suggest(action, named)}")
        self.kind, self._options = kind, (kind, observation, action)
        self.observation: ObservationForm = Features(wideband=kind == "scheduling")
        if observation is not None:
            self.observation = _with_methods("observation", observation, "encode")
        self.action: ActionForm = (
            named[action] if isinstance(action, str) else _with_methods("action", action, "decode")
        )
        self.built_in = observation is None and isinstance(action, str)
        self.action_name = action if isinstance(action, str) else type(action).__name__

    def spaces(self, scenario: Scenario) -> tuple[Space, Space]:
        """Both spaces, labelled. A saved model keeps its spaces, and so knows its forms."""
        label = (self._options, scenario.users.count, scenario.system.subcarriers)
        spaces = []
        for form in (self.observation, self.action):
            if not isinstance(space := form.space(scenario), Space):
                raise InputError(
                    f"{type(form).__name__}.space must return a Gymnasium space, not {space!r:.60}."
                )
            spaces.append(copy.deepcopy(space))
            setattr(spaces[-1], _LABEL, label)
        return spaces[0], spaces[1]


class Origin(NamedTuple):
    """The environment that a pair of spaces came from."""

    forms: Forms
    users: int
    subcarriers: int

    def check_size(self, observation: Observation) -> None:
        """For a network of fixed size. Scheduling does not show the subcarriers one by one."""
        users, subcarriers = observation.gains.su.shape
        any_band = self.forms.kind == "scheduling" and self.forms.built_in
        if users != self.users or not (any_band or subcarriers == self.subcarriers):
            raise InputError(
                f"The agent is for {self.users} users and {self.subcarriers} subcarriers, but the "
                f"scenario has {users} and {subcarriers}. Only a policy file of the shared network "
                "runs at any size."
            )


def origin_of(observation_space: object, action_space: object) -> Origin | None:
    """None if they are not ours, or a wrapper has replaced either."""
    if not (hasattr(observation_space, _LABEL) and hasattr(action_space, _LABEL)):
        return None
    options, users, subcarriers = getattr(action_space, _LABEL)
    return Origin(Forms(*options), users, subcarriers)


def _with_methods(option: str, form: Any, method: str) -> Any:
    if isinstance(form, type):
        raise InputError(f"{option} must be an instance: write {form.__name__}().")
    if not all(callable(getattr(form, name, None)) for name in ("space", method)):
        raise InputError(
            f"{option} must be an object with the methods `space` and `{method}`, not {form!r:.60}."
        )
    return form
