"""Outcomes as the columns of the result tables."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..scenario.schema import TICKS_PER_MS, System, block_bits, block_ticks
from . import outcome as rows
from .outcome import Outcome
from .queue import Queue

Columns = dict[str, NDArray]


def tabulate(outcomes: Sequence[Outcome], system: System, users: int) -> tuple[Columns, Columns]:
    """A row per block, and a row per block and user."""

    def gather(name: str, *shape: int, dtype: type = float) -> NDArray:
        values = [getattr(outcome, name) for outcome in outcomes]
        return np.array(values, dtype=dtype).reshape(len(outcomes), *shape)

    block = gather("block", dtype=np.int64)
    places = gather("_places", 1 + users, dtype=complex)
    tally = gather("_tally", rows.TALLY_ROWS, users).transpose(1, 0, 2)
    delivered = tally[rows.DELIVERED]
    counts = {
        "arrived_bits": tally[rows.ARRIVED],
        "delivered_bits": delivered,
        "dropped_bits": tally[rows.DROPPED],
        "queued_bits": tally[rows.QUEUED],
        "codewords": tally[rows.CODEWORDS].astype(np.int64),
        "failed_codewords": tally[rows.FAILED].astype(np.int64),
    }
    per_block = {
        "block": block,
        "time_ms": block * block_ticks(system) / TICKS_PER_MS,
        "wsr": gather("wsr"),
        "wsr_bound": gather("wsr_bound"),
        "relay_pairs": gather("relay_pairs", dtype=np.int64),
        **{name: values.sum(axis=1) for name, values in counts.items()},
        "power": gather("power"),
        "source_energy": gather("source_energy"),
        "relay_energy": gather("relay_energy"),
        "relay_x_m": places[:, 0].real,
        "relay_y_m": places[:, 0].imag,
    }
    waited = tally[rows.WAITED]
    per_user = {
        "block": np.repeat(block, users),
        "user": np.tile(np.arange(users, dtype=np.int64), len(outcomes)),
        "active": gather("_active", users, dtype=bool),
        "weight": gather("weights", users),
        "rate": delivered / block_bits(system),
        **counts,
        "delay_ms": np.divide(waited, delivered, np.full_like(waited, np.nan), where=waited > 0),
        "backoff_db": tally[rows.BACKOFF],
        "x_m": places[:, 1:].real,
        "y_m": places[:, 1:].imag,
    }
    return _flat(per_block), _flat(per_user)


def tabulate_delays(queues: Sequence[Queue], frame_ms: float) -> Columns:
    """A row for each user and delay, with the bits that were delivered after it."""
    user, frames, bits = (
        np.array(
            [
                (user, *entry)
                for user, queue in enumerate(queues)
                for entry in sorted(queue.delays.items())
            ]
        )
        .reshape(-1, 3)
        .T
    )
    return _flat({"user": user.astype(np.int64), "delay_ms": frames * frame_ms, "bits": bits})


def _flat(columns: Columns) -> Columns:
    return {name: values.ravel() for name, values in columns.items()}
