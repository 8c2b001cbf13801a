"""Agents as controllers, for `simulate`, `compare` and `--controller`."""

import inspect
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ofdma_sim import Allocation, Decision, Gains, InputError, Observation
from ofdma_sim.control.observation import Controller
from ofdma_sim.support.errors import warn
from ofdma_sim.support.plugins import find, is_reference

from .actions import Scores
from .env import BlockEnv
from .forms import Forms, Kind, Origin, origin_of
from .policies.policy import Policy
from .policies.policy_file import load_policy
from .tasks import QUEUES
from .wrappers import Replay, Wrappers, noted_wrappers


def as_controller(agent: Any, env: Any = None) -> Controller:
    """A controller that shows an agent the environment's observation and decodes its action.

    It does as the environment's wrappers do to observations, actions and masks, and warns of
    any wrapper that it cannot follow.

    Args:
        agent: a Stable-Baselines3 model or policy, which then acts deterministically, or a
            function from observation to action.
        env: the environment that the agent expects, with its wrappers or its `VecNormalize`. A
            function needs this, and so does a loaded model that was trained through wrappers.
    """
    is_model = hasattr(agent, "predict") or hasattr(getattr(agent, "policy", None), "predict")
    if not (is_model or callable(agent)):
        raise InputError(f"agent must be a model or a function, not {agent!r:.60}.")
    if env is None and not is_model:
        raise InputError("A function needs its environment too: as_controller(function, env).")
    wrappers = Wrappers(getattr(agent, "env", None) if env is None else env)
    if env is not None and hasattr(agent, "get_vec_normalize_env"):
        wrappers.add_normaliser(agent.get_vec_normalize_env())
    source = agent if wrappers.base is None else wrappers.base
    if (origin := origin_of(source)) is None:
        raise InputError(
            "The agent's spaces are not those of an ofdma_envs environment. If a wrapper replaces "
            "them, pass as env a single environment of this process that has that wrapper."
        )
    if lost := wrappers.lacking(agent, origin):
        warn(
            f"The agent is used to the wrapper {', '.join(lost)}, which its controller lacks, so "
            "it may not act as it did. as_controller(agent, env) follows each ObservationWrapper, "
            "ActionWrapper, ActionMasker and FrameStackObservation of env."
        )
    if is_model:
        return _Model(agent, origin, wrappers)
    return _Function(agent, origin.forms, wrappers.replay(masks=False))


class _Function:
    def __init__(self, act: Callable[[Any], Any], forms: Forms, replay: Replay) -> None:
        self._act, self._forms, self._replay = act, forms, replay

    def __call__(self, observation: Observation) -> Any:
        features = self._replay.observe(self._forms.observation.encode(observation), observation)
        return self._forms.action.decode(self._replay.act(self._act(features)), observation)


class _Model:
    """Keeps the policy and copies of the wrappers, which pickle. A model holds running envs."""

    def __init__(self, model: Any, origin: Origin, wrappers: Wrappers) -> None:
        self._policy, self._origin = getattr(model, "policy", model), origin
        self._masked = "action_masks" in inspect.signature(self._policy.predict).parameters
        self._replay = wrappers.replay(self._masked)
        self._memory = None  # of a recurrent policy
        masks_known = isinstance(wrappers.base, BlockEnv) or noted_wrappers(model) is not None
        if self._masked and not masks_known:
            warn(
                "The model takes action masks, and does not say which it was trained with. It gets "
                "the environment's own; for others, call as_controller(model, env)."
            )

    def __call__(self, observation: Observation) -> Any:
        self._origin.check_size(observation)
        forms, replay = self._origin.forms, self._replay
        features = replay.observe(forms.observation.encode(observation), observation)
        options: dict[str, Any] = {"state": self._memory if observation.block else None}
        if self._masked:
            masks = replay.masks()
            options["action_masks"] = forms.masks(observation) if masks is None else masks
        action, self._memory = self._policy.predict(features, deterministic=True, **options)
        return forms.action.decode(replay.act(action), observation)


def learned(observation: Observation) -> Allocation:
    """A network chooses the users, the modes and the pairs; powers are water-filled."""
    # It was trained on a shared budget, of which the relay's is one of three transmissions. A relay
    # that may spend less than that third is shown to it as one with weaker links.
    seen, limit = observation, observation.relay_limit
    if limit is not None and 3 * np.min(limit) < seen.power:
        gains, shares = seen.gains, np.minimum(3 * np.array(limit) / seen.power, 1)
        seen = replace(seen, gains=Gains(gains.sr, gains.su, gains.ru * shares[..., None, None]))
    return Scores().decode(_shipped("learned").action(seen), observation)


def learned_scheduler(observation: Observation) -> Allocation:
    """A network chooses the weights and the power; `solve` allocates."""
    return _shipped("learned-scheduler")(observation)


class _OfTask:
    """A shipped policy, with a memory of this run alone."""

    name: ClassVar[str]

    def __init__(self) -> None:
        self._policy = deepcopy(_shipped(self.name))


class LearnedQueues(_OfTask):
    """A network corrects the weights of `queue-aware` for where channels and queues are heading.

    It counts the bits of all queues alike, as the delay cost does, whatever their users' weights.
    """

    name = "learned-queues"

    def __call__(self, observation: Observation) -> Allocation:
        # Its corrections fit the rule as it was in training, whatever the scenario's keys say.
        trained = QUEUES.scenario.scheduler
        keys = {key: getattr(trained, key) for key in ("queue_exponent", "queue_scale_frames")}
        scheduler = observation.scheduler.model_copy(update=keys)
        full = np.isinf(observation.queue_bits)
        weights = np.where(full, observation.weights, observation.weights > 0)
        return self._policy(replace(observation, scheduler=scheduler, weights=weights))


class LinearQueues(LearnedQueues):
    """A linear rule corrects the weights of `queue-aware`, and counts all queued bits alike."""

    name = "linear-queues"


class LearnedLateCsi(_OfTask):
    """A network sets weights and back-offs from the acknowledgements and the predicted channel."""

    name = "learned-late-csi"

    def __call__(self, observation: Observation) -> Decision:
        if not observation.block and observation.adaptation != "goodput":
            warn(
                f'{self.name} is trained for inexact reports with link.adaptation = "goodput", '
                "as in the scenario predicted-csi. Elsewhere its back-offs may cost much of the "
                "rate."
            )
        return self._policy(observation)


class LinearLateCsi(LearnedLateCsi):
    """A linear rule sets weights and back-offs from acknowledgements and the predicted channel."""

    name = "linear-late-csi"


class LearnedDeadlines(_OfTask):
    """A network sets weights and back-offs from the deadlines, the load and the reports' error."""

    name = "learned-deadlines"

    def __call__(self, observation: Observation) -> Decision:
        return self._policy(observation)


class LinearDeadlines(LearnedDeadlines):
    """A linear rule sets weights and back-offs from deadlines, load and the reports' error."""

    name = "linear-deadlines"


learned_queues, learned_late_csi = LearnedQueues, LearnedLateCsi  # as installations name them


@cache
def _shipped(name: str) -> Policy:
    return load_policy(Path(__file__).with_name("policies") / f"{name}.npz")


def load_sb3(path: str) -> Controller:
    """For `sb3:model.zip`."""
    from .training.model_file import load_model

    return as_controller(load_model(path))


def _load_function(kind: Kind, reference: str) -> Controller:
    if not is_reference(reference):
        raise InputError(f"'{reference}' names no function: write file.py:attr or module:attr.")
    return _Function(find("controllers", reference), Forms(kind), Replay(None, []))


# For `allocator:file.py:function` and `scheduler:file.py:function`.
load_allocator = partial(_load_function, "allocation")
load_scheduler = partial(_load_function, "scheduling")
