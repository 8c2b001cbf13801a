"""Whether an agent is about to run without something that it was trained through."""

from typing import Any

from ofdma_sim import InputError
from ofdma_sim.support.errors import warn

from .forms import Origin, noted_wrappers
from .wrappers import NORMALISER, Wrappers

_REMEDY = (
    "A model's file does not hold that. Load the model with its wrappers, as in "
    'PPO.load("model.zip", VecNormalize.load("statistics.pkl", envs)), and use as_controller.'
)


def left_out(agent: Any, origin: Origin, wrappers: Wrappers, following: bool = True) -> list[str]:
    """The wrappers that the agent is used to, and will lack. Unless `following`, it lacks all.

    Raises:
        InputError: it is certain that the agent was trained on other observations.
    """
    noted = noted_wrappers(getattr(agent, "action_space", None))
    if hasattr(wrappers.base, "get_attr"):  # the environments are in other processes
        noted = None if wrappers.base.closed else _noted_elsewhere(wrappers.base)
    kept = wrappers.followed if following else []
    lacking = sorted({*(noted or ()), *wrappers.followed, *wrappers.lost} - {*kept})
    if NORMALISER in lacking:
        raise InputError(f"The model was trained on observations from {NORMALISER}. {_REMEDY}")
    if not (lacking or wrappers.followed):
        _check_last_observation(vars(agent) if hasattr(agent, "policy") else {}, origin, noted)
    return lacking


def _noted_elsewhere(envs: Any) -> list[str] | None:
    return noted_wrappers(envs.get_attr("action_space", 0)[0])


def _check_last_observation(saved: dict[str, Any], origin: Origin, noted: list[str] | None) -> None:
    """Stable-Baselines3 keeps the last one that it trained on, also in a model's file."""
    last, forms = saved.get("_last_obs"), origin.forms
    normaliser_gone = saved.get("_last_original_obs") is not None and not saved.get(
        "_vec_normalize_env"
    )
    if last is not None and forms.flat:
        if not forms.features.could_be(last[0], origin.users, origin.subcarriers):
            cause = NORMALISER if normaliser_gone else "a wrapper"
            raise InputError(f"The model was trained on observations from {cause}. {_REMEDY}")
    elif normaliser_gone and noted is None:
        warn(f"The model was trained under {NORMALISER}, maybe of its observations. {_REMEDY}")
