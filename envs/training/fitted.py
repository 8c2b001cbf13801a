"""Fitted policy iteration, for the fewest packets lost.

Losses are rare and mostly luck, so a policy gradient would need millions of steps. This keeps every
step and fits three things in turn: each user's losses to come, how an action changes them, and the
policy that makes their sum least. Episodes are played in pairs, with the same channels and arrivals
and opposite noise on the actions, so that most of the luck cancels.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from ofdma_sim import InputError, Scenario
from ofdma_sim.scenario.schema import MAX_SEED, traffic_of

from ..env import FIRST_TRAINING_SEED, BlockEnv
from . import needs_extra
from .checkpoints import Heard
from .user_network import UserNetwork

with needs_extra():
    import torch
    from torch import Tensor, nn

_UNITS = (0.22, 0.25)  # of the action: a factor of 1.7 on a weight, and 1 dB
_FIRST_NOISE, _LAST_NOISE = 1.2, 0.5  # in those units
_COMMON = 0.4  # the size of a further noise, which all users get alike
_ROUNDS, _VALUE_ROUNDS = 10, 3
_KEPT_STEPS = 400_000
_STEPS_PER_UPDATE = 32
_VALUE_LAMBDA, _ADVANTAGE_LAMBDA = 0.8, 0.6
_WIDTH, _BATCH, _RATE, _DECAY = 40, 128, 0.005, 0.05
_LUCK = 0.1  # the weight of what a pair has in common, against that of its difference
_PULL = 0.002  # towards the last round's policy, near which the fit can be trusted


class _Pair(NamedTuple):
    """Arrays [blocks, 2, ...], for the two runs of an episode."""

    features: Tensor
    """With the observation after the last block too."""
    sends: Tensor
    """1 for a user with bits to send."""
    actions: Tensor
    lost: Tensor


class _Critic(nn.Module):
    """A number for each user, from its own entries and a summary of all users'."""

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.first, self.last = nn.Linear(inputs, _WIDTH), nn.Linear(_WIDTH, 1)
        self.own, self.cell, self.joint = (nn.Linear(_WIDTH, _WIDTH) for _ in range(3))
        self._optimiser = torch.optim.AdamW(self.parameters(), weight_decay=_DECAY, fused=True)

    def forward(self, inputs: Tensor) -> Tensor:
        silu = nn.functional.silu
        hidden = silu(self.first(inputs))
        hidden = silu(self.own(hidden) + self.cell(hidden.mean(-2, keepdim=True)))
        return self.last(hidden + silu(self.joint(hidden)))[..., 0]

    def descend(self, loss: Tensor, rate: float) -> None:
        self._optimiser.param_groups[0]["lr"] = rate
        self._optimiser.zero_grad()
        loss.backward()
        self._optimiser.step()


class FittedIteration:
    model = None

    def __init__(self, make: Callable[[], BlockEnv], width: int, gamma: float, seed: int) -> None:
        self._env, self._gamma, self._rng = make(), gamma, np.random.default_rng(seed)
        _check_can_lose(self._env.scenario)
        self._network = network = UserNetwork(self._env, width, _UNITS, self._rng)
        self.policy, self._units = network.policy, torch.as_tensor(network.units)
        self._pairs: deque[_Pair] = deque(maxlen=-(-_KEPT_STEPS // (2 * self._env.scenario.blocks)))
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            self._value = _Critic(network.inputs)
            self._advantage = _Critic(network.inputs + network.units.size)

    def learn(self, steps: int, heard: Heard) -> None:
        per_pair = 2 * self._env.scenario.blocks
        pairs = -(-steps // per_pair)
        per_round = -(-pairs // _ROUNDS)
        for done in range(0, pairs, per_round):
            noise = _FIRST_NOISE + (_LAST_NOISE - _FIRST_NOISE) * done / pairs
            for _ in range(min(per_round, pairs - done)):
                if (pair := self._play(noise, heard)) is None:
                    return
                self._pairs.append(pair)
            if not done:
                seen = torch.cat([pair.features for pair in self._pairs])
                self._network.fit_scaling(seen.flatten(0, 1).numpy())
            updates = -(-per_round * per_pair // _STEPS_PER_UPDATE)
            self._fit_value(list(self._pairs)[-_VALUE_ROUNDS * per_round :], updates)
            self._improve(updates)

    def close(self) -> None:
        self._env.close()

    def _play(self, size: float, heard: Heard) -> _Pair | None:
        """None if it is told to stop. The warm-up is left out, as its losses do not count."""
        env, network, rng = self._env, self._network, self._rng
        scenario, seed = env.scenario, int(rng.integers(FIRST_TRAINING_SEED, MAX_SEED))
        shape = scenario.blocks, network.units.size, scenario.users.count
        noises = rng.normal(0, size, shape) + rng.normal(0, _COMMON * size, (*shape[:2], 1))
        runs = []
        for sign in (1, -1):
            features, sends, actions, lost = [env.reset(seed=seed)[0]], [], [], []
            for noise in sign * noises * network.units[:, None]:
                actions.append((network.act(features[-1][None])[0] + noise.ravel()).clip(-1, 1))
                sends.append(env.seen.sendable_bits > 0)
                following, *_, info = env.step(actions[-1])
                features.append(following)
                lost.append(env.outcome.lost_packets)
                if not heard([info]):
                    return None
            runs.append((features, sends, actions, lost))
        columns = (np.stack(both, axis=1, dtype=np.float32) for both in zip(*runs, strict=True))
        return _Pair(*(torch.as_tensor(column[scenario.warmup_blocks :]) for column in columns))

    def _fit_value(self, pairs: list[_Pair], updates: int) -> None:
        """Each user's discounted losses to come, under the recent policies."""
        inputs = torch.cat([self._network.scaled(pair.features[:-1]) for pair in pairs])
        for _ in range(2):  # the targets rest on the value itself
            targets = torch.cat([torch.add(*self._surprises(x, _VALUE_LAMBDA)) for x in pairs])
            for batch, rate in self._batches(len(inputs), updates // 2):
                errors = self._value(inputs[batch]) - targets[batch]
                self._value.descend(errors.square().mean(), rate)

    def _improve(self, updates: int) -> None:
        """Fit what the actions did on all the steps kept, and move the policy towards the best."""
        network, pairs = self._network, self._pairs
        features = torch.cat([pair.features[:-1] for pair in pairs])
        sends = torch.cat([pair.sends for pair in pairs])
        actions = torch.cat([pair.actions for pair in pairs])
        targets = torch.cat([self._surprises(pair, _ADVANTAGE_LAMBDA)[0] for pair in pairs])
        for batch, rate in self._batches(len(features), 3 * updates):
            errors = self._effect(features[batch], sends[batch], actions[batch]) - targets[batch]
            plus, minus = errors.unbind(1)
            loss = (plus - minus).square() + _LUCK * (plus + minus).square()
            self._advantage.descend(loss.mean(), rate)

        usual = torch.as_tensor(network.act(features[:, 0].numpy()))
        for batch, rate in self._batches(len(features), updates):
            chosen = network.differentiable(features[batch, 0])
            losses = self._effect(features[batch, 0], sends[batch, 0], chosen.clamp(-1, 1))
            moved = self._by_user(chosen - usual[batch], sends[batch, 0]).square()
            network.descend(losses.mean() + _PULL * moved.mean(), rate)

    def _surprises(self, pair: _Pair, trace: float) -> tuple[Tensor, Tensor]:
        """The losses over those expected, by generalised advantage estimation, and the latter."""
        with torch.no_grad():
            values = self._value(self._network.scaled(pair.features))
        errors = (pair.lost + self._gamma * values[1:] - values[:-1]).flip(0)
        summed = lfilter([1], [1, -self._gamma * trace], errors, axis=0)
        return torch.as_tensor(summed, dtype=torch.float32).flip(0), values[:-1]

    def _effect(self, features: Tensor, sends: Tensor, actions: Tensor) -> Tensor:
        """On each user's losses. Only the weights' ratios count, so their mean is taken off."""
        entries = self._by_user(actions, sends)
        weights = entries[..., 0]
        mean = weights.sum(-1, keepdim=True) / sends.sum(-1, keepdim=True).clamp(min=1)
        parts = (
            self._network.scaled(features),
            (weights - mean * sends)[..., None],
            entries[..., 1:],
        )
        return self._advantage(torch.cat(parts, -1))

    def _by_user(self, actions: Tensor, sends: Tensor) -> Tensor:
        """[..., U, entries] in `_UNITS`, with 0 where they have no effect."""
        return actions.unflatten(-1, (len(self._units), -1)).mT / self._units * sends[..., None]

    def _batches(self, count: int, updates: int) -> Iterator[tuple[Tensor, float]]:
        """Each with its learning rate, which falls to 0."""
        for update in range(updates):
            batch = torch.as_tensor(self._rng.integers(count, size=_BATCH))
            yield batch, _RATE * (1 - update / updates)


def _check_can_lose(scenario: Scenario) -> None:
    traffics = (traffic_of(scenario, user) for user in range(scenario.users.count))
    if not any(x.model != "full-buffer" and (x.deadline_ms or x.buffer_bytes) for x in traffics):
        raise InputError(
            "The algorithm 'fitted' learns from lost packets, and this scenario can lose none. "
            "Set traffic.model, and traffic.deadline_ms or traffic.buffer_bytes."
        )
