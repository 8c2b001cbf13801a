"""The stages on the true channel: the SNR of each codeword, and then its decoding.

Channels are complex amplitudes over that of the noise, with one relay: on each pair, the one that
forwards it. The other arrays are those of a `Frame`.
"""

import math

from ..model.allocation import PARTNER, RELAY, SLOT1, SLOT2, SOURCE_SLOT1, SOURCE_SLOT2, USER_SLOT1
from ..support.arrays import Complexes, Floats, Ints
from ..support.jit import kernel, subkernel

DELIVERED, CODEWORDS, FAILED = range(3)  # the rows of a frame's counts, by user

_ROUNDING = 1 - 1e-9  # a rate chosen on the true channel must not fail by a last digit


@kernel
def listen_and_forward(
    from_source: Floats,
    indices: Ints,
    relays: Ints,
    powers: Floats,
    needed: Floats,
    snr: Floats,
    forwarded: Floats,
    tally: Floats,
) -> float:
    """Each pair's relay hears slot 1 with the gain `from_source`, and forwards it if it decodes.

    Sets the `snr` [K] in slot 1 and the powers `forwarded` [K] in slot 2, and returns their sum.
    To each relay's row of `tally` it adds the pairs forwarded by user, and last their power.
    """
    for k in range(len(snr)):
        snr[k], forwarded[k] = from_source[k] * powers[SOURCE_SLOT1, k], 0.0
    total = 0.0
    for k in range(len(snr)):
        partner = indices[PARTNER, k]
        if partner >= 0 and snr[k] >= needed[SLOT1, k] * _ROUNDING and powers[RELAY, partner] > 0:
            forwarded[partner] = powers[RELAY, partner]
            relay = relays[partner] if len(relays) and relays[partner] > 0 else 0
            tally[relay, indices[USER_SLOT1, k]] += 1
            tally[relay, -1] += forwarded[partner]
            total += forwarded[partner]
    return total


@kernel
def combine_slots(
    first_su: int,
    first_ru: int,
    channel: Complexes,
    expected: Complexes,
    indices: Ints,
    powers: Floats,
    forwarded: Floats,
    at_relay: Floats,
    relay_must_decode: bool,
    snr: Floats,
) -> None:
    """Set the SNR [slot, K] of each codeword at its user.

    A pair's second slot adds the amplitudes of source and relay, each turned by the phase that it
    expects, and maximum-ratio combining then adds the slots' SNRs:

        |h_su[k]|²·p1 + |√p2·h_su[l]·exp(-j∠ĥ_su[l]) + √pr·h_ru[l]·exp(-j∠ĥ_ru[l])|²

    Where `relay_must_decode`, a pair's SNR is at most that `at_relay`.
    """
    for slot in range(SLOT2 + 1):
        for k in range(snr.shape[1]):
            user, power = indices[USER_SLOT1 + slot, k], powers[SOURCE_SLOT1 + slot, k]
            snr[slot, k] = power_of(channel[first_su + user, k]) * power if power > 0 else 0.0
    for k in range(snr.shape[1]):
        partner, user = indices[PARTNER, k], indices[USER_SLOT1, k]
        if partner >= 0:
            su, ru = (first_su + user, partner), (first_ru + user, partner)
            beam = _steered(channel[su], expected[su], powers[SOURCE_SLOT2, partner])
            beam += _steered(channel[ru], expected[ru], forwarded[partner])
            snr[SLOT1, k] += power_of(beam)
            snr[SLOT2, partner] = 0.0
            if relay_must_decode and at_relay[k] < snr[SLOT1, k]:
                snr[SLOT1, k] = at_relay[k]


@kernel
def decode_codewords(
    indices: Ints, snr: Floats, needed: Floats, bits: Floats, counts: Floats
) -> int:
    """Ideal codes: a codeword arrives if its SNR is what its rate needs.

    Sets `counts`, and returns the number of pairs that delivered bits.
    """
    carrying = 0
    for user in range(counts.shape[1]):
        counts[DELIVERED, user] = counts[CODEWORDS, user] = counts[FAILED, user] = 0.0
    for slot in range(SLOT2 + 1):
        for k in range(bits.shape[1]):
            user = indices[USER_SLOT1 + slot, k]
            if bits[slot, k] > 0:
                counts[CODEWORDS, user] += 1
                if snr[slot, k] >= needed[slot, k] * _ROUNDING:
                    counts[DELIVERED, user] += bits[slot, k]
                    carrying += slot == SLOT1 and indices[PARTNER, k] >= 0
                else:
                    counts[FAILED, user] += 1
    return carrying


@subkernel
def _steered(true: complex, expected: complex, power: float) -> complex:
    size = math.sqrt(power_of(expected))
    turn = complex(expected.real / size, -expected.imag / size) if size else complex(1.0, 0.0)
    return true * turn * math.sqrt(power)


@subkernel
def power_of(amplitude: complex) -> float:
    return amplitude.real * amplitude.real + amplitude.imag * amplitude.imag
