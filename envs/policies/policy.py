"""A trained network as plain arrays: a controller that needs no PyTorch."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from ofdma_sim import InputError, Observation
from ofdma_sim.model.links import link_rows
from ofdma_sim.support.limits import MAX_RELAYS, MAX_SUBCARRIERS, MAX_USERS

from ..forms import ACTIONS, Forms, Kind, Origin
from .network import Shapes, mlp, per_user, per_user_layers, shared_actor, shared_layers

FORMAT_VERSION = 3
_OF_VERSION_1 = {"scores", "scores-and-powers", "choices", "weights"}  # its actions
_OF_VERSION_3 = {"harq", "deadlines", "capped-weights-and-backoff"}  # the extras and action it adds

_ANY_SIZE = {"shared": shared_actor, "per-user": per_user}


class Header(BaseModel):
    """All that a policy is, apart from its weights."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)

    format_version: int = Field(ge=1, le=FORMAT_VERSION)
    task: Kind
    action: str
    network: Literal["shared", "per-user", "tanh-mlp", "relu-mlp"]
    squash: bool
    """Whether the output passes through tanh, as SAC's does."""
    users: int = Field(ge=1, le=MAX_USERS)
    subcarriers: int = Field(ge=1, le=MAX_SUBCARRIERS)
    command: str
    extras: list[str] = []
    relays: int = Field(default=1, ge=1, le=MAX_RELAYS)

    @classmethod
    def of(cls, origin: Origin, network: Any, command: str, squash: bool = False) -> "Header":
        """In the oldest format that can hold it, so that older installations read it."""
        forms, rows = origin
        names = {forms.action_name, *forms.features.extras}
        version = 1 if names <= _OF_VERSION_1 and network != "per-user" else 2
        return cls(
            format_version=3 if rows.relays > 1 or names & _OF_VERSION_3 else version,
            task=forms.kind,
            action=forms.action_name,
            network=network,
            squash=squash,
            users=rows.users,
            subcarriers=rows.subcarriers,
            relays=rows.relays,
            command=command,
            extras=list(forms.features.extras),
        )


class Policy:
    """A controller. With the shared or the per-user network it runs at any K, U and R."""

    def __init__(self, header: Header, weights: dict[str, NDArray[np.float32]]) -> None:
        self.header, self.weights = header, weights
        self._forms = Forms(header.task, action=header.action, extras=header.extras)
        rows = link_rows(header.users, header.subcarriers, header.relays)
        self._origin = Origin(self._forms, rows)
        self._check_weights()

    @property
    def command(self) -> str:
        """What made it."""
        return self.header.command

    @property
    def coefficients(self) -> dict[str, list[float]]:
        """Of a linear rule: by part of the observation, the factor in each of a user's entries."""
        if self.header.network != "per-user" or self.weights["hidden_b"].size:
            raise InputError("Only a policy of the network 'linear' has coefficients.")
        *parts, _, age = self._forms.features.shapes(self._origin.rows)
        names = *parts, "relays", "pairs_across", "beamforms", age
        constant = self.weights["skip_b"] + self.weights["out_b"]
        factors = zip(names, self.weights["skip_w"].tolist(), strict=True)
        return {"constant": constant.tolist()} | {name: row for name, row in factors if any(row)}

    def __call__(self, observation: Observation) -> Any:
        return self._forms.action.decode(self.action(observation), observation)

    def action(self, observation: Observation) -> NDArray[Any]:
        """Its most likely action, as the environment takes it."""
        if self.header.network not in _ANY_SIZE:
            self._origin.check_size(observation)
        gains = observation.gains
        return self.act(self._forms.observation.encode(observation), gains.users, gains.relays)

    def act(self, features: NDArray[np.float32], users: int, relays: int = 1) -> NDArray[Any]:
        """Likewise, from the environment's observation."""
        header, features, rows = self.header, features[None], link_rows(users, 1, relays)
        if header.network in _ANY_SIZE:
            output = _ANY_SIZE[header.network](np, self.weights, features, rows)[0]
        else:
            output = mlp(np, self.weights, features, header.network.removesuffix("-mlp"))[0]
        if header.action == "choices":
            return output.reshape(-1, 2 * users).argmax(axis=1)
        return np.tanh(output) if header.squash else output.clip(-1, 1)

    def __repr__(self) -> str:
        header = self.header
        return f"<Policy: {header.task}, action {header.action}, {header.network} network>"

    def _check_weights(self) -> None:
        shapes: dict[str, tuple[int, ...]] = {}
        for name, (inputs, outputs) in self._layers().items():
            shapes[f"{name}_w"], shapes[f"{name}_b"] = (inputs, outputs), (outputs,)
        for name, shape in shapes.items():
            if name not in self.weights:
                raise InputError(f"Its array {name} is missing.")
            array = self.weights[name]
            if array.shape != shape or array.dtype != np.float32:
                raise InputError(
                    f"Its array {name} must be float32 of shape {shape}, "
                    f"not {array.dtype} of shape {array.shape}."
                )
            if not np.isfinite(array).all():
                raise InputError(f"Its array {name} holds NaN or inf, as when training diverges.")
        for name in self.weights.keys() - shapes.keys():
            raise InputError(f"Its array {name!r:.60} is no part of its network.")

    def _layers(self) -> Shapes:
        """As they must be, given the widths that the biases show."""
        header, action = self.header, ACTIONS[self.header.task][self.header.action]
        widths = {name[:-2]: bias.size for name, bias in self.weights.items() if name[-2:] == "_b"}
        features = self._forms.features
        if header.network in _ANY_SIZE and features.has_report:
            raise InputError(f"The {header.network} network cannot take the extra 'channel'.")
        if header.network == "per-user":
            if header.task != "scheduling" or action.per_column:
                raise InputError(f"The per-user network cannot give the action '{header.action}'.")
            return per_user_layers(features.user_rows, widths.get("hidden", 0), action.per_user)
        if header.network == "shared":
            return shared_layers(
                features.user_rows, widths.get("cell", 0), action.per_user, action.per_column
            )
        columns = header.subcarriers if header.task == "allocation" else 1
        sizes = [
            features.size(self._origin.rows),
            *(widths.get(str(index), 0) for index in range(len(widths) - 1)),
            (action.per_user * header.users + action.per_column) * columns,
        ]
        return {str(index): (sizes[index], sizes[index + 1]) for index in range(len(sizes) - 1)}
