"""Algorithm 1 of Wang, Glineur, Louveaux and Vandendorpe (arXiv:1301.6600), as published.

It bisects on the price μ of power. At each price the best use of every subcarrier pair has a
closed form, and an assignment problem picks the pairs. Of several relays, each pair takes its best.
"""

import math
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from ..model.allocation import (
    SLOT1,
    SLOT2,
    SOURCE_SLOT1,
    SOURCE_SLOT2,
    USERS,
    Allocation,
    indices_of,
    powers_of,
)
from ..model.gains import Gains, layout_of, links_of
from ..model.pair_gain import best_pair_snr, pair_gain, pair_shares, second_hop
from ..model.protocols import PROTOCOLS, ProtocolName
from ..support.arrays import Floats, Ints
from .solution import Solution

EPSILON = 1e-6  # the paper's tolerance on the price; absolute
MAX_TABLE_BYTES = 2**27  # a larger table of pairs is not kept, but computed again at each price
BLOCK_ENTRIES = 2**20  # pairs priced at a time
_NO_CHANNEL = 1e300  # a floor that no allowed power reaches
_LEAST_PRICE = 1e-300  # keeps the level finite
_ROUNDING = 1e-13  # of the dual value, relative
_BITS = math.log2(math.e) / 2  # per OFDM symbol, for a nat in one slot of two


class _Use(NamedTuple):
    """The best user of each of K channels at one price."""

    user: Ints
    power: Floats
    value: Floats  # the weighted rate less the cost of the power


class _Relaxed(NamedTuple):
    """The best allocation at one price, whatever power it takes."""

    mate: Ints  # the second-slot subcarrier that goes with k, whether it relays or not
    relayed: NDArray[np.bool_]
    direct: _Use
    pair: _Use

    def total(self, direct: Floats, pair: Floats) -> float:
        return float(np.where(self.relayed, pair, direct + direct[self.mate]).sum())


def bisect(gains: Gains, weights: Floats, power: float, protocol: ProtocolName) -> Solution:
    subcarriers = gains.subcarriers
    if not power or not _any_channel(gains, weights, protocol):
        return Solution(0.0, 0.0, 0, Allocation.idle(subcarriers), np.zeros(len(weights)))
    lagrangian, iterations = _Lagrangian(gains, weights, protocol), 0
    low, high = 0.0, max(2 * subcarriers * float(weights.max()) * _BITS / power, _LEAST_PRICE)
    # The second condition ends the search where float64 is too coarse for the tolerance.
    while high - low > EPSILON and low < (middle := (low + high) / 2) < high:
        iterations += 1
        relaxed = lagrangian.maximise(middle)
        spent = relaxed.total(relaxed.direct.power, relaxed.pair.power)
        if spent <= power:
            high = middle
        if spent >= power:
            low = middle
    relaxed = lagrangian.maximise(high)
    allocation, rates = _realise(gains, protocol, relaxed)
    wsr = float(weights @ rates)
    dual = relaxed.total(relaxed.direct.value, relaxed.pair.value) + high * power
    return Solution(wsr, max(dual * (1 + _ROUNDING), wsr), iterations, allocation, rates)


class _Lagrangian:
    """The problem with a price on power in place of the budget. A floor is 1/gain."""

    def __init__(self, gains: Gains, weights: Floats, protocol: ProtocolName) -> None:
        self._sr, self._su, self._hop = _hops(gains, protocol)
        self._weights, self._k = weights[:, None] * _BITS, np.arange(gains.subcarriers)
        self._direct_floor = _floor(gains.su)
        self._assigns = PROTOCOLS[protocol].pairs_across
        self._blocks: list[tuple[slice, Floats]] = []
        if not self._assigns:
            self._own_floor = _pair_floor(self._sr, self._su, self._hop)
        elif 8 * gains.su.size * gains.subcarriers <= MAX_TABLE_BYTES:
            self._blocks = list(self._pair_floors())

    def maximise(self, price: float) -> _Relaxed:
        level = self._weights / price
        direct = self._best_use(level, self._direct_floor)
        if self._assigns:
            mate = self._assign(level, direct.value)
            pair = self._best_use(level, self._mated_floor(mate))
        else:
            mate, pair = self._k, self._best_use(level, self._own_floor)
        return _Relaxed(mate, pair.value > direct.value + direct.value[mate], direct, pair)

    def _best_use(self, level: Floats, floor: Floats) -> _Use:
        value = _value(self._weights, level, floor)
        user = value.argmax(axis=0)
        chosen = np.ravel_multi_index((user, self._k), value.shape)
        power = np.maximum(level.take(user) - floor.take(chosen), 0.0)
        return _Use(user, power, abs(value.take(chosen)))  # rounding may take it just below 0

    def _assign(self, level: Floats, alone: Floats) -> Ints:
        metric = alone[:, None] + alone
        for users, floor in self._blocks or self._pair_floors():
            value = _value(self._weights[users, None], level[users, None], floor)
            np.maximum(metric, value.max(axis=0), out=metric)
        return linear_sum_assignment(metric, maximize=True)[1]

    def _mated_floor(self, mate: Ints) -> Floats:
        if len(self._blocks) == 1:
            return self._blocks[0][1][:, self._k, mate]
        return _pair_floor(self._sr, self._su, self._hop[:, :, mate])

    def _pair_floors(self) -> Iterator[tuple[slice, Floats]]:
        """The floor [u, k, l] of every pair, a few users at a time."""
        step = max(1, BLOCK_ENTRIES // len(self._k) ** 2)
        for start in range(0, len(self._su), step):
            users = slice(start, start + step)
            su, hop = self._su[users, :, None], self._hop[:, users, None, :]
            yield users, _pair_floor(self._sr[:, :, None], su, hop)


def _hops(gains: Gains, protocol: ProtocolName) -> tuple[Floats, Floats, Floats]:
    """sr [R, K], su [U, K], and the second-hop gain [R, U, K]."""
    sr, su, ru = layout_of(gains).by_relay(links_of(gains))
    return sr, su, second_hop(gains, protocol).reshape(ru.shape)


def _floor(gain: Floats) -> Floats:
    return 1 / np.maximum(gain, 1 / _NO_CHANNEL)


def _pair_floor(sr: Floats, su: Floats, hop: Floats) -> Floats:
    """A pair whose second slot adds nothing never beats direct use, and counts as no channel."""
    gain = reduce(np.maximum, (pair_gain(sr[r], su, hop[r]) for r in range(len(sr))))
    return _floor(gain * (gain > su))


def _value(weight: Floats, level: Floats, floor: Floats) -> Floats:
    """The most that w·ln(1 + G·p) − μ·p can be, with level = w/μ.

    The best p is max(level − floor, 0), which gives w·(y − 1 − ln y) for y = min(floor/level, 1).
    """
    y = floor / np.maximum(level, floor)
    log = np.log(y)
    y -= 1.0
    y -= log
    y *= weight
    return y


def _any_channel(gains: Gains, weights: Floats, protocol: ProtocolName) -> bool:
    return bool(np.maximum(gains.su, best_pair_snr(gains, 1.0, protocol))[weights > 0].any())


def _realise(gains: Gains, protocol: ProtocolName, relaxed: _Relaxed) -> tuple[Allocation, Floats]:
    """Split each pair's power, leave subcarriers without power idle, and add up the rates."""
    direct, pair = relaxed.direct, relaxed.pair
    allocation = Allocation.idle(gains.subcarriers)
    indices_of(allocation)[USERS] = np.where(direct.power > 0, direct.user, -1)
    powers_of(allocation)[SOURCE_SLOT1] = powers_of(allocation)[SOURCE_SLOT2] = direct.power
    snr = np.tile(direct.power, (2, 1)) * gains.su[direct.user, np.arange(gains.subcarriers)]

    k = np.flatnonzero(relaxed.relayed)
    mate, user = relaxed.mate[k], pair.user[k]
    (sr, su, hops), ru = _hops(gains, protocol), layout_of(gains).by_relay(links_of(gains))[2]
    relay = pair_gain(sr[:, k], su[user, k], hops[:, user, mate]).argmax(axis=0)
    hop = hops[relay, user, mate]
    first, second = pair.power[k] * pair_shares(sr[relay, k], su[user, k], hop)
    from_source = gains.su[user, mate] if PROTOCOLS[protocol].beamforms else 0.0
    allocation.partner[k] = mate
    allocation.relay[mate] = relay
    allocation.user_slot1[k] = allocation.user_slot2[mate] = user
    allocation.source_power_slot1[k] = first
    allocation.source_power_slot2[mate] = second * (from_source / hop)
    allocation.relay_power[mate] = second * (ru[relay, user, mate] / hop)
    snr[SLOT1, k], snr[SLOT2, mate] = sr[relay, k] * first, 0.0
    rates = np.zeros(gains.users)
    np.add.at(rates, indices_of(allocation)[USERS], np.log1p(snr) * _BITS)  # idle ones add 0
    return allocation, rates
