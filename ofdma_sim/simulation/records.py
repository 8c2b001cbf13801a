"""The columns of a run's tables, each declared once, and how outcomes become them."""

from collections.abc import Callable, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..scenario.schema import TICKS_PER_MS, Scenario, block_bits, block_ticks
from . import outcome as rows
from .outcome import Outcome
from .queue import Queue

Columns = dict[str, NDArray]

WSR_UNIT = "bit/OFDM symbol"
ENERGY_UNIT = "energy_unit"  # stands for that entry of the summary


class _Blocks:
    """Some outcomes as arrays, with the block on the first axis and any user on the last."""

    def __init__(self, outcomes: Sequence[Outcome], scenario: Scenario) -> None:
        self._outcomes, self.system, self.users = outcomes, scenario.system, scenario.users.count
        self.relays = scenario.relay.count

    def each(self, attribute: str, *shape: int, dtype: type = float) -> NDArray:
        values = list(map(attrgetter(attribute), self._outcomes))
        if shape and values:  # several times as quick as stacking the arrays
            return np.frombuffer(bytearray().join(values), values[0].dtype).reshape(-1, *shape)
        return np.array(values, dtype).reshape(-1, *shape)

    @cached_property
    def tally(self) -> NDArray:
        return self.each("_tally", rows.TALLY_ROWS, self.users)

    @cached_property
    def places(self) -> NDArray:
        return self.each("_places", self.relays + self.users, dtype=complex)

    @cached_property
    def relay_tally(self) -> NDArray:
        return self.each("_relay_tally", self.relays, self.users + 1)


class Column(NamedTuple):
    table: Literal["blocks", "users", "both", "relays"]
    """With `both`, a block's value is the sum over its users."""
    unit: str
    meaning: str
    read: Callable[[_Blocks], NDArray] | None = None
    """By default, the attribute of `Outcome` that has the column's name."""
    dtype: type = float


def _counted(row: int, unit: str, meaning: str, dtype: type = float) -> Column:
    return Column("both", unit, meaning, lambda b: b.tally[:, row], dtype)


def _mean_delay_ms(blocks: _Blocks) -> NDArray:
    waited, served = blocks.tally[:, rows.WAITED], blocks.tally[:, rows.SERVED]
    return np.divide(waited, served, np.full_like(waited, np.nan), where=waited > 0)


def _main_relay(blocks: _Blocks) -> NDArray:
    pairs = blocks.relay_tally[..., :-1]
    return np.where(pairs.any(axis=1), pairs.argmax(axis=1), -1)


# After `block`, and in `users` also `user`, which both count from 0.
COLUMNS = {
    "time_ms": Column(
        "blocks",
        "ms",
        "When the block starts.",
        lambda b: b.each("block", dtype=np.int64) * block_ticks(b.system) / TICKS_PER_MS,
    ),
    "wsr": Column("blocks", WSR_UNIT, "The weighted sum rate of the delivered bits."),
    "wsr_bound": Column("blocks", WSR_UNIT, "What no allocation could pass on the true channel."),
    "relay_pairs": Column(
        "blocks", "", "The relayed pairs in the allocation of its last frame.", dtype=np.int64
    ),
    "active": Column(
        "users", "", "Whether the user is present.", lambda b: b.each("_active", b.users), bool
    ),
    "weight": Column("users", "", "Its weight in the WSR.", lambda b: b.each("weights", b.users)),
    "rate": Column(
        "users",
        WSR_UNIT,
        "The rate of its delivered bits.",
        lambda b: b.tally[:, rows.DELIVERED] / block_bits(b.system),
    ),
    "arrived_bits": _counted(rows.ARRIVED, "bit", "What arrived during the block."),
    "delivered_bits": _counted(rows.DELIVERED, "bit", "What was delivered."),
    "dropped_bits": _counted(rows.DROPPED, "bit", "What a full buffer or a deadline dropped."),
    "queued_bits": _counted(rows.QUEUED, "bit", "What is queued at the block's end."),
    "codewords": _counted(rows.CODEWORDS, "", "The codewords sent.", np.int64),
    "failed_codewords": _counted(rows.FAILED, "", "Those that were not decoded.", np.int64),
    "power": Column("blocks", "", "The power budget, not in dB."),
    "source_energy": Column("blocks", ENERGY_UNIT, "What the source spent."),
    "relay_energy": Column("blocks", ENERGY_UNIT, "What the relays spent."),
    "relay_x_m": Column("blocks", "m", "Relay 0's x.", lambda b: b.places[:, 0].real),
    "relay_y_m": Column("blocks", "m", "Relay 0's y.", lambda b: b.places[:, 0].imag),
    "delay_ms": Column(
        "users", "ms", "The mean delay of the queued bits delivered, or NaN.", _mean_delay_ms
    ),
    "backoff_db": Column(
        "users", "dB", "Its back-off in the last frame.", lambda b: b.tally[:, rows.BACKOFF]
    ),
    "x_m": Column("users", "m", "The user's x.", lambda b: b.places[:, b.relays :].real),
    "y_m": Column("users", "m", "The user's y.", lambda b: b.places[:, b.relays :].imag),
    "carrying_pairs": Column(
        "blocks", "", "Those of the `relay_pairs` that delivered bits.", dtype=np.int64
    ),
    "relay_enabled": Column("blocks", "", "Whether any relay is switched on.", dtype=bool),
    "offered_bits": _counted(
        rows.OFFERED, "bit", "What a traffic model brought, after the warm-up."
    ),
    "delay_cost_bit_ms": _counted(
        rows.DELAY_COST, "bit · ms", "What the block added to their delay cost. It may be negative."
    ),
    "offered_dropped_bits": _counted(
        rows.OFFERED_DROPPED, "bit", "Those of the `dropped_bits` that count as `offered_bits`."
    ),
    "offered_packets": _counted(
        rows.OFFERED_PACKETS, "", "The packets that hold the `offered_bits`.", np.int64
    ),
    "lost_packets": _counted(
        rows.LOST_PACKETS, "", "Offered packets that were lost in the block.", np.int64
    ),
    "full_buffer": Column(
        "users",
        "",
        "Whether its buffer is full at the end.",
        lambda b: b.tally[:, rows.FULL_BUFFER],
        bool,
    ),
    "relay": Column(
        "users",
        "",
        "The relay that forwarded most of its pairs, or -1 for none.",
        _main_relay,
        np.int64,
    ),
    "guaranteed_bits": _counted(rows.GUARANTEED, "bit", "What the guaranteed rate promises in it."),
    "transport_blocks": _counted(
        rows.TRANSPORT_BLOCKS,
        "",
        "On the LDPC link, the `codewords` sent for the first time.",
        np.int64,
    ),
    "first_errors": _counted(rows.FIRST_ERRORS, "", "Those of them that failed.", np.int64),
    "residual_errors": _counted(
        rows.RESIDUAL_ERRORS,
        "",
        "The transport blocks that failed their last transmission.",
        np.int64,
    ),
    "mcs_sum": _counted(
        rows.MCS_SUM, "", "The sum of the MCS of the `transport_blocks`.", np.int64
    ),
}


def tabulate(outcomes: Sequence[Outcome], scenario: Scenario) -> tuple[Columns, Columns]:
    """A row per block, and a row per block and user."""
    blocks, users = _Blocks(outcomes, scenario), scenario.users.count
    per_block = {"block": blocks.each("block", dtype=np.int64)}
    per_user = {
        "block": np.repeat(per_block["block"], users),
        "user": np.tile(np.arange(users, dtype=np.int64), len(outcomes)),
    }
    for name, column in COLUMNS.items():
        shape = () if column.table == "blocks" else (users,)
        read = column.read(blocks) if column.read else blocks.each(name, *shape)
        values: NDArray = np.ascontiguousarray(read, column.dtype)
        if column.table != "users":
            per_block[name] = values.sum(axis=1) if shape else values
        if column.table != "blocks":
            per_user[name] = values.ravel()
    return per_block, per_user


# After `block` and `relay`.
RELAY_COLUMNS = {
    "enabled": Column(
        "relays", "", "Whether it is switched on.", lambda b: b.each("_relays_on", b.relays), bool
    ),
    "pairs": Column(
        "relays",
        "",
        "The pairs that it forwarded, over all frames.",
        lambda b: b.relay_tally[..., :-1].sum(axis=2),
        np.int64,
    ),
    "energy": Column(
        "relays",
        ENERGY_UNIT,
        "What it spent.",
        lambda b: b.relay_tally[..., -1] * b.system.frame_ms / 2000,
    ),
    "x_m": Column("relays", "m", "Its x.", lambda b: b.places[:, : b.relays].real),
    "y_m": Column("relays", "m", "Its y.", lambda b: b.places[:, : b.relays].imag),
}


def tabulate_relays(outcomes: Sequence[Outcome], scenario: Scenario) -> Columns:
    """A row per block and relay."""
    blocks = _Blocks(outcomes, scenario)
    columns = {
        "block": np.repeat(blocks.each("block", dtype=np.int64), blocks.relays),
        "relay": np.tile(np.arange(blocks.relays, dtype=np.int64), len(outcomes)),
    }
    for name, column in RELAY_COLUMNS.items():
        assert column.read
        columns[name] = np.ascontiguousarray(column.read(blocks), column.dtype).ravel()
    return columns


def tabulate_delays(queues: Sequence[Queue], frame_ms: float) -> Columns:
    """The bits and packets delivered, by user, by delay, and by whether they are of the warm-up."""
    entries = [
        (user, *key, *counts)
        for user, queue in enumerate(queues)
        for key, counts in sorted(queue.delays.items())
    ]
    user, warmup, frames, bits, packets = np.array(entries, float).reshape(-1, 5).T.copy()
    return {
        "user": user.astype(np.int64),
        "delay_ms": frames * frame_ms,
        "bits": bits,
        "warmup": warmup > 0,
        "packets": packets.astype(np.int64),
    }
