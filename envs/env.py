"""The two environments: small loops around `Simulation`, in which a step is a coherence block."""

import copy
import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, cast

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, NDArray

from ofdma_sim import (
    Allocation,
    InputError,
    Observation,
    Outcome,
    Scenario,
    Simulation,
    load_scenario,
)
from ofdma_sim.control.observation import constraints_of
from ofdma_sim.model.checks import checked_weights
from ofdma_sim.model.feasibility import violation
from ofdma_sim.model.gains import layout_of
from ofdma_sim.scenario.advice import seeds_can_differ
from ofdma_sim.scenario.load import ScenarioLike, with_seed
from ofdma_sim.scenario.schema import MAX_SEED
from ofdma_sim.support.errors import suggest, warn

from .conditions import ConditionsLike, RandomKeys
from .forms import ActionForm, Forms, Kind, ObservationForm
from .rewards import Reward, RewardLike
from .scheduling import weights_behind
from .wrappers import note_wrappers

if TYPE_CHECKING:
    from .render import Renderer

Init = TypeVar("Init", bound=Callable[..., None])

FIRST_TRAINING_SEED = 2**32  # episodes drawn at random never meet the seeds of a comparison


def takes_config(init: Init) -> Init:
    """Let a constructor take its options as one dict too, and name an option that it lacks."""
    names = list(inspect.signature(init).parameters)[1:]

    @functools.wraps(init)
    def checked(self: object, *arguments: Any, **options: Any) -> None:
        if len(arguments) == 1 and _is_config(arguments[0]):
            options, arguments = {**arguments[0], **options}, ()
        for name in options.keys() - names:
            raise InputError(f"The environment has no option '{name}'. {suggest(name, names)}")
        init(self, *arguments, **options)

    return cast(Init, checked)


class BlockEnv(gymnasium.Env):
    """What the environments share."""

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 10}  # noqa: RUF012
    _kind: ClassVar[Kind]
    _default_scenario: ClassVar[str]
    _default_reward: ClassVar[dict[str, float]]
    _reset_options: ClassVar[tuple[str, ...]] = ("overrides",)
    _spec: EnvSpec | None = None
    shown: Observation | None = None
    """On a `blank` copy, a controller's observation, which its wrappers then find as `seen`."""

    @takes_config
    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        overrides: Mapping[str, Any] | None = None,
        *,
        conditions: ConditionsLike | None = None,
        observation: str | ObservationForm | None = None,
        extras: Sequence[str] = (),
        action: str | ActionForm | None = None,
        reward: RewardLike | None = None,
        bound: bool = True,
        render_mode: str | None = None,
        spec_blocks: int | None = None,
    ) -> None:
        """
        The options may also come as one dict, as RLlib gives them.

        Args:
            scenario: anything `load_scenario` takes. An episode has its `blocks` steps.
            overrides: values by dotted key, as for `load_scenario`.
            conditions: by dotted key, `(low, high)` or `{"choose": [...]}`, to draw from for each
                episode. Or a function from a random generator to overrides.
            observation: "flat", "dict", or an object with `space` and `encode`.
            extras: further parts of a built-in observation.
            action: a built-in name, or an object with `space` and `decode`.
            reward: weights for the built-in parts, or a function
                `(observation, allocation, outcome)` that returns a number or a dict of named parts.
            bound: whether `info` has `wsr_bound` and `regret`, which cost a solve.
            render_mode: "rgb_array" or "human".
            spec_blocks: set by `spec` alone, to the length that Gymnasium takes from that spec.
        """
        if render_mode not in (None, *(modes := self.metadata["render_modes"])):
            raise InputError(
                f"There is no render_mode {render_mode!r}. {suggest(render_mode, modes)}"
            )
        if not isinstance(bound, bool):
            raise InputError(f"bound must be True or False, not {bound!r}.")
        source = self._default_scenario if scenario is None else scenario
        self.scenario, self.render_mode = load_scenario(source, overrides), render_mode
        if spec_blocks is not None and spec_blocks < self.scenario.blocks:
            warn(
                f"blocks is {self.scenario.blocks}, but the spec that the environment is made from "
                f"ends its episodes after {spec_blocks} steps, unless max_episode_steps is given. "
                "Make it from its id instead."
            )
        self._conditions = RandomKeys(self.scenario, conditions)
        if conditions is None and not seeds_can_differ(self.scenario):
            warn(
                "Every episode replays the same blocks of channel.trace, so an agent is tested on "
                'what it was trained on. Set channel.trace_start = "random", and give training and '
                "testing their own channel.trace_blocks."
            )
        self._forms, self._bound = Forms(self._kind, observation, action, extras), bound
        self._reward = Reward(self._default_reward if reward is None else reward, bound)
        self.observation_space, self.action_space = self._forms.spaces(self.scenario)
        self._simulation: Simulation | None = None
        self._last: tuple[Allocation, Outcome] | None = None
        self._renderer: Renderer | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            # An episode's length is the scenario's, so it cannot be registered with the id.
            blocks, options = self.scenario.blocks, dict(spec.kwargs)
            options.pop("siblings", None)  # a task's, which hold for one vector alone
            if spec.entry_point == f"ofdma_envs:{type(self).__name__}":
                options["spec_blocks"] = blocks
            spec = dataclasses.replace(spec, max_episode_steps=blocks, kwargs=options)
        self._spec = spec

    @property
    def seen(self) -> Observation:
        """What a controller would be given for the decision that is due."""
        return self.shown or self._running().observation

    @property
    def outcome(self) -> Outcome:
        """What the last step brought, user by user."""
        if self._last is None:
            raise ResetNeeded("No step of this episode has been taken yet.")
        return self._last[1]

    @property
    def episode(self) -> Scenario:
        """The scenario of the episode under way, with its seed and its conditions."""
        return self.scenario if self.shown else self._running().scenario

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start the run that `simulate` gives for `seed`; without one, for a seed from 2**32 up.

        `options={"overrides": {...}}` changes scenario keys for this episode.
        """
        if isinstance(seed, Integral) and MAX_SEED < seed < 2**64:  # as Minari draws them
            seed = int(seed) & MAX_SEED
        seed = None if seed is None else with_seed(self.scenario, seed).seed
        options = self._checked(options)
        super().reset(seed=seed)
        episode = self._next_episode(seed, options)
        note_wrappers(self.action_space)
        self._stop()
        self._simulation = Simulation(episode, bound=self._bound)
        # The keys of a step, as recorders such as Minari's need the same each time.
        info = self._info(0.0, 0.0 if self._bound else None)
        info["reward_parts"] = self._reward.start(episode)
        return self._observe(self._simulation), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        simulation = self._running()
        if simulation.finished:
            raise ResetNeeded(f"The episode has ended after {self.scenario.blocks} steps: reset.")
        observation = simulation.observation
        decision = self._forms.action.decode(action, observation)
        outcome = simulation.step(decision)
        allocation = getattr(decision, "allocation", decision)
        self._last = allocation, outcome
        info = self._info(outcome.wsr, outcome.wsr_bound)
        info["reward_parts"] = parts = self._reward.parts(observation, allocation, outcome)
        return self._observe(simulation), sum(parts.values(), 0.0), False, simulation.finished, info

    def action_masks(self) -> NDArray[np.bool_]:
        """Which discrete actions are worth taking now, as sb3-contrib's `MaskablePPO` asks."""
        return self._forms.masks(self.seen)

    def render(self) -> Any:
        """The latest block: the map, both slots' grids with their pairs, and the queues."""
        if self.render_mode is None:
            gymnasium.logger.warn('Nothing is drawn without render_mode="rgb_array" or "human".')
            return None
        if self._renderer is None:
            from .render import Renderer

            self._renderer = Renderer(self.render_mode, self.metadata["render_fps"])
        return self._renderer.draw(self._running(), self._last)

    def close(self) -> None:
        self._stop()
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None

    def blank(self) -> Self:
        """A shallow copy without the episode that is under way."""
        twin = copy.copy(self)
        twin._simulation = twin._last = twin._renderer = None
        return twin

    def _checked(self, options: object) -> dict[str, Any]:
        if not isinstance(options, Mapping | None):
            raise InputError(f"The options of reset must be a dict, not {options!r:.60}.")
        ours = {name: item for name, item in (options or {}).items() if name != "minari_autoseed"}
        for name in ours.keys() - self._reset_options:
            raise InputError(f"reset has no option '{name}'. {suggest(name, self._reset_options)}")
        return ours

    def _next_episode(self, seed: int | None, options: Mapping[str, Any]) -> Scenario:
        if not isinstance(overrides := options.get("overrides", {}), Mapping):
            raise InputError(f"overrides must be a dict by dotted key, not {overrides!r:.60}.")
        if seed is None:
            seed = int(self.np_random.integers(FIRST_TRAINING_SEED, MAX_SEED))
        return self._conditions.episode(seed, overrides)

    def _info(self, wsr: float, bound: float | None) -> dict[str, Any]:
        seed = self._running().scenario.seed
        if bound is None:
            return {"seed": seed, "wsr": wsr}
        return {"seed": seed, "wsr": wsr, "wsr_bound": float(bound), "regret": float(bound) - wsr}

    def _observe(self, simulation: Simulation) -> Any:
        features = self._forms.observation.encode(simulation.observation)
        if self.render_mode == "human":
            self.render()
        return features

    def _encoded(self, wanted: object) -> Any:
        if not hasattr(self._forms.action, "encode"):
            raise InputError(f"{self._forms.action_name} has no method `encode`.")
        return self._forms.action.encode(wanted, self.seen)

    def _feasible(self, allocation: object) -> Allocation:
        if not isinstance(allocation, Allocation):
            raise InputError(f"Only an Allocation can be encoded, not {allocation!r:.60}.")
        seen = self.seen
        if rule := violation(allocation, layout_of(seen.gains), constraints_of(seen)):
            raise InputError(f"The allocation is infeasible. {rule}")
        return allocation

    def _running(self) -> Simulation:
        if self._simulation is None:
            raise ResetNeeded("No episode is under way: call reset first.")
        return self._simulation

    def _stop(self) -> None:
        if self._simulation is not None:
            self._simulation.close()
        self._simulation = self._last = None


class AllocationEnv(BlockEnv):
    """`OfdmaAllocation-v0`: the agent chooses users, modes and pairs, and powers if it likes."""

    _kind = "allocation"
    _default_scenario = "learning"
    _default_reward: ClassVar = {"wsr": 1.0}

    def encode(self, allocation: Allocation) -> Any:
        """The action that makes this allocation for the decision that is due."""
        return self._encoded(self._feasible(allocation))


class SchedulingEnv(BlockEnv):
    """`OfdmaScheduling-v0`: the agent sets the weights and the power, and `solve` allocates."""

    _kind = "scheduling"
    _default_scenario = "bursty-traffic"
    _default_reward: ClassVar = {"wsr": 1.0, "backlog": 0.01, "drops": 1.0}

    def encode(self, wanted: Allocation | ArrayLike) -> Any:
        """The action for these weights of the users, or for those behind a rule's allocation."""
        observation = self.seen
        if isinstance(wanted, Allocation):
            return self._encoded(weights_behind(self._feasible(wanted), observation))
        return self._encoded(checked_weights(wanted, len(observation.weights)))


def _is_config(first: object) -> bool:
    """Whether a dict holds an environment's options, as opposed to a scenario's keys."""
    if not isinstance(first, Mapping):
        return False
    heads = {str(key).partition(".")[0] for key in first}
    return not heads & {"extends", *Scenario.model_fields}
