"""A relayed pair of subcarriers as one equivalent channel, in NumPy."""

import numpy as np

from .._arrays import Floats
from ._gains import Gains
from ._protocols import Protocol


def second_hop(gains: Gains, protocol: Protocol) -> Floats:
    """The gain S [U, K] that a pair's second-slot power meets: su + ru with beamforming."""
    if protocol == "proposed":
        return gains.su + gains.ru
    return np.zeros_like(gains.ru) if protocol == "direct" else gains.ru


def pair_gain(sr: Floats, su_first: Floats, second_hop: Floats) -> Floats:
    """A pair's SNR per unit of its power, when that is split in the best way. Broadcasts.

    It is sr·S / (sr − su + S) where min(sr, S) > su. Elsewhere the second slot cannot help, and
    it is min(sr, su).
    """
    helps = np.minimum(sr, second_hop) > su_first
    first_share = np.divide(
        second_hop, sr - su_first + second_hop, out=np.zeros(helps.shape), where=helps
    )
    return np.where(helps, sr * first_share, np.minimum(sr, su_first))


def best_pair_gain(gains: Gains, protocol: Protocol) -> Floats:
    """The gain [U, K] of each first-slot subcarrier with the best partner that it may have."""
    hop = second_hop(gains, protocol)
    return pair_gain(gains.sr, gains.su, hop if protocol == "bp2" else hop.max(axis=1)[:, None])
