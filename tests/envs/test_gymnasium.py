"""The environments keep Gymnasium's and Stable-Baselines3's contracts."""

import gc
import subprocess
import sys
import tracemalloc
from functools import partial

import gymnasium
import numpy as np
import pytest
from env_helpers import ALLOCATION, FORMS, SCHEDULING, make, play
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from stable_baselines3.common.env_checker import check_env as sb3_check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

import ofdma_sim as ofdma
from ofdma_sim.scenario.files import ready_scenarios

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("scenario", ready_scenarios())
@pytest.mark.parametrize(("name", "action"), FORMS)
def test_both_checkers_pass(name, action, scenario):
    with gymnasium.make(name, scenario=scenario, action=action) as env:
        assert env.unwrapped.spec is not None  # or the test of determinism is skipped
        check_env(env.unwrapped, skip_render_check=True)
        sb3_check_env(env.unwrapped)


@pytest.mark.parametrize("name", [ALLOCATION, SCHEDULING])
def test_the_checker_passes_on_rendering(name):
    with make(name) as env:
        check_env(env.unwrapped)


def test_a_frame_shows_the_latest_block():
    with make(SCHEDULING, render_mode="rgb_array") as env:
        env.reset(seed=0)
        before = env.render()
        env.step(np.ones(env.action_space.shape))
        after = env.render()
    assert before.shape == after.shape == (480, 800, 3) and after.dtype == np.uint8
    coloured = [(np.ptp(frame[240:], axis=2) > 60).mean() for frame in (before, after)]
    assert coloured[0] < 0.01 < 0.03 < coloured[1]


def test_human_rendering_draws_unasked_and_closes_its_window():
    import matplotlib.pyplot as plt

    before = plt.get_fignums()
    with make(render_mode="human") as env:
        play(env, steps=1)
        assert "block 0" in plt.gcf().get_suptitle()
    assert plt.get_fignums() == before


@pytest.mark.parametrize(("name", "action"), FORMS)
def test_an_episode_has_plain_and_steady_types(name, action):
    steps = play(make(name, action=action))
    assert [step[3] for step in steps] == [False] * 11 + [True]
    for _, reward, terminated, truncated, info in steps:
        assert terminated is False and type(truncated) is bool and type(reward) is float
        parts = info.pop("reward_parts")
        assert type(info.pop("seed")) is int and set(info) == {"wsr", "wsr_bound", "regret"}
        assert all(type(x) is float and np.isfinite(x) for x in (*info.values(), *parts.values()))
        assert reward == pytest.approx(sum(parts.values()))
    assert not np.shares_memory(steps[0][0], steps[1][0])


def test_a_reset_without_a_seed_gives_a_new_episode_and_the_pair_replays():
    def pair(env):
        return env.reset(seed=1, options={}), env.reset()

    env = make()
    first, second = pair(env)
    assert not np.array_equal(first[0], second[0])
    assert data_equivalence((first, second), pair(make()), exact=True)
    assert np.array_equal(env.reset(seed=second[1]["seed"])[0], second[0])


def test_drawn_seeds_are_apart_from_those_of_a_comparison():
    env = make()
    env.reset(seed=0)
    assert min(env.reset()[1]["seed"] for _ in range(20)) >= 2**32


def test_a_step_outside_an_episode_asks_for_a_reset():
    env = make().unwrapped
    with pytest.raises(ResetNeeded):
        env.step(env.action_space.sample())
    play(env)
    with pytest.raises(ResetNeeded, match="ended"):
        env.step(env.action_space.sample())


def test_a_spec_that_would_cut_longer_episodes_short_is_named():
    spec = make(overrides={"blocks": 5}).spec
    assert [step[3] for step in play(gymnasium.make(spec))] == [False] * 4 + [True]
    assert play(gymnasium.make(spec, overrides={"blocks": 3}))[-1][3]
    for longer in ({"overrides": {"blocks": 20}}, {"scenario": {"blocks": 20}, "overrides": {}}):
        for maker in (gymnasium.make, gymnasium.make_vec):
            with pytest.warns(UserWarning, match="blocks is 20, but .* after 5 steps"):
                maker(spec, **longer)


@pytest.mark.parametrize("name", [ALLOCATION, SCHEDULING])
def test_vector_envs_agree_across_processes(name):
    def trajectory(envs):
        envs.reset(seed=3)
        envs.action_space.seed(0)
        steps = [envs.step(envs.action_space.sample()) for _ in range(7)]
        envs.close()
        return steps

    options = {"overrides": {"blocks": 3}}
    here = trajectory(gymnasium.make_vec(name, 2, "sync", **options))
    context = "spawn" if name == ALLOCATION or sys.platform == "win32" else "forkserver"
    makers = [partial(gymnasium.make, name, **options)] * 2  # the child must register the id
    there = trajectory(gymnasium.vector.AsyncVectorEnv(makers, context=context))
    assert data_equivalence(here, there, exact=True)
    assert here[0][4]["regret"].dtype == np.float64


def test_subproc_vec_env_runs_through_the_end_of_an_episode():
    options = {"overrides": {"blocks": 2}}
    envs = make_vec_env(SCHEDULING, 2, env_kwargs=options, vec_env_cls=SubprocVecEnv)
    try:
        envs.reset()
        steps = [envs.step(np.zeros((2, 6), np.float32)) for _ in range(3)]
    finally:
        envs.close()
    assert [step[2].all() for step in steps] == [False, True, False]
    assert steps[1][3][0]["TimeLimit.truncated"]


def test_memory_is_flat_over_a_thousand_resets():
    env = make(SCHEDULING, {"blocks": 2, "users.count": 1})

    def held_after(resets):
        for _ in range(resets):
            env.reset()
            env.step(env.action_space.sample())
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    held_after(1)
    tracemalloc.start()
    try:
        early, late = held_after(50), held_after(1000)
    finally:
        tracemalloc.stop()
    assert late - early < 100_000  # 100 bytes a reset


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"senario": "paper"}, "no option 'senario'. Did you mean 'scenario'"),
        ({"scenario": "lerning"}, "Did you mean 'learning'"),
        ({"overrides": {"system.power_bd": 1}}, "power_db"),
        ({"action": "choises"}, "Did you mean 'choices'"),
        ({"action": "weights"}, "Choose from: scores"),
        ({"action": len}, "`space` and `decode`"),
        ({"observation": dict}, r"write dict\(\)"),
        ({"reward": "wsr"}, "weights such as"),
        ({"reward": {"wrs": 1}}, "Did you mean 'wsr'"),
        ({"reward": {"wsr": np.nan}}, "'wsr' is nan"),
        ({"reward": {"regret": 1}, "bound": False}, "needs the bound"),
        ({"bound": "no"}, "True or False"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(ofdma.InputError, match=message):
        gymnasium.make(ALLOCATION, **options)


@pytest.mark.parametrize("arguments", [{"seed": -1}, {"seed": 1.5}, {"options": {"seed": 1}}])
def test_a_wrong_reset_is_refused(arguments):
    with pytest.raises(ofdma.InputError, match="seed"):
        make().unwrapped.reset(**arguments)


def test_the_command_and_the_ids_load_nothing_heavy():
    code = "import sys, ofdma_envs.training.command; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "pandas", "matplotlib", "torch"} & set(loaded)
