"""A reward is a sum of named parts. Rates and bits are per subcarrier, to keep it near 1."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ofdma_sim import Allocation, InputError, Observation, Outcome
from ofdma_sim.support.errors import suggest

RewardLike = Mapping[str, float] | Callable[[Observation, Allocation, Outcome], object]

_LEAST_RATE = 0.01  # bits per OFDM symbol; keeps a starved user's logarithm finite
_NAMES = ("wsr", "regret", "backlog", "drops", "lost_packets", "fairness", "power", "delay_cost")


class Reward:
    """From weights for the built-in parts, or from a function that gives a number or parts."""

    def __init__(self, reward: RewardLike, bound: bool) -> None:
        self._own = reward if callable(reward) else None
        self._weights = {} if callable(reward) else _checked_weights(reward, bound)

    def start(self, blocks: int) -> dict[str, float]:
        """Begin an episode, and give the parts at zero."""
        self._blocks, self._bit_ms, self._bits, self._charged = blocks, 0.0, 0.0, 0.0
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
        return self._delay_cost(outcome)

    def _delay_cost(self, outcome: Outcome) -> float:
        """The fall of (delay cost so far) × (share of the episode done), which ends at that cost.

        A block's cost thus counts over the bits that the whole episode is on course to offer.
        """
        self._bit_ms += outcome.delay_cost_bit_ms.sum()
        self._bits += outcome.offered_bits.sum()
        so_far = self._bit_ms / self._bits if self._bits else 0.0
        before, self._charged = self._charged, so_far * (outcome.block + 1) / self._blocks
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
