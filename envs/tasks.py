"""The benchmark's tasks. Whatever changes an episode or a score needs a new version of the id."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ofdma_sim import InputError, Scenario, load_scenario
from ofdma_sim.support.errors import suggest

from .conditions import RandomKeys

# Training has the seeds from 2**32 up, and `compare` counts from 0.
_FIRST_SEEDS = {"test": 1_000_000, "shifted": 2_000_000, "validation": 3_000_000}
SPLITS = ("train", *_FIRST_SEEDS)


@dataclass(frozen=True, eq=False)
class Task:
    name: str
    id: str
    env: str
    keys: Mapping[str, Any]
    """What all episodes share."""
    ranges: Mapping[str, Any]
    """The conditions of training, which validation and test share."""
    shifts: tuple[Mapping[str, Any], ...]
    """Ranges outside those. The shifted episodes take them in turn."""
    episodes: Mapping[str, int]
    score: str
    baselines: tuple[str, ...]
    options: Mapping[str, Any] = field(default_factory=dict)
    """The environment's defaults."""

    @cached_property
    def scenario(self) -> Scenario:
        return load_scenario({"name": self.name, **self.keys})

    @cached_property
    def conditions(self) -> RandomKeys:
        return RandomKeys(self.scenario, self.ranges)

    def episode(self, split: str, number: int) -> Scenario:
        """One of a fixed list, with its seed."""
        conditions = self.conditions
        if split == "shifted":
            shift = self.shifts[number % len(self.shifts)]
            conditions = RandomKeys(self.scenario, {**self.ranges, **shift})
        return conditions.episode(_FIRST_SEEDS[split] + number)


SNAPSHOT = Task(
    "snapshot",
    "OfdmaSnapshot-v0",
    "allocation",
    keys={"blocks": 200, "users.redraw": "block", "users.radius_m": 100},
    ranges={
        "system.power_db": (0, 20),
        "relay.position_m": ([350, 0], [650, 0]),
        "users.center_m": ([850, 0], [1100, 0]),
    },
    shifts=(
        {"system.power_db": (-10, -3)},
        {"system.power_db": (25, 35)},
        {"relay.position_m": ([100, 0], [250, 0])},
        {"users.center_m": ([1300, 0], [1500, 0])},
    ),
    episodes={"test": 32, "shifted": 16, "validation": 8},
    score="share_of_bound",
    baselines=("optimal", "greedy"),
)

QUEUES = Task(
    "queues",
    "OfdmaQueues-v0",
    "scheduling",
    keys={
        "blocks": 400,
        "users.radius_m": 250,
        "users.weight_range": [1, 1],
        "channel.doppler_hz": 20,
        "traffic": {
            "model": "on-off",
            "on_ms": 10,
            "off_ms": 40,
            "buffer_bytes": 8000,
            "deadline_ms": 200,
        },
        "scheduler": {  # each rule's best on training episodes
            "queue_exponent": 0.22,
            "log_constant": 5,
            "exp_slope": 1,
            "priority_ratio": 1.1,
            "rate_memory_blocks": 1000,
        },
    },
    ranges={
        "system.power_db": (13, 16),
        "traffic.rate_mbps": (0.1, 0.16),
        "channel.doppler_hz": (10, 40),
        "users.center_m": ([880, 0], [1020, 0]),
    },
    shifts=(
        {"traffic.rate_mbps": (0.18, 0.21)},
        {"system.power_db": (10, 12)},
        {"channel.doppler_hz": (60, 100)},
        {"users.center_m": ([1100, 0], [1200, 0])},
    ),
    episodes={"test": 64, "shifted": 16, "validation": 12},
    score="delay_cost_ms",
    baselines=(
        "queue-aware",
        "max-weight",
        "m-lwdf",
        "exp-rule",
        "log-rule",
        "earliest-deadline",
        "linear-queues",
    ),
    options={
        "action": "capped-weights",
        "extras": ("trends",),
        "reward": {"delay_cost": 1.0},
        "bound": False,
    },
)

LATE_CSI = Task(
    "late-csi",
    "OfdmaLateCsi-v0",
    "scheduling",
    keys={
        "blocks": 500,
        "users.radius_m": 250,
        "channel.doppler_hz": 30,
        "csi": {"delay_ms": 4, "period_ms": 2, "error_db": -20, "predictor": "wiener"},
        "link.adaptation": "goodput",
    },
    ranges={
        "system.power_db": (12, 24),
        "channel.doppler_hz": (15, 50),
        "csi.error_db": (-25, -15),
        "users.center_m": ([800, 0], [1100, 0]),
    },
    shifts=(
        {"channel.doppler_hz": (60, 80)},
        {"system.power_db": (3, 9)},
        {"system.power_db": (27, 33)},
        {"csi.error_db": (-12, -8)},
    ),
    episodes={"test": 32, "shifted": 16, "validation": 8},
    score="share_of_bound",
    baselines=("optimal", "linear-late-csi"),
    options={"action": "weights-and-backoff", "extras": ("acks", "uncertainty", "trends")},
)

DEADLINES = Task(
    "deadlines",
    "OfdmaDeadlines-v0",
    "scheduling",
    keys={
        "blocks": 400,
        "warmup_blocks": 20,  # until the predictor has reports; no controller can help before
        "users.radius_m": 150,
        "users.weight_range": [1, 1],
        "channel.doppler_hz": 30,
        "csi": {"delay_ms": 4, "period_ms": 2, "error_db": -17, "predictor": "wiener"},
        # A retransmission then fits only if the first went out in the packet's own frame.
        "traffic": {"model": "poisson", "packet_bytes": 40, "deadline_ms": 4},
        "harq.feedback_ms": 2,
        "link": {"coding": "ldpc", "target_error_rate": "none", "backoff_db": 1},
        "scheduler": {  # like that back-off, each rule's best on training episodes
            "priority_ratio": 1.25,
            "queue_exponent": 0,
            "exp_slope": 1.5,
            "rate_memory_blocks": 1000,
        },
    },
    ranges={
        "system.power_db": (23.5, 25),
        "traffic.rate_mbps": (0.23, 0.27),
        "channel.doppler_hz": (20, 50),
        "csi.error_db": (-20, -14),
    },
    shifts=(
        {"traffic.rate_mbps": (0.29, 0.32)},
        {"system.power_db": (22, 23)},
        {"channel.doppler_hz": (60, 80)},
        {"csi.error_db": (-12, -9)},
    ),
    episodes={"test": 64, "shifted": 16, "validation": 12},
    score="packet_loss_share",
    baselines=(
        "earliest-deadline",
        "queue-aware",
        "max-weight",
        "m-lwdf",
        "exp-rule",
        "log-rule",
        "proportional-fair",
        "linear-deadlines",
    ),
    options={
        "action": "capped-weights-and-backoff",
        "extras": ("uncertainty", "harq", "deadlines"),
        "reward": {"packet_loss": 1.0},
        "bound": False,
    },
)

TASKS = {task.name: task for task in (SNAPSHOT, QUEUES, LATE_CSI, DEADLINES)}


def task_named(name: object) -> Task | None:
    """By its name or its id."""
    given = name.removeprefix("ofdma_envs:") if isinstance(name, str) else None
    return next((task for task in TASKS.values() if given in (task.name, task.id)), None)


def find_task(name: object) -> Task:
    if (task := task_named(name)) is None:
        raise InputError(f"There is no task {name!r:.60}. {suggest(name, TASKS)}")
    return task
