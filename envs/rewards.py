"""A reward is a sum of named parts. Rates and bits are per subcarrier, to keep it near 1."""

import math
from collections.abc import Callable, Mapping
from numbers import Real

import numpy as np

from ofdma_sim import Allocation, InputError, Observation, Outcome
from ofdma_sim.support.errors import suggest

Part = Callable[[Observation, Allocation, Outcome], float]
RewardLike = Mapping[str, float] | Callable[[Observation, Allocation, Outcome], object]

_LEAST_RATE = 0.01  # bits per OFDM symbol; keeps a starved user's logarithm finite


def _wsr(observation: Observation, allocation: Allocation, outcome: Outcome) -> float:
    return outcome.wsr / observation.gains.subcarriers


def _regret(observation: Observation, allocation: Allocation, outcome: Outcome) -> float:
    assert outcome.wsr_bound is not None
    return (outcome.wsr - outcome.wsr_bound) / observation.gains.subcarriers


def _backlog(observation: Observation, allocation: Allocation, outcome: Outcome) -> float:
    return -outcome.queued_bits.sum() / (observation.block_bits * observation.gains.subcarriers)


def _drops(observation: Observation, allocation: Allocation, outcome: Outcome) -> float:
    return -outcome.dropped_bits.sum() / (observation.block_bits * observation.gains.subcarriers)


def _fairness(observation: Observation, allocation: Allocation, outcome: Outcome) -> float:
    """The proportional-fair utility, as a mean over the users present."""
    utilities = np.log(observation.average_rate[observation.active] + _LEAST_RATE)
    return utilities.mean() if utilities.size else 0.0


def _power(observation: Observation, allocation: Allocation, outcome: Outcome) -> float:
    return -allocation.total_power / observation.power


class _DelayCost:
    """The fall of (delay cost so far) × (share of the episode done), which ends at the delay cost.

    A block's cost thus counts over the bits that the whole episode is on course to offer.
    """

    def __init__(self, blocks: int) -> None:
        self._blocks, self._bit_ms, self._bits, self._charged = blocks, 0.0, 0.0, 0.0

    def __call__(self, observation: Observation, allocation: Allocation, outcome: Outcome) -> float:
        self._bit_ms += outcome.delay_cost_bit_ms.sum()
        self._bits += outcome.offered_bits.sum()
        so_far = self._bit_ms / self._bits if self._bits else 0.0
        before, self._charged = self._charged, so_far * (outcome.block + 1) / self._blocks
        return before - self._charged


_PARTS: dict[str, Part] = {
    "wsr": _wsr,
    "regret": _regret,
    "backlog": _backlog,
    "drops": _drops,
    "fairness": _fairness,
    "power": _power,
}
_NAMES = (*_PARTS, "delay_cost")


class Reward:
    """From weights for the built-in parts, or from a function that gives a number or parts."""

    def __init__(self, reward: RewardLike, bound: bool) -> None:
        self._own = reward if callable(reward) else None
        self._weights = {} if callable(reward) else _checked_weights(reward, bound)

    def start(self, blocks: int) -> dict[str, float]:
        """Begin an episode, and give the parts at zero."""
        self._parts = _PARTS | {"delay_cost": _DelayCost(blocks)}
        return dict.fromkeys(self._weights or ["reward"], 0.0)

    def parts(
        self, observation: Observation, allocation: Allocation, outcome: Outcome
    ) -> dict[str, float]:
        if self._own is None:
            return {
                name: weight * float(self._parts[name](observation, allocation, outcome))
                for name, weight in self._weights.items()
            }
        given = self._own(observation, allocation, outcome)
        return _finite(given if isinstance(given, Mapping) else {"reward": given})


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
