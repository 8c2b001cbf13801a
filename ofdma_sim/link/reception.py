"""What the relay and the users decode on the true channel.

A channel is complex [1 + 2U, K] over the noise amplitude, in rows sr, su, ru. `needed` and `bits`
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


@kernel
def relay_forwards(
    channel: Complexes,
    indices: Ints,
    powers: Floats,
    needed: Floats,
    bits: Floats,
    forwarded: Floats,
) -> tuple[float, int]:
    """Set the relay's power on each subcarrier; return their sum, and how many pairs it was given.

    It is silent on a pair unless |h_sr|² · p1 >= needed.
    """
    total, pairs = 0.0, 0
    for k in range(len(forwarded)):
        forwarded[k] = 0.0
    for k in range(len(forwarded)):
        partner = indices[PARTNER, k]
        pairs += partner >= 0
        heard = power_of(channel[SR, k]) * powers[SOURCE_SLOT1, k]
        if partner >= 0 and bits[SLOT1, k] > 0 and heard >= needed[SLOT1, k] * _ROUNDING:
            forwarded[partner] = powers[RELAY, partner]
            total += powers[RELAY, partner]
    return total, pairs


@kernel
def fail_unheard_pairs(channel: Complexes, indices: Ints, powers: Floats, needed: Floats) -> None:
    """Put each pair that the relay did not decode out of its user's reach."""
    for k in range(channel.shape[1]):
        heard = power_of(channel[SR, k]) * powers[SOURCE_SLOT1, k]
        if indices[PARTNER, k] >= 0 and heard < needed[SLOT1, k] * _ROUNDING:
            needed[SLOT1, k] = math.inf


@kernel
def users_decode(
    channel: Complexes,
    known: Complexes,
    indices: Ints,
    powers: Floats,
    forwarded: Floats,
    needed: Floats,
    bits: Floats,
    counts: Floats,
) -> tuple[float, int]:
    """Set `counts`; return the power that the source sent, and how many pairs delivered bits."""
    users, sent, carrying = counts.shape[1], 0.0, 0
    for user in range(users):
        counts[DELIVERED, user] = counts[CODEWORDS, user] = counts[FAILED, user] = 0.0
    for slot in range(SLOT2 + 1):
        for k in range(len(forwarded)):
            if bits[slot, k] <= 0:
                continue
            user, power = indices[USER_SLOT1 + slot, k], powers[SOURCE_SLOT1 + slot, k]
            partner = indices[PARTNER, k] if slot == SLOT1 else -1
            snr = power_of(channel[SU + user, k]) * power
            sent += power
            if partner >= 0:
                su, ru = (SU + user, partner), (SU + users + user, partner)
                from_source = _steered(channel[su], known[su], powers[SOURCE_SLOT2, partner])
                from_relay = _steered(channel[ru], known[ru], forwarded[partner])
                snr += power_of(from_source + from_relay)  # maximum-ratio combining adds SNRs
                sent += powers[SOURCE_SLOT2, partner]
            counts[CODEWORDS, user] += 1
            if snr >= needed[slot, k] * _ROUNDING:
                counts[DELIVERED, user] += bits[slot, k]
                carrying += partner >= 0
            else:
                counts[FAILED, user] += 1
    return sent, carrying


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
