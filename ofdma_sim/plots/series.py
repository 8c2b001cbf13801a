"""A run's records thinned to what a plot can show, read a part at a time."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..results.result import Result, parts_of


def binned(result: Result, table: str, column: str, most: int) -> tuple[NDArray, NDArray, int]:
    """Times in ms [bins], means [bins, 1 or U], and the blocks to a bin."""
    blocks, series = result.summary["blocks"], _series(result, table)
    width = max(1, -(-blocks // most))
    starts = np.arange(0, blocks, width)
    sums, first_row = np.zeros(starts.size * series), 0
    for part in parts_of(result, table, [column]):
        block, user = np.divmod(first_row + np.arange(part[column].size), series)
        sums += np.bincount(block // width * series + user, part[column], sums.size)
        first_row += block.size
    counts = np.minimum(width, blocks - starts)
    times_ms = (starts + (counts - 1) / 2) * result.scenario.system.block_ms
    return times_ms, sums.reshape(-1, series) / counts[:, None], width


def sampled(result: Result, table: str, columns: Sequence[str], most: int) -> list[NDArray]:
    """Each column as [blocks, 1 or U], at up to about `most` blocks, the first and last too."""
    blocks, series = result.summary["blocks"], _series(result, table)
    # At random, as a fixed stride could fall in step with a periodic controller.
    chosen = np.union1d(
        np.random.default_rng(0).choice(blocks, min(most, blocks), False), [0, blocks - 1]
    )
    kept: list[list[NDArray]] = [[np.empty(0)] for _ in columns]
    for part in parts_of(result, table, ["block", *columns]):
        wanted = np.isin(part["block"], chosen)
        for values, name in zip(kept, columns, strict=True):
            values.append(part[name][wanted])
    return [np.concatenate(values).reshape(-1, series) for values in kept]


def _series(result: Result, table: str) -> int:
    return result.scenario.users.count if table == "users" else 1
