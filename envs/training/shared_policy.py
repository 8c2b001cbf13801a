"""The shared network as a Stable-Baselines3 policy."""

from typing import Any

from gymnasium.spaces import Box

from ofdma_sim import InputError
from ofdma_sim.model.links import LinkRows

from ..forms import origin_of
from ..policies.network import Shapes, shared, shared_actor, shared_layers
from . import needs_extra

with needs_extra():
    import torch
    from stable_baselines3.common.policies import ActorCriticPolicy
    from torch import nn


class SharedPolicy(ActorCriticPolicy):
    """For PPO and A2C: one small network, applied to every user on every subcarrier.

    It needs the built-in observation and a built-in action. Besides the `policy_kwargs` of
    `ActorCriticPolicy` on the optimiser and `log_std_init`, it takes `width`.
    """

    def __init__(self, *arguments: Any, width: int = 32, **options: Any) -> None:
        self._width = width
        super().__init__(*arguments, **options)

    def _build(self, lr_schedule: Any) -> None:
        origin = origin_of(self)
        if origin is None or not origin.forms.built_in or origin.forms.features.has_report:
            raise InputError(
                "SharedPolicy needs an ofdma_envs environment with its flat observation, without "
                "the extra 'channel', a built-in action, and no wrapper that replaces their "
                'spaces. Use "MlpPolicy" for others.'
            )
        if self.use_sde or self.net_arch != {"pi": [64, 64], "vf": [64, 64]}:
            raise InputError(
                "SharedPolicy takes neither use_sde nor net_arch. Its size is `width`."
            )
        action: Any = origin.forms.action
        rows = origin.forms.features.user_rows
        actor = shared_layers(rows, self._width, action.per_user, action.per_column)
        critic = shared_layers(rows, -(-self._width // 2), 0, 1)
        self.mlp_extractor = _Networks(actor, critic, origin.rows)  # type: ignore[assignment]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        if isinstance(self.action_space, Box):
            self.log_std = nn.Parameter(
                torch.full(self.action_space.shape, 1.0 * self.log_std_init)
            )
        options: Any = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"width": self._width}


class _Networks(nn.Module):
    """In the place of `MlpExtractor`; its outputs are the action's and the value themselves."""

    def __init__(self, actor: Shapes, critic: Shapes, rows: LinkRows) -> None:
        super().__init__()
        self.actor, self.critic, self._rows = _parameters(actor), _parameters(critic), rows

    def forward(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        return shared_actor(torch, self.actor, features, self._rows)

    def forward_critic(self, features: torch.Tensor) -> torch.Tensor:
        return shared(torch, self.critic, features, self._rows)[1].mean(1)


def _parameters(layers: Shapes) -> Any:
    parameters = nn.ParameterDict()
    for name, shape in layers.items():
        # Small outputs at first make every action about equally likely.
        gain = 0.01 if name.endswith("_out") else 1.0
        parameters[f"{name}_w"] = nn.Parameter(nn.init.orthogonal_(torch.empty(shape), gain))
        parameters[f"{name}_b"] = nn.Parameter(torch.zeros(shape[1]))
    return parameters
