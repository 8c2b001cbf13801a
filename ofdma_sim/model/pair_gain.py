"""A relayed pair of subcarriers as one equivalent channel, in NumPy."""

import numpy as np

from ..support.arrays import Floats
from .gains import Gains
from .protocols import PROTOCOLS, ProtocolName


def second_hop(gains: Gains, protocol: ProtocolName) -> Floats:
    """The gain S [U, K] that a pair's second-slot power meets: su + ru with beamforming."""
    if not PROTOCOLS[protocol].relays:
        return np.zeros_like(gains.ru)
    return gains.su + gains.ru if PROTOCOLS[protocol].beamforms else gains.ru


def pair_gain(sr: Floats, su_first: Floats, second_hop: Floats) -> Floats:
    """A pair's SNR per unit of its power, when that is split in the best way. Broadcasts.

    It is sr·S / (sr − su + S) where min(sr, S) > su. Elsewhere the second slot cannot help, and
    it is min(sr, su).
    """
    weaker, stronger = np.minimum(sr, second_hop), np.maximum(sr, second_hop)
    helps = weaker > su_first
    # From ½ to 1, so that nothing underflows however far apart the hops are.
    share = np.divide(stronger, sr - su_first + second_hop, out=np.zeros(helps.shape), where=helps)
    return np.where(helps, weaker * share, np.minimum(sr, su_first))


def best_pair_snr(gains: Gains, power: float, protocol: ProtocolName) -> Floats:
    """The SNR [U, K] of each first-slot subcarrier with `power` and its best allowed partner."""
    hop = second_hop(gains, protocol)
    best_hop = hop.max(axis=1)[:, None] if PROTOCOLS[protocol].pairs_across else hop
    return pair_gain(gains.sr * power, gains.su * power, best_hop * power)
