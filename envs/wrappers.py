"""What stood between an agent and its environment, so that a controller can do the same."""

import inspect
import io
import pickle
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import cloudpickle
from gymnasium import ActionWrapper, Env, ObservationWrapper, Space, Wrapper
from gymnasium.vector import AsyncVectorEnv, VectorWrapper
from gymnasium.wrappers import FrameStackObservation, NormalizeObservation

from ofdma_sim import InputError, Observation
from ofdma_sim.support.errors import describe, warn

from .forms import Origin

_NOTE = "_ofdma_wrappers"  # an attribute of the action space, which a model's file keeps
_NORMALISER = "VecNormalize"
_FOLLOWED = ObservationWrapper, ActionWrapper, FrameStackObservation
# These change neither observations nor actions. By name, as most are of optional packages.
_HARMLESS = frozenset(
    """
    Autoreset DataCollector DictInfoToList HumanRendering Monitor NormalizeReward OrderEnforcing
    PassiveEnvChecker RecordEpisodeStatistics RecordVideo RenderCollection RewardWrapper TimeLimit
    VecCheckNan VecMonitor VectorRewardWrapper VecVideoRecorder
    """.split()  # noqa: SIM905
)
_LOAD_WITH_WRAPPERS = (
    "A model's file does not hold that. Load the model with its wrappers, as in "
    'PPO.load("model.zip", VecNormalize.load("statistics.pkl", envs)), and use as_controller.'
)


class Wrappers:
    """Those of an environment or of a vector of them, or none for None."""

    def __init__(self, env: Any) -> None:
        *layers, base = _layers(env)
        self.base = base
        """The environment itself, or a vector whose environments are in other processes."""
        for layer, inner in pairwise([*layers, base]):
            _refuse_if_hopeless(layer, inner)
        if isinstance(base, AsyncVectorEnv):
            raise InputError(
                "The environments of an AsyncVectorEnv are in other processes. Give as_controller "
                "a single one from gymnasium.make, with the same options and wrappers."
            )
        layers = [layer for layer in layers if _matters(layer)]
        self.followed = [_name(layer) for layer in layers if _can_follow(layer)]
        self._lost = [_name(layer) for layer in layers if not _can_follow(layer)]
        if hasattr(base, "env_is_wrapped") and not base.closed:
            self._lost += [kind.__name__ for kind in _FOLLOWED if base.env_is_wrapped(kind, 0)[0]]
        self._normalisers = [layer for layer in layers[::-1] if _name(layer) == _NORMALISER]
        self._chain: list[Any] = [layer for layer in _layers(env) if isinstance(layer, Env)]

    def add_normaliser(self, normaliser: Any) -> None:
        """A model's own `VecNormalize`, unless the environment has brought one."""
        if normaliser is not None and _matters(normaliser) and not self._normalisers:
            self._normalisers.append(normaliser)
            self.followed.append(_NORMALISER)

    def lacking(self, agent: Any, origin: Origin) -> list[str]:
        """The wrappers that the agent is used to, and that its controller will not follow.

        Raises:
            InputError: it is certain that the agent was trained on other observations.
        """
        noted = noted_wrappers(agent)
        lacking = sorted({*(noted or ()), *self._lost} - {*self.followed})
        if _NORMALISER in lacking:
            raise _trained_on(_NORMALISER)
        if hasattr(agent, "policy") and not (lacking or self.followed):
            _check_last_observation(vars(agent), origin, vouched=noted is not None)
        return lacking

    def replay(self, masks: bool) -> "Replay":
        """A copy of them as they are now, without the episode that is under way."""
        instead = {id(x): x.env for x in self._chain[:-1] if not (_matters(x) and _can_follow(x))}
        if not (hasattr(self.base, "blank") and (masks or len(instead) < len(self._chain) - 1)):
            return Replay(None, self._normalisers)
        stream = io.BytesIO()
        try:
            _Substituting(stream, instead | {id(self.base): self.base.blank()}).dump(self._chain[0])
        except Exception as error:
            raise InputError(f"The wrappers cannot be copied: {describe(error)}") from error
        return Replay(stream.getvalue(), self._normalisers)


class Replay:
    """Passes a controller's observations and actions through copies of an agent's wrappers."""

    def __init__(self, pickled: bytes | None, normalisers: list[Any]) -> None:
        self._pickled, self._normalisers = pickled, normalisers
        self._env: Any = None
        self._acting: list[ActionWrapper] = []
        self._last_action: Any = None

    def observe(self, features: Any, observation: Observation) -> Any:
        if self._pickled is not None:
            if self._env is None or not observation.block:
                features = self._start(pickle.loads(self._pickled), features, observation)
            else:
                self._feed.show(features, observation)
                features = self._env.step(self._last_action)[0]
        for normaliser in self._normalisers:
            features = normaliser.normalize_obs(features)
        return features

    def masks(self) -> Any:
        """None where there is no environment to ask."""
        return self._env and self._masking.get_wrapper_attr("action_masks")()

    def act(self, action: Any) -> Any:
        self._last_action = action
        for layer in self._acting:
            action = layer.action(action)
        return action

    def _start(self, env: Env, features: Any, observation: Observation) -> Any:
        *layers, base = _layers(Wrapper(env))
        self._env, self._masking = layers[0], env
        self._feed = layers[-1].env = _Feed(base)
        self._feed.show(features, observation)
        for layer in layers:
            if isinstance(layer, NormalizeObservation):
                layer.update_running_mean = False
        features = self._env.reset()[0]
        # An action is needed at once, and `step` comes a block later, so it goes round these.
        self._acting = [layer for layer in layers if isinstance(layer, ActionWrapper)]
        for outer, layer in reversed(list(pairwise(layers))):
            if layer in self._acting:
                outer.env = layer.env
        return features


class _Feed(Wrapper):
    """The innermost wrapper, which answers with a controller's run in place of an episode."""

    env: Any  # a `BlockEnv.blank`

    def show(self, features: Any, observation: Observation) -> None:
        self._features, self.env.shown, self.np_random = features, observation, observation.rng

    def reset(self, **_: Any) -> tuple[Any, dict[str, Any]]:
        return self._features, {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        return self._features, 0.0, False, False, {}


class _Substituting(cloudpickle.Pickler):
    """Pickles other objects in the place of some, wherever those are referred to."""

    def __init__(self, stream: io.BytesIO, instead: dict[int, Env]) -> None:
        super().__init__(stream)
        self._instead = instead

    def reducer_override(self, item: object) -> Any:
        if id(item) in self._instead:
            return _same, (self._instead[id(item)],)
        return super().reducer_override(item)


def _same(item: object) -> object:
    return item


def note_wrappers(action_space: Space) -> None:
    """Add to the space's list the wrappers that matter, among those whose `reset` is under way.

    Only the call stack tells an environment its wrappers. Without the list, a model's file would
    run in silence without one that keeps the spaces and the scale, such as `DelayObservation`.
    """
    names, frame = set(getattr(action_space, _NOTE, ())), inspect.currentframe()
    while frame := frame and frame.f_back:
        caller = frame.f_locals.get("self") if frame.f_code.co_name == "reset" else None
        if (isinstance(caller, Wrapper) or "VecEnvWrapper" in _classes(caller)) and _matters(
            caller
        ):
            names.add(_name(caller))
    setattr(action_space, _NOTE, sorted(names))


def noted_wrappers(agent: Any) -> list[str] | None:
    """Those that its environment was reset through. None if that was in another process."""
    return getattr(getattr(agent, "action_space", None), _NOTE, None)


def _check_last_observation(saved: dict[str, Any], origin: Origin, vouched: bool) -> None:
    """Stable-Baselines3 keeps the last one that it trained on, also in a model's file."""
    last, forms = saved.get("_last_obs"), origin.forms
    had_normaliser = saved.get("_last_original_obs") is not None
    normaliser_gone = had_normaliser and not saved.get("_vec_normalize_env")
    if last is not None and not forms.own_observation:
        if not forms.features.could_be(last, origin.rows):
            raise _trained_on(_NORMALISER if normaliser_gone else "a wrapper")
    elif normaliser_gone and not vouched:
        warn(
            f"The model was trained under {_NORMALISER}, maybe of its observations. "
            + _LOAD_WITH_WRAPPERS
        )


def _trained_on(wrapper: str) -> InputError:
    return InputError(
        f"The model was trained on observations from {wrapper}. {_LOAD_WITH_WRAPPERS}"
    )


def _refuse_if_hopeless(layer: Any, inner: Any) -> None:
    if not _matters(layer) or _can_follow(layer):
        return
    if isinstance(layer, VectorWrapper):
        raise InputError(
            f"A controller cannot follow the vector wrapper {_name(layer)}. Give as_controller a "
            "single environment in the like wrapper from gymnasium.wrappers, with any running "
            "statistics copied, as in single.obs_rms = envs.obs_rms."
        )
    if any(getattr(layer, x) != getattr(inner, x) for x in ("observation_space", "action_space")):
        raise InputError(
            f"The wrapper {_name(layer)} replaces the spaces, and a controller cannot do as it "
            "does. Use Gymnasium's FrameStackObservation, or an ObservationWrapper or "
            "ActionWrapper."
        )


def _layers(env: Any) -> Iterator[Any]:
    """From the outermost wrapper in. Of a vector in this process, the first environment's."""
    if isinstance(env, Wrapper | VectorWrapper):
        yield from (env, *_layers(env.env))
    elif "VecEnvWrapper" in _classes(env):
        yield from (env, *_layers(env.venv))
    else:
        yield from _layers(env.envs[0]) if hasattr(env, "envs") else [env]


def _classes(layer: object) -> set[str]:
    return {kind.__name__ for kind in type(layer).__mro__}


def _name(layer: object) -> str:
    return _NORMALISER if _NORMALISER in _classes(layer) else type(layer).__name__


def _matters(layer: Any) -> bool:
    if _name(layer) == _NORMALISER:
        return bool(layer.norm_obs)
    return not _classes(layer) & _HARMLESS and (
        not _passes_on(layer) or hasattr(layer, "action_masks")
    )


def _passes_on(layer: object) -> bool:
    plain = VectorWrapper if isinstance(layer, VectorWrapper) else Wrapper
    return all(getattr(type(layer), name) is getattr(plain, name) for name in ("reset", "step"))


def _can_follow(layer: object) -> bool:
    return isinstance(layer, _FOLLOWED) or _name(layer) == _NORMALISER or _passes_on(layer)
