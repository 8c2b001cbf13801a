"""What stood between an agent and its environment, so that a controller can do the same."""

import inspect
import io
import pickle
from collections.abc import Iterator
from functools import partial
from typing import Any

import cloudpickle
import gymnasium
from gymnasium import ActionWrapper, ObservationWrapper, Wrapper
from gymnasium.wrappers import FrameStackObservation, NormalizeObservation

from ofdma_sim import InputError, Observation
from ofdma_sim.support.errors import describe

NORMALISER = "VecNormalize"
# These change neither observations nor actions. By name, as most are of optional packages.
_HARMLESS = frozenset(
    """
    Autoreset DataCollector HumanRendering Monitor NormalizeReward OrderEnforcing PassiveEnvChecker
    RecordEpisodeStatistics RecordVideo RenderCollection RewardWrapper TimeLimit
    VecCheckNan VecMonitor VecVideoRecorder
    """.split()  # noqa: SIM905
)


def callers() -> Iterator[str]:
    """The wrappers that matter among those whose `reset` is under way.

    An environment has no other way to know them, and a saved model knows only what it says.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        caller = frame.f_locals.get("self") if frame.f_code.co_name == "reset" else None
        if (isinstance(caller, Wrapper) or _wraps_vector(caller)) and _matters(caller):
            yield _name(caller)


class Wrappers:
    """Those of an environment, or of Stable-Baselines3's vector of them, which may be None."""

    def __init__(self, env: Any) -> None:
        layers = list(_layers(env))
        self.base = layers.pop()
        """The environment itself, or a vector whose environments are in other processes."""
        self.followed = [_name(layer) for layer in layers if _is_followed(layer)]
        lost = [layer for layer in layers if _matters(layer) and not _can_follow(layer)]
        self.lost = [_name(layer) for layer in lost]
        for layer in lost:
            spaces = [(x.observation_space, x.action_space) for x in (layer, _inner(layer))]
            if spaces[0] != spaces[1]:
                raise InputError(
                    f"The wrapper {_name(layer)} replaces the spaces, and a controller cannot do "
                    "as it does. Use Gymnasium's FrameStackObservation, or an ObservationWrapper "
                    "or ActionWrapper."
                )
        self._normalisers = [x for x in layers[::-1] if _name(x) == NORMALISER and _matters(x)]
        self._wrappers = [layer for layer in layers if isinstance(layer, Wrapper)]

    def add_normaliser(self, normaliser: Any) -> None:
        """A model's own `VecNormalize`, unless the environment has brought one."""
        if normaliser is not None and _matters(normaliser) and not self._normalisers:
            self._normalisers.append(normaliser)
            self.followed.append(NORMALISER)

    def replay(self, masks: bool) -> "Replay":
        """A copy of them as they are now, without the episode that is under way."""
        needed = masks or any(map(_is_followed, self._wrappers))
        if not (needed and hasattr(self.base, "_stand_in")):
            return Replay(None, self._normalisers)
        instead = {id(x): x.env for x in self._wrappers if not _is_followed(x)}
        instead[id(self.base)] = self.base._stand_in()
        stream = io.BytesIO()
        try:
            _Substituting(stream, instead).dump([*self._wrappers, self.base][0])
        except Exception as error:
            raise InputError(f"The wrappers cannot be copied: {describe(error)}") from error
        return Replay(stream.getvalue(), self._normalisers)


class Replay:
    """Passes a controller's observations and actions through copies of an agent's wrappers."""

    def __init__(self, pickled: bytes | None, normalisers: list[Any]) -> None:
        self._pickled, self._normalisers = pickled, normalisers
        self._env: Any = None
        self._actions: list[Any] = []
        self._last_action: Any = None

    def observe(self, features: Any, observation: Observation) -> Any:
        if self._pickled is not None:
            first = self._env is None or not observation.block
            if first:
                self._start(self._pickled)
            self._env.unwrapped._show(observation, features)
            features = (self._env.reset() if first else self._env.step(self._last_action))[0]
        for normaliser in self._normalisers:
            features = normaliser.normalize_obs(features)
        return features

    def masks(self) -> Any:
        """None where there is no environment to ask."""
        return self._env and self._env.get_wrapper_attr("action_masks")()

    def act(self, action: Any) -> Any:
        self._last_action = action
        for transform in self._actions:
            action = transform(action)
        return action

    def _start(self, pickled: bytes) -> None:
        self._env, self._actions = pickle.loads(pickled), []
        for layer in list(_layers(self._env))[::-1]:
            if isinstance(layer, NormalizeObservation):
                layer.update_running_mean = False
            if isinstance(layer, ActionWrapper):  # it acts at once; `step` comes a block later
                self._actions.insert(0, layer.action)
                layer.step = partial(Wrapper.step, layer)  # type: ignore[method-assign]


class _Substituting(cloudpickle.Pickler):
    """Pickles other objects in the place of some, wherever those are referred to."""

    def __init__(self, stream: io.BytesIO, instead: dict[int, gymnasium.Env]) -> None:
        super().__init__(stream)
        self._instead = instead

    def reducer_override(self, item: object) -> Any:
        if id(item) in self._instead:
            return _same, (self._instead[id(item)],)
        return super().reducer_override(item)


def _same(item: object) -> object:
    return item


def _layers(env: Any) -> Iterator[Any]:
    """From the outermost wrapper in. Of a vector in this process, the first environment's."""
    while isinstance(env, Wrapper) or _wraps_vector(env) or hasattr(env, "envs"):
        if isinstance(env, Wrapper) or _wraps_vector(env):
            yield env
            env = _inner(env)
        else:
            env = env.envs[0]
    yield env


def _inner(layer: Any) -> Any:
    return layer.env if isinstance(layer, Wrapper) else layer.venv


def _wraps_vector(layer: object) -> bool:
    return "VecEnvWrapper" in _classes(layer)


def _classes(layer: object) -> set[str]:
    return {kind.__name__ for kind in type(layer).__mro__}


def _name(layer: object) -> str:
    return NORMALISER if NORMALISER in _classes(layer) else type(layer).__name__


def _matters(layer: Any) -> bool:
    if _name(layer) == NORMALISER:
        return bool(layer.norm_obs)
    return not _classes(layer) & _HARMLESS and (
        not _passes_on(layer) or hasattr(layer, "action_masks")
    )


def _passes_on(layer: object) -> bool:
    return all(getattr(type(layer), name) is getattr(Wrapper, name) for name in ("reset", "step"))


def _can_follow(layer: object) -> bool:
    known = ObservationWrapper | ActionWrapper | FrameStackObservation
    return isinstance(layer, known) or _name(layer) == NORMALISER or _passes_on(layer)


def _is_followed(layer: object) -> bool:
    return _matters(layer) and _can_follow(layer)
