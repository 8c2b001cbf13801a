"""Agents as controllers, for `simulate`, `compare` and `--controller`."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import gymnasium

from ofdma_sim import Allocation, InputError, Observation
from ofdma_sim.control.observation import Controller
from ofdma_sim.support.plugins import find, is_reference

from .forms import Forms, Kind, Origin, origin_of
from .policies.policy import Policy
from .policies.policy_file import load_policy


def as_controller(agent: Any, env: gymnasium.Env | None = None) -> Controller:
    """A controller that shows an agent the environment's observation and decodes its action.

    Args:
        agent: a Stable-Baselines3 model or policy, which then acts deterministically, or a
            function from observation to action.
        env: an environment with the observation and the action that the agent expects. A model
            remembers its own, so only a function needs this.
    """
    is_model = hasattr(agent, "predict")
    if not (is_model or callable(agent)):
        raise InputError(f"agent must be a model or a function, not {agent!r:.60}.")
    if env is None and not is_model:
        raise InputError("A function needs its environment too: as_controller(function, env).")
    source = agent if env is None else env
    origin = origin_of(*(getattr(source, f"{x}_space", None) for x in ("observation", "action")))
    if origin is None:
        raise InputError(
            f"The spaces of {source!r:.60} are not those of an ofdma_envs environment. If a "
            "wrapper replaces them, do its work in a function of your own, and call "
            "as_controller(function, env.unwrapped)."
        )
    return _Model(agent, origin) if is_model else _Function(agent, origin.forms)


class _Function:
    def __init__(self, act: Callable[[Any], Any], forms: Forms) -> None:
        self._act, self._forms = act, forms

    def __call__(self, observation: Observation) -> Allocation:
        return self._forms.action.decode(
            self._act(self._forms.observation.encode(observation)), observation
        )


class _Model:
    """Keeps only the policy and the normaliser, which pickle. The model holds running envs."""

    def __init__(self, model: Any, origin: Origin) -> None:
        self._policy, self._origin = getattr(model, "policy", model), origin
        self._normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()
        self._memory = None  # of a recurrent policy

    def __call__(self, observation: Observation) -> Allocation:
        self._origin.check_size(observation)
        forms = self._origin.forms
        features = forms.observation.encode(observation)
        if self._normaliser is not None:
            features = self._normaliser.normalize_obs(features)
        memory = self._memory if observation.block else None
        action, self._memory = self._policy.predict(features, state=memory, deterministic=True)
        return forms.action.decode(action, observation)


def learned(observation: Observation) -> Allocation:
    """A network chooses the users, the modes and the pairs; powers are water-filled."""
    return _shipped("learned")(observation)


def learned_scheduler(observation: Observation) -> Allocation:
    """A network chooses the weights and the power; `solve` allocates."""
    return _shipped("learned-scheduler")(observation)


@cache
def _shipped(name: str) -> Policy:
    return load_policy(Path(__file__).with_name("policies") / f"{name}.npz")


def load_sb3(path: str) -> Controller:
    """For `sb3:model.zip`."""
    from .training.model_file import load_model_policy

    return as_controller(load_model_policy(path))


def load_allocator(reference: str) -> Controller:
    """For `allocator:file.py:function`."""
    return _load_function("allocation", reference)


def load_scheduler(reference: str) -> Controller:
    """For `scheduler:file.py:function`."""
    return _load_function("scheduling", reference)


def _load_function(kind: Kind, reference: str) -> Controller:
    if not is_reference(reference):
        raise InputError(f"'{reference}' names no function: write file.py:attr or module:attr.")
    return _Function(find("controllers", reference), Forms(kind))
