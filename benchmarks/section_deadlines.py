"""The schedulers of the task `deadlines`, tuned on training episodes, and its hindsight bound."""

import json
from functools import cache

import numpy as np
from measure import table

import ofdma_sim as ofdma
from ofdma_envs.env import FIRST_TRAINING_SEED
from ofdma_envs.tasks import DEADLINES

SEEDS = range(FIRST_TRAINING_SEED, FIRST_TRAINING_SEED + 12)
BACKOFFS = [{"link.backoff_db": db} for db in (0.5, 1, 1.5, 2)]
OUTER_LOOPS = [{"link.target_error_rate": rate, "link.backoff_db": 0.5} for rate in (0.1, 0.03)]
KEYS = {
    "earliest-deadline": {"priority_ratio": (1.1, 1.25, 1.5, 2)},
    "queue-aware": {"queue_exponent": (0, 0.15, 0.3, 0.6)},
    "max-weight": {},
    "m-lwdf": {"rate_memory_blocks": (1, 100, 1000)},
    "exp-rule": {"exp_slope": (0.5, 1.5, 3, 6), "rate_memory_blocks": (1000,)},
    "log-rule": {"log_constant": (1.1, 3, 10), "rate_memory_blocks": (1000,)},
    "proportional-fair": {},
}


@cache
def loss(rule: str, keys: str) -> float:
    episodes = (DEADLINES.conditions.episode(seed, json.loads(keys)) for seed in SEEDS)
    return np.mean([ofdma.simulate(each, rule).summary[DEADLINES.score] for each in episodes])


def tuned(rule: str) -> tuple[str, str, str]:
    """One key at a time, and last the back-off, which may be fixed or follow an outer loop."""
    searches = [[{f"scheduler.{key}": x} for x in values] for key, values in KEYS[rule].items()]
    best = {"link.backoff_db": 1}
    for trials in [*searches, BACKOFFS + OUTER_LOOPS]:
        best = min([best | keys for keys in trials], key=lambda k: loss(rule, json.dumps(k)))
    return f"`{rule}`", json.dumps(best), f"{loss(rule, json.dumps(best)):.2%}"


def least_dropped(seed: int) -> float:
    """Under so high a penalty, the bound on the delay cost is one on the share of bits dropped."""
    penalty_ms = 1e4
    episode = DEADLINES.conditions.episode(seed, {"traffic.drop_penalty_ms": penalty_ms})
    return max(ofdma.hindsight(episode).bound_ms - episode.traffic.deadline_ms, 0) / penalty_ms


def run() -> str:
    rules = table(("scheduler", "its best keys", "packets lost"), map(tuned, KEYS))
    return f"{rules}\n\nHindsight drops at least {np.mean([*map(least_dropped, SEEDS)]):.3%}."
