"""The classic schedulers for traffic with a delay target.

Each is published as serving the user with the highest index · rate. With the indices as weights,
the optimal solver makes that choice on every subcarrier. W is the delay of a user's oldest bit if
this frame delivers it, T its delay target, and R the mean rate of its channel.
"""

import numpy as np

from ..model.allocation import Allocation
from ..support.arrays import Floats
from .observation import Observation
from .schedulers import LEAST_RATE, rate_caps, rates_alone

_USUAL_TARGET_MS = 100.0
_WIDEST_RATIO = 1e12  # of two weights; under it, a user is simply last


class _DelayRule:
    """A full buffer has no delay. It gets `full_buffer_weight` of a fresh bit's index."""

    def __init__(self) -> None:
        self._mean_rate: Floats | float = 0.0
        self._blocks: Floats | float = 0.0

    def __call__(self, observation: Observation) -> Allocation:
        parameters, queues = observation.scheduler, observation.queue_bits
        full, deadline_ms = np.isinf(queues), observation.deadline_ms
        target_ms = np.where(np.isinf(deadline_ms), _USUAL_TARGET_MS, deadline_ms)
        if parameters.delay_target_ms is not None:
            target_ms[:] = parameters.delay_target_ms
        delay_ms = np.where(full, 0, observation.waited_ms) + observation.frame_ms
        index = self._index(observation, delay_ms, target_ms)
        index[full] *= parameters.full_buffer_weight
        caps = rate_caps(observation) if parameters.cap_rates else None
        return observation.solve(observation.weights * index * (queues > 0), caps).allocation

    def _index(self, observation: Observation, delay_ms: Floats, target_ms: Floats) -> Floats:
        raise NotImplementedError

    def _channel_rate(self, observation: Observation) -> Floats:
        """R, over the blocks in which the user had a channel."""
        rates = rates_alone(observation)
        self._blocks = np.minimum(
            self._blocks + (rates > 0), observation.scheduler.rate_memory_blocks
        )
        self._mean_rate += (rates > 0) * (rates - self._mean_rate) / np.maximum(self._blocks, 1)
        return np.maximum(self._mean_rate, LEAST_RATE)


class Mlwdf(_DelayRule):
    """Modified largest weighted delay first (Andrews et al., 2001): W / (T·R).

    Its factor -ln δ, for the share δ of bits that may be late, is the user's weight.
    """

    def _index(self, observation: Observation, delay_ms: Floats, target_ms: Floats) -> Floats:
        return delay_ms / target_ms / self._channel_rate(observation)


class ExpRule(_DelayRule):
    """The exponential rule (Shakkottai and Stolyar, 2002): exp(a·W / (c + mean(a·W)^η)) / R."""

    def _index(self, observation: Observation, delay_ms: Floats, target_ms: Floats) -> Floats:
        parameters, waiting = observation.scheduler, observation.queue_bits > 0
        urgency = parameters.exp_slope * delay_ms / target_ms * waiting
        mean = urgency.sum() / max(observation.active.sum(), 1)
        exponent = urgency / (parameters.exp_constant + mean**parameters.exp_exponent)
        return _relative(exponent) / self._channel_rate(observation)


class LogRule(_DelayRule):
    """The logarithmic rule (Sadiq, Baek and de Veciana, 2011): ln(c + a·W) / R."""

    def _index(self, observation: Observation, delay_ms: Floats, target_ms: Floats) -> Floats:
        parameters = observation.scheduler
        urgency = np.log(parameters.log_constant + parameters.log_slope * delay_ms / target_ms)
        return urgency / self._channel_rate(observation)


class EarliestDeadline(_DelayRule):
    """Earliest deadline first (Liu and Layland, 1973): priority by T - W, whatever the channel."""

    def _index(self, observation: Observation, delay_ms: Floats, target_ms: Floats) -> Floats:
        queued = (observation.queue_bits > 0) & np.isfinite(observation.queue_bits)
        rank = np.unique(np.where(queued, target_ms - delay_ms, np.inf), return_inverse=True)[1]
        return _relative(-rank * np.log(observation.scheduler.priority_ratio))


def _relative(exponent: Floats) -> Floats:
    """exp, scaled so that it neither overflows nor vanishes."""
    return np.maximum(np.exp(exponent - exponent.max()), 1 / _WIDEST_RATIO)


m_lwdf, exp_rule, log_rule, earliest_deadline = Mlwdf, ExpRule, LogRule, EarliestDeadline
