"""An agent acts as it did behind its wrappers, or the cause is named."""

import pickle
from contextlib import closing
from functools import partial

import cloudpickle
import gymnasium
import numpy as np
import pytest
import torch
from env_helpers import SCHEDULING, acting, infos, make, play, trained, wsr_of
from gymnasium import wrappers
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

import ofdma_sim as ofdma
from ofdma_envs import SharedPolicy, as_controller, export_policy

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WRAPPERS = {
    "history": partial(wrappers.FrameStackObservation, stack_size=3),
    "delay": partial(wrappers.DelayObservation, delay=2),
    "time": wrappers.TimeAwareObservation,
    "halved": partial(wrappers.TransformObservation, func=lambda x: x / 2, observation_space=None),
    "reversed": partial(wrappers.TransformAction, func=lambda a: a[::-1], action_space=None),
    "rescaled": partial(
        wrappers.RescaleAction, min_action=np.float32(-2), max_action=np.float32(3)
    ),
}


def copied(controller):
    return pickle.loads(cloudpickle.dumps(controller))


def wave(observation):
    return np.sin(np.arange(54) + 100 * np.sum(observation))


@pytest.mark.parametrize("names", [[name] for name in WRAPPERS] + [list(WRAPPERS)[::-1]], ids=str)
def test_a_function_acts_as_it_does_behind_wrappers(names):
    env = make()
    for name in names:
        env = wrappers.RecordEpisodeStatistics(WRAPPERS[name](env), stats_key=name)
    wsr, controller = infos(play(env, wave), "wsr"), copied(as_controller(wave, env))
    assert wsr_of(env, controller) == wsr_of(env, controller) == wsr
    assert wsr != infos(play(make(), wave), "wsr")


def test_running_statistics_are_frozen_as_they_stand():
    env = wrappers.NormalizeObservation(make())
    play(env)
    controller, env.update_running_mean = as_controller(wave, env), False
    assert wsr_of(env, controller) == infos(play(env, wave), "wsr")


@pytest.mark.parametrize("name", ["history", "halved", "rescaled", "delay", "reversed"])
def test_a_model_keeps_its_wrappers_and_its_file_says_that_it_lacks_them(here, name):
    env = WRAPPERS[name](make())
    model = trained(PPO, "MlpPolicy", env)
    model.save("my.zip")
    wsr = infos(play(env, acting(model)), "wsr")
    assert wsr_of(env, copied(as_controller(model))) == wsr
    assert wsr_of(env, as_controller(PPO.load("my.zip"), env)) == wsr
    cause = "wrapper replaces" if name in ("history", "rescaled") else type(env).__name__
    with pytest.raises((UserWarning, ofdma.InputError), match=cause):
        wsr_of(env, "sb3:my.zip")
    for either in (model, PPO.load("my.zip")):
        with pytest.raises(ofdma.InputError, match="runs through as_controller"):
            export_policy(either, "my.npz")


def test_a_file_from_other_processes_still_shows_rescaling_and_masks(here):
    with closing(SubprocVecEnv([lambda: WRAPPERS["halved"](make())], "fork")) as envs:
        trained(PPO, "MlpPolicy", envs).save("halved.zip")
    with pytest.raises(ofdma.InputError, match="observations from a wrapper"):
        wsr_of(make(), "sb3:halved.zip")
    with closing(SubprocVecEnv([partial(make, action="choices")], "fork")) as envs:
        MaskablePPO("MlpPolicy", envs).save("masked.zip")
    with pytest.warns(UserWarning, match="does not say which"):
        wsr_of(make(), "sb3:masked.zip")


def test_an_action_wrapper_may_undo_what_an_observation_wrapper_did():
    class Signed(gymnasium.ObservationWrapper):
        def observation(self, observation):
            self.sign = np.sign(np.sin(100 * observation.sum()))
            return observation

    class Unsigned(gymnasium.ActionWrapper):
        def action(self, action):
            return self.env.sign * action

    env = WRAPPERS["delay"](Unsigned(Signed(make())))
    assert wsr_of(env, as_controller(wave, env)) == infos(play(env, wave), "wsr")


def test_wrappers_in_other_processes_are_named():
    envs = SubprocVecEnv([lambda: WRAPPERS["reversed"](make())], start_method="fork")
    with closing(envs), pytest.warns(UserWarning, match="ActionWrapper, which its controller"):
        as_controller(PPO("MlpPolicy", envs))


def test_gymnasiums_vector_wrappers_are_passed_or_refused_with_advice_that_works():
    envs = gymnasium.vector.SyncVectorEnv([lambda: WRAPPERS["history"](make())] * 2)
    recorded = wrappers.vector.NormalizeReward(wrappers.vector.RecordEpisodeStatistics(envs))
    single = envs.envs[0]
    assert wsr_of(single, as_controller(wave, recorded)) == infos(play(single, wave), "wsr")

    envs = wrappers.vector.NormalizeObservation(gymnasium.vector.SyncVectorEnv([make] * 2))
    with pytest.raises(ofdma.InputError, match="vector wrapper NormalizeObservation.*obs_rms"):
        as_controller(wave, envs)
    envs.reset(seed=5)
    single, envs.update_running_mean = wrappers.NormalizeObservation(make()), False
    single.obs_rms, seen = envs.obs_rms, []
    wsr_of(single, as_controller(lambda x: seen.append(x) or wave(x), single))
    assert seen[0] == pytest.approx(envs.reset(seed=0)[0][0], rel=1e-4)

    envs = gymnasium.vector.AsyncVectorEnv([make])
    with closing(envs), pytest.raises(ofdma.InputError, match="other processes.*a single one"):
        as_controller(wave, wrappers.vector.RecordEpisodeStatistics(envs))


def test_normalised_named_observations_show_in_a_file(here):
    envs = VecNormalize(DummyVecEnv([partial(make, observation="dict")]))
    trained(PPO, "MultiInputPolicy", envs).save("my.zip")
    with pytest.raises(ofdma.InputError, match="from VecNormalize"):
        wsr_of(make(), "sb3:my.zip")


def test_wrappers_that_cannot_be_followed_are_named():
    with pytest.warns(UserWarning, match="MaxAndSkipObservation"):
        as_controller(wave, wrappers.MaxAndSkipObservation(make(), 2))
    with pytest.raises(ofdma.InputError, match="VecFrameStack replaces the spaces"):
        as_controller(PPO("MlpPolicy", VecFrameStack(DummyVecEnv([make]), 2)))


@pytest.mark.parametrize(
    ("algorithm", "vector"), [(PPO, DummyVecEnv), (SAC, DummyVecEnv), (PPO, SubprocVecEnv)]
)
def test_normalisation_is_never_dropped(here, algorithm, vector):
    fork = {"start_method": "fork"} if vector is SubprocVecEnv else {}
    envs, env = VecNormalize(vector([partial(make, SCHEDULING)], **fork)), make(SCHEDULING)
    model = trained(algorithm, "MlpPolicy", envs)
    model.save("my.zip")
    envs.save("statistics.pkl")
    wsr = infos(play(env, lambda x: acting(model)(envs.normalize_obs(x))), "wsr")
    assert wsr_of(env, as_controller(model)) == wsr_of(env, as_controller(model, env)) == wsr
    envs.close()
    for attempt in (
        lambda: wsr_of(env, "sb3:my.zip"),
        lambda: as_controller(algorithm.load("my.zip")),
        lambda: export_policy(algorithm.load("my.zip"), "my.npz"),
        lambda: as_controller(algorithm.load("my.zip", make(SCHEDULING))),
    ):
        with pytest.raises((ofdma.InputError, UserWarning), match="VecNormalize"):
            attempt()
    again = VecNormalize.load("statistics.pkl", DummyVecEnv([partial(make, SCHEDULING)]))
    assert wsr_of(env, as_controller(algorithm.load("my.zip", again))) == wsr
    assert wsr_of(env, as_controller(algorithm.load("my.zip"), again)) == wsr


def test_scaled_rewards_alone_are_no_obstacle(here):
    model = trained(PPO, "MlpPolicy", VecNormalize(DummyVecEnv([make]), norm_obs=False))
    model.save("my.zip")
    wanted = wsr_of(make(), as_controller(model))
    assert wsr_of(make(), "sb3:my.zip") == wanted
    assert wsr_of(make(), export_policy(PPO.load("my.zip"), "my.npz")) == pytest.approx(wanted)


def masked_play(env, model):
    def act(observation):
        masks = env.get_wrapper_attr("action_masks")()
        return model.predict(observation, action_masks=masks, deterministic=True)[0]

    return infos(play(env, act), "wsr")


def test_a_maskable_model_keeps_the_environments_masks(here):
    env = make(scenario="bursty-traffic", action="choices", overrides={"blocks": 60})
    model = trained(MaskablePPO, "MlpPolicy", env)
    model.save("my.zip")
    wsr = masked_play(env, model)
    assert wsr_of(env, copied(as_controller(model))) == wsr_of(env, "sb3:my.zip") == wsr
    assert wsr != infos(play(env, acting(model)), "wsr")


def test_a_maskable_model_keeps_masks_of_ones_own(here):
    inner = make(action="choices")

    def weakest_only(_):  # it reaches the environment by a closure, not by its argument
        su = inner.unwrapped.seen.gains.su
        return np.eye(6, dtype=bool)[su.argmin(axis=0)].ravel()

    env = ActionMasker(inner, weakest_only)
    model = trained(MaskablePPO, "MlpPolicy", env)
    assert wsr_of(env, copied(as_controller(model))) == masked_play(env, model)
    model.save("my.zip")
    with pytest.warns(UserWarning, match="ActionMasker"):
        wsr_of(env, "sb3:my.zip")


class Doubled(FlattenExtractor):
    def forward(self, observations):
        return 2 * super().forward(observations)


@pytest.mark.parametrize("policy", [SharedPolicy, "MlpPolicy"])
def test_a_features_extractor_is_kept_or_refused(here, policy):
    model = trained(PPO, policy, make(), policy_kwargs={"features_extractor_class": Doubled})
    assert wsr_of(make(), as_controller(model)) == infos(play(make(), acting(model)), "wsr")
    with pytest.raises(ofdma.InputError, match="features extractor Doubled"):
        export_policy(model, "my.npz")


def test_a_layer_put_in_afterwards_is_noticed(here):
    model = trained(PPO, "MlpPolicy", make())
    model.policy.mlp_extractor.policy_net.append(torch.nn.LayerNorm(64))
    with pytest.raises(ofdma.InputError, match="do not act as the model does"):
        export_policy(model, "my.npz")


def test_exporting_into_a_missing_folder_is_explained(here):
    with pytest.raises(ofdma.InputError, match="no folder absent"):
        export_policy(PPO("MlpPolicy", gymnasium.make(SCHEDULING)), "absent/my.npz")
