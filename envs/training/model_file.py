"""Stable-Baselines3's models in files: as a policy's plain arrays, and in its own .zip."""

import os
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ofdma_sim import InputError
from ofdma_sim.support.atomic import check_writable

from ..forms import origin_of
from ..policies.policy import Header, Policy
from ..policies.policy_file import save_policy
from ..wrappers import Wrappers
from . import needs_extra
from .shared_policy import SharedPolicy

with needs_extra():
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
    from stable_baselines3.common.save_util import load_from_zip_file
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
    wrappers = Wrappers(model.get_env())
    if names := wrappers.followed + wrappers.lacking(model, origin):
        raise InputError(
            f"The model was trained through {', '.join(names)}, which a policy file cannot "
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
    ours = [arrays.act(features, arrays.header.users, arrays.header.relays) for features in trials]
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


def load_model(path: str) -> SimpleNamespace:
    """What any algorithm's file holds, with its `policy`. This unpickles, and so can run code."""
    data, weights = _read(path, with_data=True)
    options = dict(data["policy_kwargs"])
    if issubclass(data["policy_class"], ActorCriticPolicy):
        options["use_sde"] = data["use_sde"]
    spaces = data["observation_space"], data["action_space"]
    policy = data["policy_class"](*spaces, lambda _: 0.0, **options)
    policy.load_state_dict(weights)
    return SimpleNamespace(**data | {"policy": policy})


def copy_weights(path: str | os.PathLike[str], policy: BasePolicy) -> None:
    """Give `policy` the weights of a saved model. Only tensors are read."""
    weights = _read(path, with_data=False)[1]
    shapes = [{k: v.shape for k, v in found.items()} for found in (weights, policy.state_dict())]
    if shapes[0] != shapes[1]:
        raise InputError(
            f"{path} holds another network. To start from it, choose the environment, action, "
            "algorithm, network and numbers of users and subcarriers that it was trained with."
        )
    policy.load_state_dict(weights)


def _read(path: str | os.PathLike[str], with_data: bool) -> tuple[Any, Any]:
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {file}.")
    if file.suffix == ".npz":
        raise InputError(
            f"{file} is not a Stable-Baselines3 .zip. The prefix policy: runs an .npz."
        )
    try:
        with file.open("rb") as stream:
            data, parameters, _ = load_from_zip_file(stream, with_data, device="cpu")
        return data, parameters["policy"]
    except Exception as error:  # zipfile, pickle and PyTorch raise many kinds on bad bytes
        raise InputError(f"{file} is damaged, or not a Stable-Baselines3 model.") from error
