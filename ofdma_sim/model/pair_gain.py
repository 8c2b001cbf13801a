"""A relayed pair of subcarriers, in terms of power gains. No other file spells it out.

The source sends on first-slot subcarrier k with power p1. The relay decodes that and repeats it on
second-slot subcarrier l with power pr, while the source may repeat it in phase with power p2. The
relay and the user must both decode, so the pair's SNR is

    min(sr[k]·p1,  su[k]·p1 + (√(su[l]·p2) + √(ru[l]·pr))²)

That is `pair_snr`. The rest of this file is about the cheapest powers that reach a given SNR.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from ..support.arrays import Floats
from ..support.jit import inlined
from .gains import Gains
from .protocols import PROTOCOLS, ProtocolName

_TINIEST = 5e-324  # keeps 0 / 0 from a pair that has no gain at all


@inlined
def pair_snr(at_relay: float, at_user: float, from_source: float, from_relay: float) -> float:
    """From the SNRs of the first slot, and those that each transmitter gives in the second."""
    amplitude = math.sqrt(from_source) + math.sqrt(from_relay)
    combined = at_user + amplitude * amplitude
    return at_relay if at_relay < combined else combined


@inlined
def shortfall_of(sr: float, su: float) -> float:
    """The part of the relay's SNR that the user lacks after the first slot, where sr > su."""
    return (sr - su) / sr


@inlined
def pair_floor(first_hop: float, shortfall: float, second_hop: float) -> float:
    """The least cost of a unit of the pair's SNR, from that of a unit on each hop.

    The first hop brings the relay all of the SNR, and the second brings the user its shortfall.
    """
    return first_hop + shortfall * second_hop


@inlined
def beam_powers(
    snr: float, su: float, ru: float, source_price: float, relay_price: float
) -> tuple[float, float]:
    """The cheapest powers of the source and the relay that together give `snr` in the second slot.

    Each one's amplitude at the user is in proportion to its gain over its price. Together they act
    as one transmitter with the sum of those ratios.
    """
    scale = 1.0 / (su * relay_price + ru * source_price)
    return (
        (snr * relay_price * scale) * (su * relay_price * scale),
        (snr * source_price * scale) * (ru * source_price * scale),
    )


@register_jitable
def pair_gain(sr: Any, su: Any, second_hop: Any) -> Any:
    """The pair's SNR per unit of its power, where all power has one price. Arrays broadcast.

    With a second-hop gain S it is sr·S / (sr − su + S), one over the floor. Unless sr and S both
    exceed su, the second slot cannot help, and it is min(sr, su).
    """
    unaided = np.minimum(sr, su)
    weaker = np.maximum(np.minimum(sr, second_hop), unaided)
    stronger = np.maximum(np.maximum(sr, second_hop), _TINIEST)
    # The factor is from ½ to 1, so that nothing underflows however far apart the hops are.
    return weaker * (stronger / (stronger + (weaker - unaided)))


@register_jitable
def pair_shares(sr: Any, su: Any, second_hop: Any) -> tuple[Any, Any]:
    """Each slot's share of the power that gives `pair_gain`, where the second slot helps."""
    total = sr - su + second_hop
    return second_hop / total, (sr - su) / total


def second_hop(gains: Gains, protocol: ProtocolName) -> Floats:
    """The gain S, shaped like ru, that a pair's second-slot power meets: su + ru in a beam."""
    if not PROTOCOLS[protocol].relays:
        return np.zeros_like(gains.ru)
    return gains.su + gains.ru if PROTOCOLS[protocol].beamforms else gains.ru


def best_pair_snr(gains: Gains, power: float, protocol: ProtocolName) -> Floats:
    """The SNR [U, K] of each first-slot subcarrier with `power` and its best partner and relay."""
    hop = second_hop(gains, protocol)
    best_hop = hop.max(axis=-1, keepdims=True) if PROTOCOLS[protocol].pairs_across else hop
    snr: Floats = pair_gain(gains.sr[..., None, :] * power, gains.su * power, best_hop * power)
    return snr if gains.relays == 1 else snr.max(axis=0)
