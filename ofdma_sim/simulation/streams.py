"""Random streams. Each has a fixed address under the seed, so that none disturbs another."""

from enum import IntEnum

import numpy as np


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


def stream(seed: int, purpose: Purpose, *address: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, *address)))


def link_streams(seed: int, purpose: Purpose, users: int) -> list[np.random.Generator]:
    """One for each row of a channel: sr, then every su, then every ru."""
    addresses = [(0, 0), *((hop, user) for hop in (1, 2) for user in range(users))]
    return [stream(seed, purpose, *address) for address in addresses]
