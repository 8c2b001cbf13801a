"""The tasks as environments: the two general ones, with their episodes laid down."""

import itertools
import os
import re
import weakref
from collections.abc import Mapping, Sequence
from multiprocessing import current_process
from numbers import Integral
from typing import Any, ClassVar

from ofdma_sim import InputError, Scenario
from ofdma_sim.support.errors import suggest, warn

from .env import FIRST_TRAINING_SEED, AllocationEnv, BlockEnv, SchedulingEnv, takes_config
from .forms import ActionForm, ObservationForm
from .rewards import RewardLike
from .tasks import DEADLINES, LATE_CSI, QUEUES, SNAPSHOT, SPLITS, Task

_made = itertools.count()


class TaskEnv(BlockEnv):
    task: ClassVar[Task]
    _reset_options = ("episode",)
    _last_reset: ClassVar["weakref.ref[TaskEnv] | None"] = None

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
        copies: int | None = None,
        siblings: list[str] | None = None,
    ) -> None:
        """The other options are those of the general environments.

        Args:
            split: "train" draws each episode anew. "test", "shifted" and "validation" are fixed
                lists, which `reset()` goes through in turn. `reset(seed=n)` and
                `reset(options={"episode": n})` go to the nth; the seed counts round the list.
            copies: how many environments of a vector share the list out.
            siblings: set by the registry alone. `make_vec` hands one copy of that list to all the
                environments that it makes, so those in one process can count themselves.
        """
        if split not in SPLITS:
            raise InputError(f"There is no split {split!r:.60}. {suggest(split, SPLITS)}")
        if not (copies is None or (isinstance(copies, Integral) and copies >= 1)):
            raise InputError(f"copies must be a whole number of at least 1, not {copies!r:.60}.")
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
        self.split, self._conditions = split, self.task.conditions
        self._copies: int | None = copies
        self._number: int | None = None
        self._resets = 0
        self._siblings = siblings = [] if siblings is None else siblings
        mark = f"{os.getpid()} {id(siblings)}"  # a copy of the list is another vector's
        siblings[:] = [mark] * (siblings.count(mark) + 1)
        self._place = len(siblings) - 1 if copies is None else _serial_number()

    def _next_episode(self, seed: int | None, options: Mapping[str, Any]) -> Scenario:
        if self.split == "train":
            if options:
                raise InputError("The split 'train' has no list to take an episode from.")
            if seed is not None and seed < FIRST_TRAINING_SEED:
                seed += FIRST_TRAINING_SEED
            return super()._next_episode(seed, {})
        count = self.task.episodes[self.split]
        if seed is None and "episode" not in options:
            seed = self._number_in_turn()
        number = options.get("episode", (seed or 0) % count)
        if not (isinstance(number, Integral) and 0 <= int(number) < count):
            raise InputError(f"episode must be from 0 to {count - 1}, not {number!r:.60}.")
        self._number, self._resets = int(number), self._resets + 1
        TaskEnv._last_reset = weakref.ref(self)
        return self.task.episode(self.split, self._number)

    def _number_in_turn(self) -> int:
        """Each of n copies takes every nth episode, from a start of its own."""
        if not self._copies and len(self._siblings) == 1 and self._seems_in_a_vector():
            warn(
                f"Copies of {self.task.id} in a vector cannot know of each other, so they repeat "
                f"episodes of the split '{self.split}' and miss others. Give each the option "
                "copies=N, with N their number, or copies=1 if it is to play the whole list."
            )
            self._copies = 1
        copies = self._copies or len(self._siblings)
        return self._place % copies if self._number is None else self._number + copies

    def _seems_in_a_vector(self) -> bool:
        """In a worker process, or just behind another that is reset in step with this one."""
        other = TaskEnv._last_reset and TaskEnv._last_reset()
        return current_process().daemon or bool(
            other
            and (other.task, other.split) == (self.task, self.split)
            and other._resets == self._resets + 1
            and other._simulation
            and not other._last
        )


class SnapshotEnv(TaskEnv, AllocationEnv):
    """`OfdmaSnapshot-v0`: allocate a block, for the highest share of the bound."""

    task = SNAPSHOT


class QueuesEnv(TaskEnv, SchedulingEnv):
    """`OfdmaQueues-v0`: set the weights under bursty traffic, for the least delay cost."""

    task = QUEUES


class LateCsiEnv(TaskEnv, SchedulingEnv):
    """`OfdmaLateCsi-v0`: set weights and back-off on late reports, for the most delivered."""

    task = LATE_CSI


class DeadlinesEnv(TaskEnv, SchedulingEnv):
    """`OfdmaDeadlines-v0`: set weights and back-off under HARQ, for the fewest packets lost."""

    task = DEADLINES


TASK_ENVS = {env.task.name: env for env in (SnapshotEnv, QueuesEnv, LateCsiEnv, DeadlinesEnv)}


def _serial_number() -> int:
    """Consecutive in a vector, which makes its environments or starts its workers in a row."""
    worker = re.search(r"\d+$", current_process().name)
    return next(_made) + (int(worker[0]) if worker else 0)
