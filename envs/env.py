"""The two environments: small loops around `Simulation`, in which a step is a coherence block."""

import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import gymnasium
from gymnasium.error import ResetNeeded

from ofdma_sim import Allocation, InputError, Observation, Outcome, Simulation, load_scenario
from ofdma_sim.model.feasibility import broken_rule
from ofdma_sim.scenario.load import ScenarioLike, with_seed
from ofdma_sim.scenario.schema import MAX_SEED
from ofdma_sim.support.errors import suggest

from .forms import ActionForm, Forms, Kind, ObservationForm
from .rewards import Reward, RewardLike

if TYPE_CHECKING:
    from .render import Renderer

FIRST_TRAINING_SEED = 2**32  # episodes drawn at random never meet the seeds of a comparison


class _Env(gymnasium.Env):
    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 10}  # noqa: RUF012
    _kind: ClassVar[Kind]
    _default_scenario: ClassVar[str]
    _default_reward: ClassVar[dict[str, float]]

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        overrides: Mapping[str, Any] | None = None,
        *,
        observation: ObservationForm | None = None,
        action: str | ActionForm | None = None,
        reward: RewardLike | None = None,
        bound: bool = True,
        render_mode: str | None = None,
        **unknown: object,
    ) -> None:
        """
        Args:
            scenario: anything `load_scenario` takes. An episode has its `blocks` steps.
            overrides: values by dotted key, as for `load_scenario`.
            observation: an object with `space(scenario)` and `encode(observation)`.
            action: a built-in name, or an object with `space` and `decode`.
            reward: weights for the built-in parts, or a function
                `(observation, allocation, outcome)` that returns a number or a dict of named parts.
            bound: whether `info` has `wsr_bound` and `regret`, which cost a solve.
            render_mode: "rgb_array" or "human".
        """
        for name in unknown:
            options = list(inspect.signature(_Env.__init__).parameters)[1:-1]
            raise InputError(f"The environment has no option '{name}'. {suggest(name, options)}")
        if render_mode not in (None, *(modes := self.metadata["render_modes"])):
            raise InputError(
                f"There is no render_mode {render_mode!r}. {suggest(render_mode, modes)}"
            )
        if not isinstance(bound, bool):
            raise InputError(f"bound must be True or False, not {bound!r}.")
        source = self._default_scenario if scenario is None else scenario
        self.scenario, self.render_mode = load_scenario(source, overrides), render_mode
        self._forms, self._bound = Forms(self._kind, observation, action), bound
        self._reward = Reward(self._default_reward if reward is None else reward, bound)
        self.observation_space, self.action_space = self._forms.spaces(self.scenario)
        self._simulation: Simulation | None = None
        self._last: tuple[Allocation, Outcome] | None = None
        self._renderer: Renderer | None = None

    @property
    def seen(self) -> Observation:
        """What a controller would be given for the decision that is due."""
        return self._running().observation

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start the run that `simulate` gives for `seed`; without one, for a seed from 2**32 up."""
        if options:
            raise InputError(f"reset takes no options, but got {options!r:.60}.")
        super().reset(seed=None if seed is None else with_seed(self.scenario, seed).seed)
        if seed is None:
            seed = int(self.np_random.integers(FIRST_TRAINING_SEED, MAX_SEED))
        self._stop()
        self._simulation = Simulation(self.scenario, seed, bound=self._bound)
        return self._observe(self._simulation), {"seed": int(seed)}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        simulation = self._running()
        if simulation.finished:
            raise ResetNeeded(f"The episode has ended after {self.scenario.blocks} steps: reset.")
        observation = simulation.observation
        allocation = self._forms.action.decode(action, observation)
        outcome = simulation.step(allocation)
        self._last = allocation, outcome
        parts = self._reward.parts(observation, allocation, outcome)
        info: dict[str, Any] = {"wsr": outcome.wsr, "reward_parts": parts}
        if outcome.wsr_bound is not None:
            bound = float(outcome.wsr_bound)
            info["wsr_bound"], info["regret"] = bound, bound - outcome.wsr
        return self._observe(simulation), sum(parts.values(), 0.0), False, simulation.finished, info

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

    def _observe(self, simulation: Simulation) -> Any:
        features = self._forms.observation.encode(simulation.observation)
        if self.render_mode == "human":
            self.render()
        return features

    def _running(self) -> Simulation:
        if self._simulation is None:
            raise ResetNeeded("No episode is under way: call reset first.")
        return self._simulation

    def _stop(self) -> None:
        if self._simulation is not None:
            self._simulation.close()
        self._simulation = self._last = None


class AllocationEnv(_Env):
    """`OfdmaAllocation-v0`: the agent chooses users, modes and pairs, and powers if it likes."""

    _kind = "allocation"
    _default_scenario = "learning"
    _default_reward: ClassVar = {"wsr": 1.0}

    def encode(self, allocation: Allocation) -> Any:
        """The action that makes this allocation for the decision that is due."""
        if not hasattr(self._forms.action, "encode"):
            raise InputError(
                f"{self._forms.action_name} has no method encode(allocation, observation)."
            )
        if not isinstance(allocation, Allocation):
            raise InputError(f"Only an Allocation can be encoded, not {allocation!r:.60}.")
        observation = self.seen
        users, subcarriers = observation.gains.su.shape
        if rule := broken_rule(
            allocation, subcarriers, users, observation.power, observation.protocol
        ):
            raise InputError(f"The allocation is infeasible. {rule}")
        return self._forms.action.encode(allocation, observation)


class SchedulingEnv(_Env):
    """`OfdmaScheduling-v0`: the agent sets the weights and the power, and `solve` allocates."""

    _kind = "scheduling"
    _default_scenario = "bursty-traffic"
    _default_reward: ClassVar = {"wsr": 1.0, "backlog": 0.01, "drops": 1.0}
