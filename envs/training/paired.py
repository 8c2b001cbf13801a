"""A policy gradient from paired episodes, in NumPy.

Two environments run the same episode, with the same channels and arrivals. One adds noise to the
network's action and the other subtracts it, so the difference of their rewards is due to the noise
alone. That takes the place of a critic. The network starts at the action 0.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ofdma_sim.scenario.schema import MAX_SEED
from ofdma_sim.support.arrays import Floats

from ..env import FIRST_TRAINING_SEED, BlockEnv
from ..forms import origin_of
from ..policies.network import QUEUE_INPUT, cell_inputs, cells_of
from ..policies.policy import Header, Policy
from .checkpoints import Heard

_PAIRS = 16
_WIDTH = 16
_NOISE = 0.15
_RATE = 0.004
_UPDATE_ROUNDS = 10  # in a round, each environment takes a step
_LEAST_SPREAD, _RIDGE = 0.02, 0.1
_SETTLING_ROUNDS = 100  # at the action 0, to learn the inputs' scales
_AVERAGED = 0.2  # the policy is the mean of about this last share of the updates


class PairedGradient:
    model = None

    def __init__(self, make: Callable[[], BlockEnv], gamma: float, seed: int) -> None:
        self._envs = [make() for _ in range(2 * _PAIRS)]  # pair p is envs[p] and envs[_PAIRS + p]
        self._gamma, self._rng = gamma, np.random.default_rng(seed)
        origin: Any = origin_of(self._envs[0])
        self._origin, outputs = origin, origin.forms.action.per_user
        self._inputs = inputs = cell_inputs(origin.forms.features.user_rows)
        self._mean, self._whiten = np.zeros(inputs), np.zeros((inputs, inputs))
        # The last row of each layer is its bias.
        self._weights = {
            "hidden": self._rng.normal(0, inputs**-0.5, (inputs + 1, _WIDTH)),
            "out": np.zeros((_WIDTH + inputs + 1, outputs)),
        }
        self._average = {name: array.copy() for name, array in self._weights.items()}
        self._moments = {name: np.zeros((2, *a.shape)) for name, a in self._weights.items()}
        self._updates = 0

    def policy(self, command: str) -> Policy:
        """With the inputs' scaling folded into the weights."""
        hidden, out = self._average["hidden"], self._average["out"]
        arrays = {"out_w": out[:_WIDTH], "out_b": np.zeros(out.shape[1])}
        for name, layer in (("hidden", hidden), ("skip", out[_WIDTH:])):
            arrays[f"{name}_w"] = folded = self._whiten @ layer[:-1]
            arrays[f"{name}_b"] = layer[-1] - self._mean @ folded
        header = Header.of(self._origin, "per-user", command)
        return Policy(header, {name: array.astype(np.float32) for name, array in arrays.items()})

    def learn(self, steps: int, heard: Heard) -> None:
        rounds, early = -(-steps // len(self._envs)), []
        gradients = {name: np.zeros_like(array) for name, array in self._weights.items()}
        for number in range(rounds):
            if not (block := number % self._envs[0].scenario.blocks):
                features, size = self._reset(), np.zeros(_PAIRS)
                traces = {name: np.zeros((_PAIRS, *a.shape)) for name, a in gradients.items()}
            cells = cells_of(np, features, self._origin.users, self._inputs)[:, :, 0]
            waiting = cells[..., QUEUE_INPUT] > 0
            actions, slopes = self._explore(cells, waiting)
            features, rewards, _, _, infos = zip(*map(_step, self._envs, actions), strict=True)
            features, (plus, minus) = np.array(features), np.reshape(rewards, (2, _PAIRS))

            # Relative to each episode's own rewards, as a light load counts as much as a heavy one.
            size += (abs(plus + minus) - size) / (block + 1)
            difference = (plus - minus) / (size + 0.1 * size.mean() + 1e-300)
            for name, trace in traces.items():
                trace *= self._gamma
                trace += slopes[name]
                gradients[name] += np.tensordot(difference, trace, 1)
            if number < _SETTLING_ROUNDS:
                early.append(cells[waiting])
            if number == _SETTLING_ROUNDS:
                self._fit_scaling(np.concatenate(early))
            if not number % _UPDATE_ROUNDS:
                if number > _SETTLING_ROUNDS:
                    self._update(gradients, 1 - number / rounds)
                gradients = {name: np.zeros_like(array) for name, array in gradients.items()}
            if not heard(infos):
                return

    def _reset(self) -> Any:
        seeds = self._rng.integers(FIRST_TRAINING_SEED, MAX_SEED, _PAIRS).tolist() * 2
        return np.array(
            [env.reset(seed=seed)[0] for env, seed in zip(self._envs, seeds, strict=True)]
        )

    def _explore(self, cells: Floats, waiting: Any) -> tuple[Floats, dict[str, Floats]]:
        """Each environment's action, and for each pair the gradient of noise · output."""
        inputs = _with_ones((cells - self._mean) @ self._whiten)
        hidden = np.tanh(inputs @ self._weights["hidden"])
        last = np.concatenate([hidden, inputs], axis=-1)
        outputs = last @ self._weights["out"]

        # Noise that can have no effect would only blur the gradient: on a user without data, and
        # on all the weights alike.
        matters = waiting[:_PAIRS] | waiting[_PAIRS:]
        noise = self._rng.normal(0, _NOISE, outputs[:_PAIRS].shape) * matters[..., None]
        common = noise[..., 0].sum(axis=1) / matters.sum(axis=1).clip(min=1)
        noise[..., 0] -= common[:, None] * matters
        actions = (outputs + np.concatenate([noise, -noise])).swapaxes(1, 2)

        twice = np.concatenate([noise, noise])
        back = twice @ self._weights["out"][:_WIDTH].T * (1 - hidden**2)
        slopes = {"hidden": inputs.swapaxes(1, 2) @ back, "out": last.swapaxes(1, 2) @ twice}
        return actions.reshape(len(cells), -1), {
            n: s[:_PAIRS] + s[_PAIRS:] for n, s in slopes.items()
        }

    def _fit_scaling(self, samples: Floats) -> None:
        """Make the inputs uncorrelated and of one size. One that never changed is left out."""
        if len(samples) < 2:
            return
        samples = samples.astype(float)
        self._mean, spread = samples.mean(axis=0), samples.std(axis=0)
        scale = (spread > 1e-6) / (spread + _LEAST_SPREAD)
        values, vectors = np.linalg.eigh(np.cov(samples * scale, rowvar=False))
        self._whiten = scale[:, None] * (vectors / np.sqrt(values + _RIDGE)) @ vectors.T

    def _update(self, gradients: dict[str, Floats], remaining: float) -> None:
        """A step of Adam, whose size falls to 0 at the end."""
        self._updates += 1
        for name, gradient in gradients.items():
            mean, square = self._moments[name]
            mean += (gradient - mean) / min(self._updates, 10)
            square += (gradient**2 - square) / min(self._updates, 100)
            self._weights[name] += _RATE * remaining * mean / (np.sqrt(square) + 1e-12)
            memory = max(1.0, _AVERAGED * self._updates)
            self._average[name] += (self._weights[name] - self._average[name]) / memory

    def close(self) -> None:
        for env in self._envs:
            env.close()


def _step(env: BlockEnv, action: Floats) -> Any:
    return env.step(action)


def _with_ones(inputs: Floats) -> Floats:
    return np.concatenate([inputs, np.ones((*inputs.shape[:-1], 1))], axis=-1)
