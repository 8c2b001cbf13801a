"""Random streams. Each has a fixed address under the seed, so that none disturbs another."""

from enum import IntEnum
from functools import cache

import numpy as np

from ..model.links import KINDS, LinkRows
from ..support.arrays import Ints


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
    NEIGHBOURS = 11


def stream(seed: int, purpose: Purpose, *address: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, *address)))


def link_streams(seed: int, purpose: Purpose, rows: LinkRows) -> list[np.random.Generator]:
    """One for each row of a table of links. Further users or relays change no other's."""
    return [
        stream(seed, purpose, KINDS.index(kind), user, *[relay] * (relay > 0))
        for kind, relay, user in links_in(rows)
    ]


@cache
def links_in(rows: LinkRows) -> list[tuple[str, int, int]]:
    """The kind, the relay and the user of each row. One that it does not have is 0."""
    links = {rows.su + user: ("su", 0, user) for user in range(rows.users)}
    for relay in range(rows.relays):
        links[rows.sr + relay] = "sr", relay, 0
        for user in range(rows.users):
            links[rows.ru + relay * rows.users + user] = "ru", relay, user
    return [links[row] for row in sorted(links)]


@cache
def link_ends(rows: LinkRows) -> Ints:
    """The nodes [2, links] that send and receive. Relays, then users, and -1 for the source."""
    ends = [
        (relay if kind == "ru" else -1, relay if kind == "sr" else rows.relays + user)
        for kind, relay, user in links_in(rows)
    ]
    return np.array(ends).T
