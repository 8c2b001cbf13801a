"""What the relay and the users decode on the true channel.

A channel is complex [1 + 2U, K] over the noise amplitude, in rows sr, su, ru. `needed` and `bits`
are [2, K]: row 0 the codeword that starts on first-slot k, row 1 a direct one in the second slot.
"""

import numpy as np
from numpy.typing import NDArray

from .._jit import kernel

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.int64]

DELIVERED, CODEWORDS, FAILED = range(3)
_ROUNDING = 1 - 1e-9  # a rate chosen on the true channel must not fail by a last digit


@kernel
def relay_forwards(
    channel: Complexes, indices: Indices, powers: Floats, needed: Floats, bits: Floats
) -> tuple[Floats, float, int]:
    """The relay's power on each subcarrier, their sum, and the number of pairs it was given.

    It is silent on a pair unless |h_sr|² · p1 >= needed.
    """
    forwarded, total, pairs = np.zeros(powers.shape[1]), 0.0, 0
    for k in range(powers.shape[1]):
        second = indices[0, k]
        pairs += second >= 0
        heard = _power(channel[0, k]) * powers[0, k]
        if second >= 0 and bits[0, k] > 0 and heard >= needed[0, k] * _ROUNDING:
            forwarded[second] = powers[2, second]
            total += powers[2, second]
    return forwarded, total, pairs


@kernel
def users_decode(
    channel: Complexes,
    known: Complexes,
    indices: Indices,
    powers: Floats,
    forwarded: Floats,
    needed: Floats,
    bits: Floats,
) -> tuple[Floats, float]:
    """Rows DELIVERED, CODEWORDS and FAILED by user, and the power that the source sent."""
    users = channel.shape[0] // 2
    counts, sent = np.zeros((3, users)), 0.0
    for slot in range(2):
        for k in range(powers.shape[1]):
            if bits[slot, k] <= 0:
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
            if snr >= needed[slot, k] * _ROUNDING:
                counts[DELIVERED, user] += bits[slot, k]
            else:
                counts[FAILED, user] += 1
    return counts, sent


@kernel
def _steered(true: complex, known: complex, power: float) -> complex:
    """The amplitude that arrives, √p · h · exp(-j ∠known)."""
    size = np.sqrt(_power(known))
    return true * known.conjugate() * (np.sqrt(power) / size) if size else true * np.sqrt(power)


@kernel
def _power(amplitude: complex) -> float:
    return amplitude.real**2 + amplitude.imag**2
