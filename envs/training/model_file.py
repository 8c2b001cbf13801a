"""Stable-Baselines3's own .zip files."""

import os
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from ofdma_sim import InputError

from ..dependencies import needs_extra

with needs_extra():
    from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
    from stable_baselines3.common.save_util import load_from_zip_file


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
