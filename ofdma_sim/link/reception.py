"""From an allocation to bits: what the relay and the users decode on the true channel.

A channel is complex [1 + 2U, K] over the noise amplitude, in rows sr, su, ru. `needed` and `rates`
are [slot, K]: the codeword that starts on first-slot k, and the direct one in the second slot.
"""

import math

from ..model.allocation import PARTNER, RELAY, SLOT1, SLOT2, SOURCE_SLOT1, SOURCE_SLOT2, USER_SLOT1
from ..model.checks import LARGEST
from ..model.gains import SR, SU
from ..support.arrays import Complexes, Floats, Ints
from ..support.jit import kernel, subkernel

DELIVERED, CODEWORDS, FAILED = range(3)  # the rows of a frame's counts, by user

_ROUNDING = 1 - 1e-9  # a rate chosen on the true channel must not fail by a last digit


@subkernel
def send_frame(
    channel: Complexes,
    known: Complexes,
    indices: Ints,
    powers: Floats,
    needed: Floats,
    rates: Floats,
    symbols: int,
    relay_must_decode: bool,
    left: Floats,
    counts: Floats,
) -> tuple[float, float, int, int]:
    """Send both slots, taking each user's bits from `left`, and set `counts`.

    Codewords are filled in order, each with up to symbols · rate bits; an empty one is not sent.
    The relay forwards a pair only if it decoded the first slot. Unless `relay_must_decode`, the
    user may still do so from what the source sent.

    Returns:
        The power of the source and of the relay, the pairs, and those that delivered bits.
    """
    users, source_power, relay_power, pairs, carrying = len(left), 0.0, 0.0, 0, 0
    for user in range(users):
        counts[DELIVERED, user] = counts[CODEWORDS, user] = counts[FAILED, user] = 0.0
    for slot in range(SLOT2 + 1):
        for k in range(channel.shape[1]):
            user, power = indices[USER_SLOT1 + slot, k], powers[SOURCE_SLOT1 + slot, k]
            partner = indices[PARTNER, k] if slot == SLOT1 else -1
            pairs += partner >= 0
            room = symbols * rates[slot, k]
            if not (room > 0 and left[user] > 0):
                continue
            bits = room if room < left[user] else left[user]
            left[user] -= bits
            threshold = needed[slot, k] * _ROUNDING
            snr = power_of(channel[SU + user, k]) * power
            source_power += power
            if partner >= 0:
                forwards = power_of(channel[SR, k]) * power >= threshold
                repeat, forwarded = powers[SOURCE_SLOT2, partner], forwards * powers[RELAY, partner]
                su, ru = (SU + user, partner), (SU + users + user, partner)
                beam = _steered(channel[su], known[su], repeat) + _steered(
                    channel[ru], known[ru], forwarded
                )
                # Maximum-ratio combining adds the slots' SNRs.
                snr = snr + power_of(beam) if forwards or not relay_must_decode else 0.0
                source_power, relay_power = source_power + repeat, relay_power + forwarded
            counts[CODEWORDS, user] += 1
            if snr >= threshold:
                counts[DELIVERED, user] += bits
                carrying += partner >= 0
            else:
                counts[FAILED, user] += 1
    return source_power, relay_power, pairs, carrying


@kernel
def scale_links(unscaled: Complexes, factors: Floats, channel: Complexes, gains: Floats) -> bool:
    """Set channel = unscaled · its link's factor, and gains = |channel|². Are all in range?"""
    in_range = True
    for link in range(channel.shape[0]):
        factor = factors[link]
        for k in range(channel.shape[1]):
            scaled = complex(unscaled[link, k].real * factor, unscaled[link, k].imag * factor)
            gain = power_of(scaled)
            channel[link, k], gains[link, k] = scaled, gain
            in_range &= gain <= LARGEST
    return in_range


@subkernel
def _steered(true: complex, known: complex, power: float) -> complex:
    """The amplitude that arrives, √p · h · exp(-j ∠known)."""
    size = math.sqrt(power_of(known))
    turn = complex(known.real / size, -known.imag / size) if size else complex(1.0, 0.0)
    return true * turn * math.sqrt(power)


@subkernel
def power_of(amplitude: complex) -> float:
    return amplitude.real * amplitude.real + amplitude.imag * amplitude.imag
