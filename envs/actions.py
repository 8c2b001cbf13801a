"""The allocation environment's actions. Each keeps to the protocol and the limits in force.

None names a relay: where there are several, each pair gets the best for it.
"""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, MultiDiscrete
from numpy.typing import ArrayLike, NDArray

from ofdma_sim import Allocation, Gains, InputError, Observation, Scenario
from ofdma_sim.control.observation import fill_observed, within_limits
from ofdma_sim.control.schedulers import rate_caps
from ofdma_sim.model.allocation import (
    PARTNER,
    RELAY,
    SLOT1,
    SLOT2,
    SOURCE_SLOT2,
    USER_SLOT1,
    USER_SLOT2,
    USERS,
    indices_of,
    powers_of,
    wrap_allocation,
)
from ofdma_sim.model.checks import real_array
from ofdma_sim.model.gains import layout_of, links_of
from ofdma_sim.model.in_use import links_in_use
from ofdma_sim.model.links import rows_of, stack_links
from ofdma_sim.model.pair_gain import pair_gain, second_hop
from ofdma_sim.model.protocols import ONE_USER, PAIRS_ACROSS, PROTOCOLS, RELAYS, traits_of
from ofdma_sim.model.score import codeword_snrs
from ofdma_sim.support.arrays import Floats, Ints
from ofdma_sim.support.jit import kernel


class Scores:
    """Rows of K entries in [-1, 1], flattened. Powers are water-filled.

    U rows score the users for slot 1 and U for slot 2. In the next row, a positive entry has the
    relay send on that second-slot subcarrier. The last two rank the subcarriers of either slot:
    the relay's highest is paired with the first slot's highest, and so on down.
    """

    per_user, per_column = 2, 3

    def space(self, scenario: Scenario) -> Box:
        rows = self._rows(scenario.users.count)
        return Box(-1.0, 1.0, (rows * scenario.system.subcarriers,), np.float32)

    def decode(self, action: ArrayLike, observation: Observation) -> Allocation:
        indices = self._indices(self._table(action, observation), observation)
        return fill_observed(observation, indices)

    def encode(self, allocation: Allocation, observation: Observation) -> NDArray[np.float32]:
        users, subcarriers = observation.gains.users, observation.gains.subcarriers
        table = np.full((self._rows(users), subcarriers), -1.0, np.float32)
        for slot, chosen in enumerate(indices_of(allocation)[USERS]):
            used = np.flatnonzero(chosen >= 0)
            table[slot * users + chosen[used], used] = 1.0
        if PROTOCOLS[observation.protocol].one_user:  # only the second slot's scores count
            table[users : 2 * users] = np.maximum(table[:users], table[users : 2 * users])
        # Any order of the pairs would do. By the first hop's gain, it is one that can be learned.
        first = np.flatnonzero(allocation.partner >= 0)
        links = links_in_use(links_of(observation.gains), layout_of(observation.gains), allocation)
        first = first[links[rows_of(links).sr, first].argsort(kind="stable")]
        second, ranks = allocation.partner[first], np.linspace(0, 1, first.size)
        relayed, first_rank, second_rank = table[2 * users : 2 * users + 3]
        relayed[second], first_rank[first], second_rank[second] = 1.0, ranks, ranks
        return table.ravel()

    def _rows(self, users: int) -> int:
        return self.per_user * users + self.per_column

    def _table(self, action: ArrayLike, observation: Observation) -> Floats:
        users, subcarriers = observation.gains.users, observation.gains.subcarriers
        return clipped(action, self._rows(users) * subcarriers).reshape(-1, subcarriers)

    def _indices(self, table: Floats, observation: Observation) -> Ints:
        users, subcarriers = observation.gains.users, observation.gains.subcarriers
        indices = np.empty((3, subcarriers), np.int64)
        order = table[2 * users + 1 : 2 * users + 3].argsort(kind="stable")
        _choose_and_pair(table, order, users, traits_of(observation.protocol), indices)
        return indices


class ScoresAndPowers(Scores):
    """`Scores`, then a row each for the source in slot 1, the source in slot 2, and the relay.

    An entry a asks for the share (a + 1) / 2 of the budget. Too much is scaled down to fit.
    """

    per_column = 6

    def decode(self, action: ArrayLike, observation: Observation) -> Allocation:
        table = self._table(action, observation)
        indices, shares = self._indices(table, observation), (table[-3:] + 1) / 2
        relayed = np.zeros(shares.shape[1], bool)
        relayed[indices[PARTNER, indices[PARTNER] >= 0]] = True
        shares[RELAY, ~relayed] = 0.0
        if not PROTOCOLS[observation.protocol].beamforms:
            shares[SOURCE_SLOT2, relayed] = 0.0
        powers = shares * (observation.power / max(shares.sum(), 1.0))
        relay = _best_relays(observation.gains, indices, powers)
        return within_limits(observation, wrap_allocation(indices, powers, relay))

    def encode(self, allocation: Allocation, observation: Observation) -> NDArray[np.float32]:
        action, powers = super().encode(allocation, observation), powers_of(allocation)
        # Where the whole budget is spent only ratios count, so the whole range can be used.
        unit = powers.max() if powers.sum() > observation.power * (1 - 1e-9) else observation.power
        entries, exact = action[-powers.size :], 2 * powers.ravel() / unit - 1
        entries[:] = exact
        if observation.rates != "shannon":  # a power rounded down would miss its step
            np.nextafter(entries, np.float32(1), out=entries, where=entries < exact)
        return action


class Choices:
    """One integer per subcarrier: u serves user u directly, and U + u through the relay.

    The relayed subcarriers that have the same best relay are paired among themselves, the
    strongest first hop with the strongest weighted second hop. Powers are water-filled.
    """

    per_user, per_column = 2, 0

    def space(self, scenario: Scenario) -> MultiDiscrete:
        return MultiDiscrete(np.full(scenario.system.subcarriers, 2 * scenario.users.count))

    def decode(self, action: ArrayLike, observation: Observation) -> Allocation:
        gains = observation.gains
        users, subcarriers = gains.users, gains.subcarriers
        choices = _vector(action, subcarriers)
        allowed = (choices >= 0) & (choices < 2 * users) & (choices == np.rint(choices))
        _refuse_unless(allowed, choices, f"a whole number from 0 to {2 * users - 1}")
        relayed, chosen = np.divmod(choices.astype(np.int64), users)
        first = second = np.flatnonzero(relayed if PROTOCOLS[observation.protocol].relays else ())
        if PROTOCOLS[observation.protocol].pairs_across:
            first, second = self._pair(second, chosen[second], observation)
        indices = np.array([np.full(subcarriers, -1), chosen, chosen])
        indices[PARTNER, first], indices[USER_SLOT1, first] = second, chosen[second]
        return fill_observed(observation, indices)

    def masks(self, observation: Observation) -> NDArray[np.bool_]:
        """[K, 2U], flattened: the users with data, and through the relay only if one can send."""
        gains, waiting = observation.gains, observation.active & (rate_caps(observation) > 0)
        direct = waiting if waiting.any() else ~waiting  # some choice must remain
        sr, _, ru = layout_of(gains).by_relay(links_of(gains))
        reached = ru[sr.any(axis=1)].any(axis=(0, 2)) & PROTOCOLS[observation.protocol].relays
        return np.tile(np.append(direct, direct & reached), gains.subcarriers)

    def encode(self, allocation: Allocation, observation: Observation) -> Ints:
        """A subcarrier is relayed if either of its slots is. The pairing cannot be expressed."""
        partner, first, second = indices_of(allocation)
        relayed = partner >= 0
        relayed[partner[partner >= 0]] = True
        return np.where(second >= 0, second, first.clip(0)) + relayed * len(observation.weights)

    def _pair(self, relayed: Ints, served: Ints, observation: Observation) -> tuple[Ints, Ints]:
        """The `relayed` subcarriers in the order of their first hops, and of their second."""
        gains = observation.gains
        sr = np.atleast_2d(gains.sr[..., relayed])  # [R, pairs]
        hop = np.atleast_2d(second_hop(gains, observation.protocol)[..., served, relayed])
        relay = np.zeros(relayed.size, np.int64)
        if gains.relays > 1:
            relay = pair_gain(sr, gains.su[served, relayed], hop).argmax(axis=0)
        best = relay, np.arange(relayed.size)
        keys = sr[best], observation.weights[served] * hop[best]
        return relayed[np.lexsort((keys[0], relay))], relayed[np.lexsort((keys[1], relay))]


def _best_relays(gains: Gains, indices: Ints, powers: Floats) -> Ints | None:
    """For each second-slot subcarrier, the relay that gives its pair the most SNR at `powers`."""
    if gains.relays == 1:
        return None
    snrs = []
    for sr, ru in zip(gains.sr, gains.ru, strict=True):
        links = stack_links(sr, gains.su, ru)
        snrs.append(codeword_snrs(links, rows_of(links), indices, powers)[SLOT1])
    relay, paired = np.full(gains.subcarriers, -1), indices[PARTNER] >= 0
    relay[indices[PARTNER, paired]] = np.argmax(snrs, axis=0)[paired]
    return relay


@kernel
def _choose_and_pair(table: Floats, order: Ints, users: int, traits: int, indices: Ints) -> None:
    """Fill in `indices` from the rows of `Scores`. `order` sorts its two ranks upwards."""
    subcarriers = table.shape[1]
    highest = np.empty(subcarriers)
    for slot in range(2):  # a user at a time, which vectorises
        top, chosen = users if slot or traits & ONE_USER else 0, indices[USER_SLOT1 + slot]
        for k in range(subcarriers):
            indices[PARTNER, k], highest[k] = -1, -np.inf
        for user in range(users):
            scores = table[top + user]
            for k in range(subcarriers):
                chosen[k] = user if scores[k] > highest[k] else chosen[k]
                highest[k] = max(scores[k], highest[k])
    if not traits & RELAYS:
        return
    unpaired = subcarriers
    for place in range(subcarriers - 1, -1, -1):
        second = order[SLOT2, place]
        if table[2 * users, second] > 0.0:
            unpaired -= 1
            first = order[SLOT1, unpaired] if traits & PAIRS_ACROSS else second
            indices[PARTNER, first], indices[USER_SLOT1, first] = (
                second,
                indices[USER_SLOT2, second],
            )


def _vector(action: Any, size: int) -> Floats:
    plain = type(action) is np.ndarray and action.dtype.kind in "fi"
    array = action.astype(np.float64) if plain else real_array("The action", action).copy()
    if array.shape != (size,):
        raise InputError(f"The action must have shape ({size},), not {array.shape}.")
    return array


def clipped(action: ArrayLike, size: int) -> Floats:
    """A fresh array from -1 to 1, or an error that names the entry."""
    array = _vector(action, size)
    if not _clip_finite(array):
        _refuse_unless(np.isfinite(array), array, "a number from -1 to 1")
    return array


def _refuse_unless(allowed: NDArray[np.bool_], array: Floats, right: str) -> None:
    if not allowed.all():
        at = allowed.argmin()
        raise InputError(f"action[{at}] is {array[at]:g}, but must be {right}.")


@kernel
def _clip_finite(array: Floats) -> bool:
    """Clip to [-1, 1] in place, unless an entry is not finite."""
    finite = True
    for i in range(len(array)):
        finite &= abs(array[i]) < np.inf
    if finite:
        for i in range(len(array)):
            array[i] = min(max(array[i], -1.0), 1.0)
    return finite
