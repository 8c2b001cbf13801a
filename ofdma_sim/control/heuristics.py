"""Cheap controllers, to compare against."""

import numpy as np

from ..model.allocation import PARTNER, USER_SLOT1, USER_SLOT2, Allocation
from ..model.pair_gain import pair_gain, second_hop
from ..model.protocols import PROTOCOLS
from ..solvers.water_fill import split
from ..support.arrays import Ints
from .observation import Observation, fill_observed, within_limits


def greedy(observation: Observation) -> Allocation:
    """Sorted pairing, with users and modes chosen as if power were equal, then water-filled."""
    gains, weights = observation.gains, observation.weights[:, None]
    share = observation.power / (2 * gains.subcarriers)
    direct = weights * np.log1p(gains.su * share)
    alone, protocol = direct.max(axis=0), PROTOCOLS[observation.protocol]
    sr = gains.sr.reshape(gains.relays, 1, -1)
    hop = second_hop(gains, observation.protocol).reshape(gains.relays, *gains.su.shape)
    # Subcarriers that would gain the most from each hop are paired with each other.
    by_first_hop = weights.max() * np.log1p(sr.max(axis=(0, 1)) * share)
    by_second_hop = (weights * np.log1p(hop.max(axis=0) * share)).max(axis=0)
    first = np.argsort(alone - by_first_hop, kind="stable")
    second = np.argsort(alone - by_second_hop, kind="stable") if protocol.pairs_across else first
    best_relays = pair_gain(sr[..., first], gains.su[:, first], hop[..., second]).max(axis=0)
    paired = weights * np.log1p(best_relays * 2 * share)
    better = (paired.max(axis=0) > alone[first] + alone[second]) & protocol.relays
    indices = _indices(direct.argmax(axis=0), first[better], second[better])
    indices[USER_SLOT1, first[better]] = indices[USER_SLOT2, second[better]] = paired.argmax(
        axis=0
    )[better]
    return fill_observed(observation, indices)


def round_robin(observation: Observation) -> Allocation:
    """Users with data take the subcarriers in turn, at equal power and without the relay."""
    size, waiting = observation.gains.subcarriers, np.flatnonzero(observation.queue_bits > 0)
    if not waiting.size:
        return Allocation.idle(size)
    users = waiting[(observation.block + np.arange(size)) % waiting.size]
    powers = np.full((2, size), observation.power / (2 * size))
    return within_limits(
        observation,
        split(
            observation.gains, observation.protocol, _indices(users, users[:0], users[:0]), powers
        ),
    )


def random(observation: Observation) -> Allocation:
    """Random users, modes and pairing, with water-filled power."""
    size, present = observation.gains.subcarriers, np.flatnonzero(observation.active)
    if not present.size:
        return Allocation.idle(size)
    protocol = PROTOCOLS[observation.protocol]
    first = np.flatnonzero(observation.rng.random(size) < 0.5 * protocol.relays)
    second = (
        first
        if protocol.relays and not protocol.pairs_across
        else observation.rng.permutation(size)[first]
    )
    indices = _indices(observation.rng.choice(present, size), first, second)
    return fill_observed(observation, indices)


def _indices(users: Ints, first: Ints, second: Ints) -> Ints:
    """Each subcarrier serves its user in both slots, except that `second` relays `first`."""
    indices = np.stack([np.full(users.size, -1), users, users]).astype(np.int64)
    indices[PARTNER, first], indices[USER_SLOT2, second] = second, users[first]
    return indices
