"""Rates for a channel that is known up to an error: the highest rate × chance of success.

Given a prediction m and its error variance v, an amplitude is Rician. It is taken as Gaussian with
the Rician's mean and deviation. A relayed codeword must get through to the relay and to the user.
The errors of the two second-slot channels add to one, which holds the error of their phases too.

A back-off is then a price on failing: the choice maximises (rate + price) · chance. That meets a
target error rate at far less cost than a margin on every SNR would.
"""

import math
from typing import Any

from ..model.allocation import PARTNER, RELAY, SLOT1, SLOT2, SOURCE_SLOT1, SOURCE_SLOT2, USER_SLOT1
from ..model.links import rows_of
from ..support.arrays import Complexes, Floats, Ints
from ..support.jit import kernel, subkernel
from .reception import power_of

_LEAST_DEVIATION = 1e-12  # relative
_SURE = 8.0  # deviations
_NEWTON_STEPS = 6


def choose_goodput_rates(channel: Complexes, variance: Floats, *choice: Any) -> None:
    """As `choose_rates`. A back-off below 0 dB raises the SNRs that the choice is made for."""
    rows = rows_of(channel)
    _choose(rows.sr, rows.su, rows.ru, channel, variance, *choice)


@kernel
def _choose(
    sr: int,
    first_su: int,
    first_ru: int,
    channel: Complexes,
    variance: Floats,
    indices: Ints,
    powers: Floats,
    margins: Floats,
    snrs: Floats,
    efficiencies: Floats,
    needed: Floats,
    rates: Floats,
) -> None:
    for slot in range(SLOT2 + 1):
        for k in range(channel.shape[1]):
            user, partner = indices[USER_SLOT1 + slot, k], indices[PARTNER, k]
            needed[slot, k] = rates[slot, k] = 0.0
            if user < 0 or not powers[SOURCE_SLOT1 + slot, k] > 0:
                continue
            su, ru = first_su + user, first_ru + user
            margin, price = max(margins[user], 1.0), max(1 / margins[user] - 1, 0.0)
            first = powers[SOURCE_SLOT1 + slot, k] * margin
            known, unknown = first * power_of(channel[su, k]), first * variance[su, k]
            at_relay = math.inf, 1.0
            if slot == SLOT1 and partner >= 0:
                source, relay = (
                    powers[SOURCE_SLOT2, partner] * margin,
                    powers[RELAY, partner] * margin,
                )
                beam = math.sqrt(source * power_of(channel[su, partner]))
                beam += math.sqrt(relay * power_of(channel[ru, partner]))
                error = source * variance[su, partner] + relay * variance[ru, partner]
                known, unknown = _combined(known, unknown, beam * beam, error)
                at_relay = _amplitude(first * power_of(channel[sr, k]), first * variance[sr, k])
            at_user = _amplitude(known, unknown)
            if at_user[0] > 0 and at_relay[0] > 0:
                if len(snrs):
                    needed[slot, k], rates[slot, k] = _best_step(
                        at_user, at_relay, price, snrs, efficiencies
                    )
                else:
                    needed[slot, k] = _best_amplitude(at_user, at_relay, price * math.log(2.0)) ** 2
                    rates[slot, k] = math.log1p(needed[slot, k]) / math.log(2.0)
    for k in range(channel.shape[1]):  # a pair's second slot has no codeword of its own
        if indices[PARTNER, k] >= 0:
            rates[SLOT2, indices[PARTNER, k]] = 0.0


@kernel
def discount_gains(expected: Floats, variance: Floats, discounted: Floats) -> None:
    """The gains to allocate for: those whose certain rate is about the uncertain link's goodput."""
    for link in range(len(expected)):
        for k in range(expected.shape[1]):
            known = expected[link, k] - variance[link, k]
            mean, deviation = _amplitude(known if known > 0 else 0.0, variance[link, k])
            # Where one more deviation would cost as much rate as it saves in failures.
            ratio = 0.4 * mean / deviation if deviation > 0 else 0.0
            below = math.sqrt(2 * math.log(ratio)) if ratio > math.sqrt(math.e) else 1.0
            discounted[link, k] = (mean - below * deviation) ** 2


@subkernel
def _amplitude(known: float, unknown: float) -> tuple[float, float]:
    """The mean and deviation of |m + e|, for |m|² and the variance of e."""
    if not unknown > _LEAST_DEVIATION**2 * known:
        return math.sqrt(known), _LEAST_DEVIATION * math.sqrt(known)
    factor = known / unknown
    share = 0.5 + (math.pi / 4 - 0.5) / (1 + factor + 0.15 * factor * factor)
    return math.sqrt(known + share * unknown), math.sqrt((1 - share) * unknown)


@subkernel
def _combined(
    known: float, unknown: float, known_too: float, unknown_too: float
) -> tuple[float, float]:
    """The one Rician power that has the mean and the variance of the sum of two."""
    mean = known + unknown + known_too + unknown_too
    spread = unknown * (2 * known + unknown) + unknown_too * (2 * known_too + unknown_too)
    share = spread / mean / mean if mean > 0 else 0.0
    root = math.sqrt(1 - share) if share < 1 else 0.0
    return mean * root, mean * share / (1 + root)


@subkernel
def _chance(hop: tuple[float, float], amplitude: float) -> float:
    z = (hop[0] - amplitude) / hop[1]
    return 0.5 * math.erfc(-z / math.sqrt(2.0)) if z < _SURE else 1.0


@subkernel
def _best_step(
    at_user: tuple[float, float],
    at_relay: tuple[float, float],
    price: float,
    snrs: Floats,
    efficiencies: Floats,
) -> tuple[float, float]:
    """The SNR that the best step needs, and its efficiency."""
    best, needed, rate = 0.0, 0.0, 0.0
    for step in range(len(snrs) - 1, -1, -1):
        if efficiencies[step] + price <= best:
            break
        amplitude = math.sqrt(snrs[step])
        if amplitude < at_user[0] + 3 * at_user[1] and amplitude < at_relay[0] + 3 * at_relay[1]:
            goodput = (
                (efficiencies[step] + price)
                * _chance(at_user, amplitude)
                * _chance(at_relay, amplitude)
            )
            if goodput > best:
                best, needed, rate = goodput, snrs[step], efficiencies[step]
    return needed, rate


@subkernel
def _best_amplitude(
    at_user: tuple[float, float], at_relay: tuple[float, float], price: float
) -> float:
    """Where (ln(1 + a²) + price) · chance is highest: the factors' logarithms slope oppositely.

    Newton's method works on the logarithm of the slopes' ratio, which is nearly a parabola.
    """
    amplitude = math.inf
    for mean, deviation in (at_user, at_relay):
        if mean < math.inf:
            start = mean - deviation * math.sqrt(2 * math.log(1 + 0.2 * mean / deviation))
            amplitude = start if start < amplitude else amplitude
    for _ in range(_NEWTON_STEPS):
        hazard = slope = 0.0
        for hop in (at_user, at_relay):
            z = (hop[0] - amplitude) / hop[1]
            if z < 2 * _SURE:
                ratio = math.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * _chance(hop, amplitude))
                hazard += ratio / hop[1]
                slope += ratio / hop[1] * (z + ratio) / hop[1]
        snr = amplitude * amplitude
        gain = 2 * amplitude / ((1 + snr) * (math.log1p(snr) + price))
        step = math.log(gain / hazard) / (slope / hazard + 1 / amplitude)
        if not abs(step) < math.inf:
            break
        amplitude = min(max(amplitude + step, amplitude / 2), 2 * amplitude)
        if abs(step) * slope < 0.05 * hazard:
            break
    return amplitude
