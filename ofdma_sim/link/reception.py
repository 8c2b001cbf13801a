"""What the relay and the users decode on the true channel.

A channel is complex [1 + 2U, K] over the noise amplitude, in rows sr, su, ru. `loads[NEEDED]` and
`loads[BITS]` are [2, K]: row 0 the codeword that starts on first-slot k, row 1 a direct one in the
second slot.
"""

import math

from ..support.arrays import Complexes, Floats, Ints
from ..support.jit import kernel, subkernel
from .adaptation import BITS, NEEDED

DELIVERED, CODEWORDS, FAILED = range(3)
_ROUNDING = 1 - 1e-9  # a rate chosen on the true channel must not fail by a last digit


@kernel
def relay_forwards(
    channel: Complexes, indices: Ints, powers: Floats, loads: Floats, forwarded: Floats
) -> tuple[float, int]:
    """Set the relay's power on each subcarrier; return their sum, and how many pairs it was given.

    It is silent on a pair unless |h_sr|² · p1 >= needed.
    """
    total, pairs = 0.0, 0
    for k in range(len(forwarded)):
        forwarded[k] = 0.0
    for k in range(len(forwarded)):
        second = indices[0, k]
        pairs += second >= 0
        heard = _power(channel[0, k]) * powers[0, k]
        if second >= 0 and loads[BITS, 0, k] > 0 and heard >= loads[NEEDED, 0, k] * _ROUNDING:
            forwarded[second] = powers[2, second]
            total += powers[2, second]
    return total, pairs


@kernel
def users_decode(
    channel: Complexes,
    known: Complexes,
    indices: Ints,
    powers: Floats,
    forwarded: Floats,
    loads: Floats,
    counts: Floats,
) -> float:
    """Set the rows DELIVERED, CODEWORDS and FAILED by user; return the power the source sent."""
    users, sent = counts.shape[1], 0.0
    for user in range(users):
        counts[DELIVERED, user] = counts[CODEWORDS, user] = counts[FAILED, user] = 0.0
    for slot in range(2):
        for k in range(len(forwarded)):
            if loads[BITS, slot, k] <= 0:
                continue
            user, second = indices[1 + slot, k], indices[0, k]
            snr = _power(channel[1 + user, k]) * powers[slot, k]
            sent += powers[slot, k]
            if slot == 0 and second >= 0:
                su, ru = (1 + user, second), (1 + users + user, second)
                from_source = _steered(channel[su], known[su], powers[1, second])
                from_relay = _steered(channel[ru], known[ru], forwarded[second])
                snr += _power(from_source + from_relay)  # maximum-ratio combining adds SNRs
                sent += powers[1, second]
            counts[CODEWORDS, user] += 1
            if snr >= loads[NEEDED, slot, k] * _ROUNDING:
                counts[DELIVERED, user] += loads[BITS, slot, k]
            else:
                counts[FAILED, user] += 1
    return sent


@kernel
def scale_links(channels: Complexes, factors: Floats, gains: Floats) -> None:
    """Multiply channels [blocks, links, K] by a factor for each link, and set gains to |h|²."""
    for block in range(channels.shape[0]):
        for link in range(channels.shape[1]):
            for k in range(channels.shape[2]):
                scaled = channels[block, link, k] * factors[link]
                channels[block, link, k], gains[block, link, k] = scaled, _power(scaled)


@subkernel
def _steered(true: complex, known: complex, power: float) -> complex:
    """The amplitude that arrives, √p · h · exp(-j ∠known)."""
    size = math.sqrt(_power(known))
    turn = complex(known.real / size, -known.imag / size) if size else complex(1.0, 0.0)
    return true * turn * math.sqrt(power)


@subkernel
def _power(amplitude: complex) -> float:
    return amplitude.real * amplitude.real + amplitude.imag * amplitude.imag
