"""From a Stable-Baselines3 model to plain arrays."""

import os
from pathlib import Path
from typing import Any

from ofdma_sim import InputError

from ..extra import needs_extra
from ..forms import origin_of
from ..policies.policy import FORMAT_VERSION, Header, Policy
from ..policies.policy_file import save_policy
from .shared_policy import SharedPolicy

with needs_extra():
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import ActorCriticPolicy
    from stable_baselines3.common.torch_layers import FlattenExtractor
    from stable_baselines3.sac.policies import SACPolicy
    from torch import nn

_NETWORKS: dict[object, str] = {nn.Tanh: "tanh-mlp", nn.ReLU: "relu-mlp"}
_ONLY = (
    "Only SharedPolicy, and the MlpPolicy of PPO, A2C and SAC with tanh or ReLU and without gSDE, "
    "can be exported. Any other model runs through as_controller."
)


def export_policy(
    model: BaseAlgorithm,
    path: str | os.PathLike[str],
    *,
    command: str = "",
    overwrite: bool = False,
) -> Policy:
    """Save a model's deterministic policy as a file for `load_policy`, and return that policy.

    Args:
        model: trained on the built-in observation, not normalised, and a built-in action.
        path: the file, by custom ending in .npz.
        command: what made the model, for the record.
        overwrite: whether an existing file may be replaced.
    """
    target = Path(path).expanduser()
    if target.exists() and not overwrite:
        raise InputError(f"{target} exists. Choose another name, or pass overwrite=True.")
    policy = _as_arrays(model, command)
    save_policy(policy, target)
    return policy


def _as_arrays(model: BaseAlgorithm, command: str) -> Policy:
    if not isinstance(model, BaseAlgorithm):
        raise InputError(f"model must be a Stable-Baselines3 model, not {model!r:.60}.")
    origin = origin_of(model.observation_space, model.action_space)
    normaliser = model.get_vec_normalize_env()
    if origin is None or not origin.forms.built_in or (normaliser and normaliser.norm_obs):
        raise InputError(
            "A policy file can hold only the built-in observation, not normalised, and a built-in "
            "action. A model with others runs through as_controller."
        )
    policy: Any = model.policy
    if type(policy) is SharedPolicy:
        network, tensors = "shared", dict(policy.mlp_extractor.actor)  # type: ignore[arg-type]
    else:
        network, tensors = _stock_network(policy, model.use_sde)
    header = Header(
        format_version=FORMAT_VERSION,
        task=origin.forms.kind,
        action=origin.forms.action_name,
        network=network,  # type: ignore[arg-type]
        squash=policy.squash_output,
        users=origin.users,
        subcarriers=origin.subcarriers,
        command=command,
    )
    return Policy(header, {name: t.detach().cpu().numpy().copy() for name, t in tensors.items()})


def _stock_network(policy: Any, use_sde: bool) -> tuple[str, dict[str, Any]]:
    network = _NETWORKS.get(getattr(policy, "activation_fn", None))
    if network is None or use_sde or policy.features_extractor_class is not FlattenExtractor:
        raise InputError(_ONLY)
    if type(policy) is ActorCriticPolicy:
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    elif type(policy) is SACPolicy:
        modules = [*policy.actor.latent_pi, policy.actor.mu]
    else:
        raise InputError(_ONLY)
    tensors = {}
    for index, layer in enumerate(module for module in modules if isinstance(module, nn.Linear)):
        tensors[f"{index}_w"], tensors[f"{index}_b"] = layer.weight.T, layer.bias
    return network, tensors
