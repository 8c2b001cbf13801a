"""A reward is a sum of named parts. Rates and bits are per subcarrier, to keep it near 1."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ofdma_sim import Allocation, InputError, Observation, Outcome, Scenario
from ofdma_sim.support.arrays import Floats
from ofdma_sim.support.errors import suggest

RewardLike = Mapping[str, float] | Callable[[Observation, Allocation, Outcome], object]

_LEAST_RATE = 0.01  # bits per OFDM symbol; keeps a starved user's logarithm finite
_NAMES = (
    *("wsr", "regret", "backlog", "drops", "lost_packets", "fairness", "power"),
    *("delay_cost", "packet_loss"),
)


class Reward:
    """From weights for the built-in parts, or from a function that gives a number or parts."""

    def __init__(self, reward: RewardLike, bound: bool) -> None:
        self._own = reward if callable(reward) else None
        self._weights = {} if callable(reward) else _checked_weights(reward, bound)

    def start(self, episode: Scenario) -> dict[str, float]:
        """Begin an episode, and give the parts at zero."""
        self._delay_cost = _Instalments(0, episode.blocks)
        self._packet_loss = _Instalments(episode.warmup_blocks, episode.blocks)
        return dict.fromkeys(self._weights or ["reward"], 0.0)

    def parts(
        self, seen: Observation, allocation: Allocation, outcome: Outcome
    ) -> dict[str, float]:
        if self._own is None:
            return {
                name: weight * float(self._part(name, seen, allocation, outcome))
                for name, weight in self._weights.items()
            }
        given = self._own(seen, allocation, outcome)
        return _finite(given if isinstance(given, Mapping) else {"reward": given})

    def _part(self, name: str, seen: Observation, allocation: Allocation, outcome: Outcome) -> Any:
        subcarriers = seen.gains.subcarriers
        match name:
            case "wsr":
                return outcome.wsr / subcarriers
            case "regret":
                assert outcome.wsr_bound is not None
                return (outcome.wsr - outcome.wsr_bound) / subcarriers
            case "backlog":
                return -outcome.queued_bits.sum() / (seen.block_bits * subcarriers)
            case "drops":
                return -outcome.dropped_bits.sum() / (seen.block_bits * subcarriers)
            case "lost_packets":
                return -outcome.lost_packets.sum()
            case "fairness":  # the proportional-fair utility, as a mean over the users present
                utilities = np.log(seen.average_rate[seen.active] + _LEAST_RATE)
                return utilities.mean() if utilities.size else 0.0
            case "power":
                return -allocation.total_power / seen.power
            case "packet_loss":
                return self._packet_loss(outcome, outcome.lost_packets, outcome.offered_packets)
        return self._delay_cost(outcome, outcome.delay_cost_bit_ms, outcome.offered_bits)


class _Instalments:
    """Pays out minus an episode's cost over what it offered, although neither is known yet.

    A block gets the fall of (that ratio so far) × (share of the blocks done). Its cost thus counts
    over what the whole episode is on course to offer.
    """

    def __init__(self, first: int, end: int) -> None:
        self._first, self._blocks = first, end - first
        self._cost = self._offered = self._charged = 0.0

    def __call__(self, outcome: Outcome, cost: Floats, offered: Floats) -> float:
        self._cost += cost.sum()
        self._offered += offered.sum()
        if not self._offered:
            return 0.0
        before, done = self._charged, outcome.block + 1 - self._first
        self._charged = self._cost / self._offered * done / self._blocks
        return before - self._charged


def _checked_weights(weights: object, bound: bool) -> dict[str, float]:
    if not isinstance(weights, Mapping) or not weights:
        raise InputError(
            f'reward must be weights such as {{"wsr": 1}}, or a function, not {weights!r:.60}.'
        )
    for name in weights:
        if name not in _NAMES:
            raise InputError(f"The reward has no part '{name}'. {suggest(name, _NAMES)}")
    if "regret" in weights and not bound:
        raise InputError("The reward's part 'regret' needs the bound: leave out bound=False.")
    return _finite(weights)


def _finite(values: Mapping[str, object]) -> dict[str, float]:
    numbers = {}
    for name, value in values.items():
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(
                f"The reward's '{name}' is {value!r:.60}, but must be a finite number."
            )
        numbers[name] = float(value)
    return numbers
