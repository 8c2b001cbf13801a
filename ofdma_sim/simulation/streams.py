"""Random streams. Each has a fixed address under the seed, so that none disturbs another."""

from enum import IntEnum

import numpy as np

from ..model.links import KINDS, LinkRows


class Purpose(IntEnum):
    """The numbers are part of what a seed means: add to them, never reorder."""

    PLACE = 0
    MOVEMENT = 1
    FADING = 2
    SHADOWING = 3
    TRAFFIC = 4
    ESTIMATION = 5
    CONTROLLER = 6
    SCRIPT = 7
    TRACE_START = 8
    PREDICTOR = 9
    DECODING = 10


def stream(seed: int, purpose: Purpose, *address: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, *address)))


def link_streams(seed: int, purpose: Purpose, rows: LinkRows) -> list[np.random.Generator]:
    """One for each row of a table of links."""
    return [stream(seed, purpose, KINDS.index(kind), user) for kind, user in links_in(rows)]


def links_in(rows: LinkRows) -> list[tuple[str, int]]:
    """The kind and the user of each row."""
    links = {rows.sr: ("sr", 0)}
    for user in range(rows.users):
        links |= {rows.su + user: ("su", user), rows.ru + user: ("ru", user)}
    return [links[row] for row in sorted(links)]
