"""Rate against SNR under a table, caps and margins, and what channels earn on that curve.

Rates are in nats per slot, and an SNR includes the user's margin. No single codeword counts for
more than its user's cap, which tightens the bound where caps are small.
"""

from typing import NamedTuple

from ...support.arrays import Floats, Ints
from ...support.jit import inlined, subkernel
from .profit import capped_profit, profit
from .ranges import LEAST, MOST, STEP


class RateCurve(NamedTuple):
    step_rate: Floats  # [steps + 1], from step 0, which is idling. Shannon's rates have only that.
    step_snr: Floats  # [steps + 1]
    margin: Floats  # [U]
    cap: Floats  # [U]; inf for none
    cap_snr: Floats  # [U]: the SNR at which one of Shannon's codewords meets the cap; finite
    reach: Floats  # [U, K]: no pair that starts on k has a higher SNR within the limits


class Bidder(NamedTuple):
    """A user at the current prices, and what limits its choice of a step."""

    user: int
    weight: float
    level: float  # 1 where the floors include the prices
    least_snr: float
    most_snr: float


@subkernel
def snr_range(
    curve: RateCurve, ranges: Ints, slot: int, k: int, reach: float
) -> tuple[float, float]:
    """The SNRs of the steps at which a codeword that starts on k may be sent."""
    if len(ranges) == 0:
        return 0.0, reach
    most = curve.step_snr[ranges[slot, STEP, MOST, k]]
    return curve.step_snr[ranges[slot, STEP, LEAST, k]], most if most < reach else reach


@inlined
def raise_profits(
    curve: RateCurve | None,
    bidder: Bidder,
    floors: Floats,
    lowest: float,
    enough: float,
    best: Floats,
) -> None:
    """Raise `best` to the user's profit on channels with these floors.

    `curve` is None for Shannon's rates without caps or margins. Under a table, steps that earn less
    than `enough` even at the floor `lowest` are passed over.
    """
    user, weight, level, least_snr, most_snr = bidder
    if curve is None:
        scale = 1.0 / (weight * level)
        for i in range(len(floors)):
            y = floors[i] * scale
            offer = weight * profit(y) if y < 1.0 else 0.0
            best[i] = offer if offer > best[i] else best[i]
    elif len(curve.step_snr) == 1:
        scale, top_snr = 1.0 / (weight * curve.margin[user]), curve.cap_snr[user]
        for i in range(len(floors)):
            offer = weight * capped_profit(floors[i] * scale, top_snr)
            best[i] = offer if offer > best[i] else best[i]
    else:
        scale, cap = 1.0 / curve.margin[user], curve.cap[user]
        for step in range(1, len(curve.step_snr)):
            rate, snr = curve.step_rate[step], curve.step_snr[step]
            value, needed = weight * (rate if rate < cap else cap), snr * scale
            if value - needed * lowest >= enough and least_snr <= snr <= most_snr:
                for i in range(len(floors)):
                    offer = value - needed * floors[i]
                    best[i] = offer if offer > best[i] else best[i]
