"""Controllers that choose the weights and leave the rest to the optimal solver."""

import numpy as np

from ..model.allocation import Allocation
from ..model.gains import layout_of, links_of
from ..model.links import LinkRows
from ..model.pair_gain import pair_gain
from ..model.protocols import BEAMFORMS, RELAYS, ProtocolName, traits_of
from ..support.arrays import Floats
from ..support.jit import kernel
from .observation import Observation, solve_observed

LEAST_RATE = 1e-6  # keeps the weight of a user who has had nothing yet finite
_FULL_BUFFER_BLOCKS = 10


def proportional_fair(observation: Observation) -> Allocation:
    """Each user with data weighs its weight over its average rate, plus its guarantee's price."""
    waiting, prices = observation.queue_bits > 0, observation.guarantee_prices
    weights = observation.weights * waiting / np.maximum(observation.average_rate, LEAST_RATE)
    if prices is not None and prices.any():
        weights += (observation.weights.max() or 1.0) * prices * waiting
    return solve_capped(observation, weights)


def max_weight(observation: Observation) -> Allocation:
    """Each user weighs its weight times its queue."""
    queues = observation.queue_bits
    if np.inf in queues.tolist():  # a fixed stand-in lets any real queue that grows overtake it
        stand_in = _FULL_BUFFER_BLOCKS * observation.block_bits * observation.gains.subcarriers
        queues = np.where(np.isinf(queues), stand_in, queues)
    return solve_observed(observation, observation.weights * queues).allocation


def queue_aware(observation: Observation) -> Allocation:
    """Weights grow gently with the queues, and no user gets more rate than its queue can use."""
    return observation.solve(queue_aware_weights(observation), rate_caps(observation)).allocation


def queue_aware_weights(observation: Observation) -> Floats:
    """weight · (1 + queue / scale)^exponent. The scale follows the cell's capacity."""
    parameters, queues = observation.scheduler, rate_caps(observation)
    full = np.isinf(queues)
    scale = parameters.queue_scale_frames * max(rates_alone(observation).max(), LEAST_RATE)
    urgency = (1 + np.where(full, 0, queues) / scale) ** parameters.queue_exponent
    urgency[full] = parameters.full_buffer_weight * _fair_shares(observation.average_rate[full])
    return observation.weights * urgency * (queues > 0)


def rate_caps(observation: Observation) -> Floats:
    """The rate that empties each queue in one frame, in bits per OFDM symbol."""
    bits = (
        observation.queue_bits if observation.link.coding != "ldpc" else observation.sendable_bits
    )
    return bits * (observation.frames_per_block / observation.block_bits)


def caps_in_force(observation: Observation) -> Floats | None:
    """`rate_caps`, unless every buffer is full or `scheduler.cap_rates` is off."""
    all_full = observation.link.coding != "ldpc" and min(observation.queue_bits.tolist()) == np.inf
    if all_full or not observation.scheduler.cap_rates:
        return None
    caps = rate_caps(observation)
    return caps if np.isfinite(caps[observation.active]).any() else None


def solve_capped(
    observation: Observation, weights: Floats, protocol: ProtocolName | None = None
) -> Allocation:
    """A cap is met only if the solve allows for the back-off, so with caps it always does."""
    caps = caps_in_force(observation)
    backoff_db = None if caps is None else observation.backoff_db
    return solve_observed(
        observation, weights, max_rates=caps, backoff_db=backoff_db, protocol=protocol
    ).allocation


def rates_alone(observation: Observation) -> Floats:
    """About the rate that each user would get with the whole band, at equal power."""
    links, rows = links_of(observation.gains), layout_of(observation.gains)
    power = observation.power / rows.subcarriers  # of a subcarrier, in both slots
    best = np.empty((rows.users, rows.subcarriers))
    _best_rates(links, (*rows,), traits_of(observation.protocol), power, best)
    return best.sum(axis=1)


@kernel
def _best_rates(
    links: Floats, layout: tuple[int, ...], traits: int, power: float, best: Floats
) -> None:
    """Of each user on each subcarrier: direct in both slots, or through its best relay."""
    rows = LinkRows(*layout)
    for u in range(rows.users):
        for k in range(rows.subcarriers):
            su, relayed = links[rows.su + u, k], 0.0
            for r in range(rows.relays):
                ru = links[rows.ru + r * rows.users + u, k] if traits & RELAYS else 0.0
                hop = su + ru if traits & BEAMFORMS else ru
                relayed = max(relayed, pair_gain(links[rows.sr + r, k], su, hop))
            best[u, k] = max(np.log2(1 + su * power / 2), np.log2(1 + relayed * power) / 2)


def _fair_shares(average_rate: Floats) -> Floats:
    """Proportional-fair weights, the least of which is 1."""
    rates = np.maximum(average_rate, LEAST_RATE)
    return rates.max(initial=0) / rates
