"""Algorithm 1 of Wang, Glineur, Louveaux and Vandendorpe (arXiv:1301.6600), as published.

It bisects on the price μ of power. At each price the best use of every subcarrier pair has a
closed form, and an assignment problem picks the pairs.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ._allocation import Allocation
from ._checks import Floats, Ints
from ._gains import Gains
from ._pair_gain import pair_gain, second_hop
from ._protocols import Protocol
from ._solution import Solution

EPSILON = 1e-6  # the paper's tolerance on the price; absolute
ROUNDING = 1e-13  # relative; added to the bound
MAX_TABLE_BYTES = 2**27  # pair gains beyond this are computed again at each price
_BLOCK_ENTRIES = 2**20  # pairs priced at a time
_LOG2E = math.log2(math.e)


class _Relaxed(NamedTuple):
    """The best allocation at one price, whatever power it takes."""

    indices: Ints  # [3, K]
    powers: Floats  # [2, K], per codeword
    value: float  # its WSR less the cost of its power


def bisect(gains: Gains, weights: Floats, power: float, protocol: Protocol) -> Solution:
    subcarriers = gains.sr.size
    low, high = 0.0, subcarriers * float(weights.max()) * _LOG2E / power if power else 0.0
    if high == 0.0:
        return Solution(0.0, 0.0, 0, Allocation.idle(subcarriers))
    lagrangian, iterations = _Lagrangian(gains, weights, protocol), 0
    # The second condition ends the search where float64 is too coarse for the tolerance.
    while high - low > EPSILON and low < (middle := (low + high) / 2) < high:
        iterations += 1
        spare = power - lagrangian.maximise(middle).powers.sum()
        if spare >= 0:
            high = middle
        if spare <= 0:
            low = middle
    relaxed = lagrangian.maximise(high)
    allocation, wsr = _realise(gains, weights, protocol, relaxed)
    bound = (relaxed.value + high * power) * (1 + ROUNDING) if lagrangian.has_channel else 0.0
    return Solution(wsr, max(bound, wsr), iterations, allocation)


class _Lagrangian:
    """The problem with a price on power in place of the budget."""

    def __init__(self, gains: Gains, weights: Floats, protocol: Protocol) -> None:
        self._gains, self._weights, self._protocol = gains, weights, protocol
        self._hop = second_hop(gains, protocol)
        best_pair = pair_gain(gains.sr, gains.su, self._hop.max(axis=1, keepdims=True))
        self.has_channel = bool(np.maximum(gains.su, best_pair)[weights > 0].any())
        pairs_freely = protocol in ("proposed", "bp1")
        fits = 8 * gains.su.size * gains.sr.size <= MAX_TABLE_BYTES
        self._table = list(self._pair_gains()) if pairs_freely and fits else None

    def maximise(self, price: float) -> _Relaxed:
        gains, weights = self._gains, self._weights[:, None]
        k = np.arange(gains.sr.size)
        direct_power, direct_value = _priced(weights, price, gains.su)
        direct_user = direct_value.argmax(axis=0)
        alone, alone_power = direct_value[direct_user, k], direct_power[direct_user, k]

        mate = self._assign(price, alone) if self._protocol in ("proposed", "bp1") else k
        gain = pair_gain(gains.sr, gains.su, self._hop[:, mate])
        pair_power, pair_value = _priced(weights, price, gain)
        pair_user = pair_value.argmax(axis=0)
        together, apart = pair_value[pair_user, k], alone + alone[mate]
        relayed = together > apart

        indices = np.array([np.where(relayed, mate, -1), direct_user, direct_user], np.int64)
        powers = np.array([alone_power, alone_power])
        indices[1, relayed] = indices[2, mate[relayed]] = pair_user[relayed]
        powers[0, relayed], powers[1, mate[relayed]] = pair_power[pair_user, k][relayed], 0.0
        return _Relaxed(indices, powers, float(np.maximum(together, apart).sum()))

    def _assign(self, price: float, alone: Floats) -> Ints:
        """The second-slot mate of each first-slot subcarrier, whether they relay or not."""
        metric = alone[:, None] + alone
        for users, gain in self._table or self._pair_gains():
            value = _priced(self._weights[users, None, None], price, gain)[1]
            np.maximum(metric, value.max(axis=0), out=metric)
        return linear_sum_assignment(metric, maximize=True)[1]

    def _pair_gains(self) -> Iterator[tuple[slice, Floats]]:
        """The gain [u, k, l] of every pair, a few users at a time."""
        sr, su = self._gains.sr, self._gains.su
        step = max(1, _BLOCK_ENTRIES // sr.size**2)
        for start in range(0, len(su), step):
            users = slice(start, start + step)
            yield users, pair_gain(sr[:, None], su[users, :, None], self._hop[users, None, :])


def _priced(weight: Floats, price: float, gain: Floats) -> tuple[Floats, Floats]:
    """A channel's best power, max(w·log2(e)/2μ − 1/G, 0), and its weighted rate less μ times it."""
    with np.errstate(divide="ignore", over="ignore"):
        power = np.maximum(weight * (_LOG2E / 2) / price - 1 / np.abs(gain), 0.0)
    return power, weight * (_LOG2E / 2) * np.log1p(gain * power) - price * power


def _realise(
    gains: Gains, weights: Floats, protocol: Protocol, relaxed: _Relaxed
) -> tuple[Allocation, float]:
    """Split each pair's power, leave unpowered subcarriers idle, and add up the rates."""
    indices, (first, second) = relaxed.indices, relaxed.powers
    partner, user_slot1, user_slot2 = indices
    everyone = np.arange(first.size)
    snr = relaxed.powers * gains.su[indices[1:], everyone]
    powers = np.array([first, second, np.zeros(first.size)])

    k = np.flatnonzero(partner >= 0)
    mate, user = partner[k], user_slot1[k]
    hop, lead = second_hop(gains, protocol)[user, mate], gains.sr[k] - gains.su[user, k]
    powers[0, k] = first[k] * (hop / (lead + hop))
    second_slot = first[k] * (lead / (lead + hop))
    powers[2, mate] = second_slot * (gains.ru[user, mate] / hop)
    if protocol == "proposed":
        powers[1, mate] = second_slot * (gains.su[user, mate] / hop)
    snr[0, k] = gains.sr[k] * powers[0, k]

    wsr = float((weights[indices[1:]] * np.log1p(snr)).sum() * (_LOG2E / 2))
    user_slot1[first == 0] = -1
    user_slot2[second == 0] = -1
    user_slot2[mate] = user
    return Allocation._trusted(indices, powers), wsr
