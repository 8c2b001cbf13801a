"""From a Stable-Baselines3 model to plain arrays."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ofdma_sim import InputError
from ofdma_sim.support.atomic import check_writable

from ..dependencies import needs_extra
from ..forms import origin_of
from ..policies.policy import Header, Policy
from ..policies.policy_file import save_policy
from ..provenance import left_out
from ..wrappers import Wrappers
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
    check_writable(path, overwrite)
    policy = as_arrays(model, command)
    save_policy(policy, Path(path).expanduser())
    return policy


def as_arrays(model: BaseAlgorithm, command: str) -> Policy:
    if not isinstance(model, BaseAlgorithm):
        raise InputError(f"model must be a Stable-Baselines3 model, not {model!r:.60}.")
    origin, normaliser = origin_of(model), model.get_vec_normalize_env()
    if origin is None or not origin.forms.built_in or (normaliser and normaliser.norm_obs):
        raise InputError(
            "A policy file can hold only the flat observation, not normalised, and a built-in "
            "action. A model with others runs through as_controller."
        )
    if wrappers := left_out(model, origin, Wrappers(model.get_env()), following=False):
        raise InputError(
            f"The model was trained through {', '.join(wrappers)}, which a policy file cannot "
            "hold. It runs through as_controller."
        )
    policy: Any = model.policy
    if policy.features_extractor_class is not FlattenExtractor:
        extractor = policy.features_extractor_class.__name__
        raise InputError(f"A policy file cannot hold the features extractor {extractor}. {_ONLY}")
    if type(policy) is SharedPolicy:
        network, tensors = "shared", dict(policy.mlp_extractor.actor)  # type: ignore[arg-type]
    else:
        network, tensors = _stock_network(policy, model.use_sde)
    arrays = Policy(
        Header.of(origin, network, command, policy.squash_output),
        {name: tensor.detach().cpu().numpy().copy() for name, tensor in tensors.items()},
    )
    _check_same_actions(policy, arrays)
    return arrays


def _check_same_actions(policy: Any, arrays: Policy) -> None:
    """Whatever else was done to the network, such as a layer put in afterwards, shows here."""
    trials = np.random.default_rng(0).random((8, *policy.observation_space.shape), np.float32)
    training, theirs = policy.training, policy.predict(trials, deterministic=True)[0]
    policy.set_training_mode(training)
    ours = [arrays.act(features, arrays.header.users) for features in trials]
    if np.isclose(ours, theirs, atol=1e-3).mean() < 0.9:  # rounding may tip a close choice
        raise InputError(f"The model's plain layers do not act as the model does. {_ONLY}")


def _stock_network(policy: Any, use_sde: bool) -> tuple[str, dict[str, Any]]:
    network = _NETWORKS.get(getattr(policy, "activation_fn", None))
    if network is None or use_sde:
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
