"""The tasks as environments: the two general ones, with their episodes laid down."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, ClassVar

from ofdma_sim import InputError, Scenario
from ofdma_sim.support.errors import suggest

from .env import FIRST_TRAINING_SEED, AllocationEnv, BlockEnv, SchedulingEnv, takes_config
from .forms import ActionForm, ObservationForm
from .rewards import RewardLike
from .tasks import LATE_CSI, QUEUES, SNAPSHOT, SPLITS, Task


class TaskEnv(BlockEnv):
    task: ClassVar[Task]
    _reset_options = ("episode",)

    @takes_config
    def __init__(
        self,
        split: str = "train",
        *,
        observation: str | ObservationForm | None = None,
        extras: Sequence[str] | None = None,
        action: str | ActionForm | None = None,
        reward: RewardLike | None = None,
        bound: bool | None = None,
        render_mode: str | None = None,
    ) -> None:
        """The other options are those of the general environments.

        Args:
            split: "train" draws each episode anew. "test", "shifted" and "validation" are fixed
                lists, which `reset()` goes through in turn. `reset(seed=n)` and
                `reset(options={"episode": n})` go to the nth; the seed counts round the list.
        """
        if split not in SPLITS:
            raise InputError(f"There is no split {split!r:.60}. {suggest(split, SPLITS)}")
        options = dict(self.task.options)
        if not isinstance(observation, str | None):
            options.pop("extras", None)
        if reward is not None:  # which may need the bound
            options.pop("bound", None)
        given = {"extras": extras, "action": action, "reward": reward, "bound": bound}
        options |= {name: item for name, item in given.items() if item is not None}
        super().__init__(
            self.task.scenario, observation=observation, render_mode=render_mode, **options
        )
        self.split, self._conditions, self._number = split, self.task.conditions, -1

    def _next_episode(self, seed: int | None, options: Mapping[str, Any]) -> Scenario:
        if self.split == "train":
            if options:
                raise InputError("The split 'train' has no list to take an episode from.")
            if seed is not None and seed < FIRST_TRAINING_SEED:
                seed += FIRST_TRAINING_SEED
            return super()._next_episode(seed, {})
        count = self.task.episodes[self.split]
        number = options.get("episode", (self._number + 1 if seed is None else seed) % count)
        if not (isinstance(number, Integral) and 0 <= int(number) < count):
            raise InputError(f"episode must be from 0 to {count - 1}, not {number!r:.60}.")
        self._number = int(number)
        return self.task.episode(self.split, self._number)


class SnapshotEnv(TaskEnv, AllocationEnv):
    """`OfdmaSnapshot-v0`: allocate a block, for the highest share of the bound."""

    task = SNAPSHOT


class QueuesEnv(TaskEnv, SchedulingEnv):
    """`OfdmaQueues-v0`: set the weights under bursty traffic, for the least delay cost."""

    task = QUEUES


class LateCsiEnv(TaskEnv, SchedulingEnv):
    """`OfdmaLateCsi-v0`: set weights and back-off on late reports, for the most delivered."""

    task = LATE_CSI


TASK_ENVS = {env.task.name: env for env in (SnapshotEnv, QueuesEnv, LateCsiEnv)}
