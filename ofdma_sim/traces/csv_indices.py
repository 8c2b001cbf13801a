"""From the indices in a CSV table's rows to places in a [block, relay, user, subcarrier] array.

Each index is sorted and renumbered from 0, so it may be signed and start anywhere. A gap is a
missing row unless every other combination of indices has the same gap.
"""

import math

import numpy as np

from ..support.errors import InputError
from .format import AXES, check_size

_MAX_GAPS_LISTED = 5


def row_of_each_cell(
    indices: dict[str, np.ndarray], lines: np.ndarray, warnings: list[str]
) -> np.ndarray:
    """The table's row for each [block, relay, user, subcarrier]; there must be exactly one."""
    labels, counted = {}, []
    for axis in AXES:
        labels[axis], index = np.unique(indices.get(axis, [0]), return_inverse=True)
        counted.append(index)
    shape = tuple(len(own) for own in labels.values())
    check_size(1, *shape[1:])

    def describe(cell: int) -> str:
        index = dict(zip(AXES, np.unravel_index(cell, shape), strict=True))
        return ", ".join(f"{axis} {labels[axis][index[axis]]}" for axis in AXES if axis in indices)

    # Sorting, unlike filling an array of that shape, takes no memory for rows that are missing.
    cells = np.ravel_multi_index(counted, shape)
    rows = np.argsort(cells, kind="stable")
    cells = cells[rows]
    repeats = np.flatnonzero(cells[1:] == cells[:-1])
    if repeats.size:
        one, other = lines[rows[repeats[0] :][:2]]
        absent = "".join(f" It has no column '{axis}'." for axis in AXES if axis not in indices)
        raise InputError(
            f"{describe(cells[repeats[0]])} is repeated, on lines {one} and {other}. "
            f"Each needs exactly one row.{absent}"
        )
    if missing := math.prod(shape) - len(cells):
        first = int(np.count_nonzero(cells == np.arange(len(cells))))
        more = f", and {missing - 1:,} more" if missing > 1 else ""
        raise InputError(
            f"The row for {describe(first)} is missing{more}. "
            "Each combination of the indices that the file uses needs a row."
        )
    for axis, own in labels.items():
        _check_gaps(axis, own, len(rows), warnings)
    check_size(*shape)
    return rows.reshape(shape)


def _check_gaps(axis: str, labels: np.ndarray, rows: int, warnings: list[str]) -> None:
    """Tell indices that were left out by design from rows that were lost."""
    steps = np.diff(labels)
    if len(steps) > 1 and (steps == steps[0]).all():
        return
    gaps = [(int(labels[i]) + 1, int(labels[i + 1]) - 1) for i in np.flatnonzero(steps > 1)]
    if axis == "subcarrier":  # DC and pilots lie symmetrically about 0
        gaps = [(first, last) for first, last in gaps if (-last, -first) not in gaps]
    if not gaps:
        return
    listed = [f"{first} to {last}" if last > first else f"{first}" for first, last in gaps]
    more = ", ..." if len(gaps) > _MAX_GAPS_LISTED else ""
    gap = f"{axis} {', '.join(listed[:_MAX_GAPS_LISTED])}{more}"
    advice = f"If that is meant, number the {axis}s without gaps."
    if rows == len(labels) and sum(last - first + 1 for first, last in gaps) == 1:
        raise InputError(f"The row for {gap} is missing. {advice}")
    if axis == "block":  # closing the gap would shift every later block in time
        raise InputError(f"Every row for {gap} is missing. {advice}")
    warnings.append(
        f"Every row for {gap} is missing, so the other {len(labels):,} {axis}s are read. {advice}"
    )
