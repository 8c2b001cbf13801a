"""The per-user network while it learns."""

from typing import Any

import numpy as np

from ofdma_sim.support.arrays import Floats

from ..env import BlockEnv
from ..forms import origin_of
from ..policies.network import QUEUE_INPUT, cell_inputs, cells_of, per_user, per_user_layers
from ..policies.policy import Header, Policy
from . import needs_extra

with needs_extra():
    import torch

_LEAST_SPREAD, _RIDGE = 0.02, 0.1


class UserNetwork:
    """It starts at the action 0. `units` scale its outputs, one for each of a user's entries.

    With a `width` of 0 it has no hidden layer, and is a linear rule.
    """

    def __init__(
        self, env: BlockEnv, width: int, units: tuple[float, ...], rng: np.random.Generator
    ) -> None:
        origin: Any = origin_of(env)
        self._origin, self.action = origin, origin.forms.action
        rows = origin.forms.features.user_rows
        self.units = np.array(units[: self.action.per_user], np.float32)
        self.inputs = inputs = cell_inputs(rows)
        self._mean, self._whiten = torch.zeros(inputs), torch.zeros(inputs, inputs)
        self._learned = {}
        for name, shape in per_user_layers(rows, width, self.units.size).items():
            start = rng.normal(0, inputs**-0.5 if name == "hidden" else 0, shape)
            self._learned[f"{name}_w"] = torch.tensor(start, dtype=torch.float32).requires_grad_()
            self._learned[f"{name}_b"] = torch.zeros(shape[1], requires_grad=True)
        self._optimiser = torch.optim.Adam(self._learned.values(), betas=(0.9, 0.99))
        self._refresh()

    def waiting(self, features: Floats) -> Any:
        """[batch, U]: who has data, from a batch of the environment's observations."""
        return self._cells(features)[..., QUEUE_INPUT] > 0

    def fit_scaling(self, features: Floats) -> None:
        """Make the inputs uncorrelated and of one size. One that never changed is left out."""
        samples = self._cells(features)[self.waiting(features)].astype(float)
        if len(samples) > 1:
            spread = samples.std(axis=0)
            scale = (spread > 1e-6) / (spread + _LEAST_SPREAD)
            values, vectors = np.linalg.eigh(np.cov(samples * scale, rowvar=False))
            whiten = scale[:, None] * (vectors / np.sqrt(values + _RIDGE)) @ vectors.T
            self._mean = torch.tensor(samples.mean(axis=0), dtype=torch.float32)
            self._whiten = torch.tensor(whiten, dtype=torch.float32)

    def scaled(self, features: torch.Tensor) -> torch.Tensor:
        """[..., U, inputs]: what the network sees of each user."""
        cells = cells_of(torch, features.flatten(0, -2), self._origin.rows, self.inputs)[:, :, 0]
        return ((cells - self._mean) @ self._whiten).unflatten(0, features.shape[:-1])

    def act(self, features: Floats) -> Floats:
        return per_user(np, self._arrays, features, self._origin.rows)

    def differentiable(self, features: Floats | torch.Tensor) -> torch.Tensor:
        """`act`, for a loss to be made of."""
        return per_user(torch, self._weights(), torch.as_tensor(features), self._origin.rows)

    def descend(self, loss: torch.Tensor, rate: float) -> None:
        self._optimiser.param_groups[0]["lr"] = rate
        self._optimiser.zero_grad()
        loss.backward()
        self._optimiser.step()
        self._refresh()

    def policy(self, command: str) -> Policy:
        return Policy(Header.of(self._origin, "per-user", command), self._arrays)

    def _cells(self, features: Floats) -> Floats:
        return cells_of(np, features, self._origin.rows, self.inputs)[:, :, 0]

    def _weights(self) -> dict[str, torch.Tensor]:
        """With the scaling of inputs and outputs folded in."""
        weights = dict(self._learned)
        for name in ("hidden", "skip"):
            weights[f"{name}_w"] = folded = self._whiten @ weights[f"{name}_w"]
            weights[f"{name}_b"] = weights[f"{name}_b"] - self._mean @ folded
        units = torch.as_tensor(self.units)
        return {name: w if "hidden" in name else w * units for name, w in weights.items()}

    def _refresh(self) -> None:
        with torch.no_grad():
            self._arrays = {name: w.numpy().copy() for name, w in self._weights().items()}
