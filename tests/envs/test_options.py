"""Random conditions, named observations, masks, and the conventions of other libraries."""

import gc
import os
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from env_helpers import ALLOCATION, SCHEDULING, SMALL, infos, make, play
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

import ofdma_sim as ofdma
from ofdma_envs import AllocationEnv, SchedulingEnv, as_controller
from ofdma_sim.control.lookup import load_controller

CONDITIONS = {
    "system.power_db": (5, 25),
    "channel.taps": (2, 3),
    "relay.position_m": ([300, 0], [700, 0]),
    "system.protocol": {"choose": ["bp1", "bp2"]},
}


def episodes(env, count):
    env.reset(seed=0)
    return [env.reset() and env.unwrapped.episode for _ in range(count)]


def test_conditions_are_drawn_for_each_episode_within_their_ranges():
    env = make(conditions=CONDITIONS)
    check_env(env.unwrapped, skip_render_check=True)
    drawn = episodes(env, 40)
    powers = [episode.system.power_db for episode in drawn]
    assert len(set(powers)) == 40 and 5 <= min(powers) < 8 and 22 < max(powers) <= 25
    assert {episode.channel.taps for episode in drawn} == {2, 3}
    assert {episode.system.protocol for episode in drawn} == {"bp1", "bp2"}
    assert all(300 <= x <= 700 and y == 0 for x, y in (e.relay.position_m for e in drawn))


def test_an_episode_follows_from_its_seed_and_runs_in_simulate():
    env = make(SCHEDULING, conditions=lambda rng: {"traffic.rate_mbps": rng.uniform(1, 2)})
    last = episodes(env, 2)[-1]
    steps = play(env, lambda _: np.ones(4), seed=last.seed)
    assert env.unwrapped.episode == last and last.traffic.rate_mbps > 1
    result = ofdma.simulate(last, as_controller(lambda _: np.ones(4), env))
    assert infos(steps, "wsr") == result.blocks.wsr.tolist()


def test_a_spec_with_conditions_survives_json():
    env = make(conditions=CONDITIONS)
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert episodes(env, 3) == episodes(again, 3)


def test_options_of_reset_hold_for_one_episode():
    env = make(conditions=CONDITIONS)
    env.reset(seed=1, options={"overrides": {"system.power_db": 40}})
    assert env.unwrapped.seen.power == pytest.approx(1e4)
    env.reset(seed=1)
    assert env.unwrapped.seen.power < 10**2.5


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ("power", "ranges such as"),
        ({"system.power_db": 5}, r"power_db'\]: must be \(low, high\)"),
        ({"system.power_db": (1, 2, 3)}, "choose"),
        ({"system.power_db": {"choose": []}}, "choose"),
        ({"system.power_db": (9, 1)}, "from low to high"),
        ({"system.power_db": (np.nan, 1)}, "from low to high"),
        ({"system.power_db": (0, 999)}, "999"),
        ({"system.power_bd": (0, 9)}, "power_db"),
        ({"system.protocol": ("bp1", "bp2")}, "real numbers"),
        ({"users.count": (3, 4)}, "users.count is 3 in every episode"),
        (lambda rng: 3, "must return a dict"),
        (lambda rng: {"blocks": 5}, "blocks is 12 in every episode"),
    ],
)
def test_wrong_conditions_are_named(conditions, message):
    with pytest.raises(ofdma.InputError, match=message):
        make(conditions=conditions).reset()


@pytest.mark.parametrize("name", [ALLOCATION, SCHEDULING])
def test_the_dict_holds_the_flat_observation_by_name(name):
    env = make(name, observation="dict")
    check_env(env.unwrapped, skip_render_check=True)
    flattened, flat = play(gymnasium.wrappers.FlattenObservation(env)), play(make(name))
    assert all(np.array_equal(a[0], b[0]) for a, b in zip(flattened, flat, strict=True))
    parts, observation = env.reset(seed=0)[0], env.unwrapped.seen
    bels = np.log10((observation.gains.ru * observation.power / 6).clip(1e-4))
    np.testing.assert_allclose(parts["ru"], bels if name == ALLOCATION else bels.mean(1), atol=1e-6)


@pytest.mark.parametrize(
    ("overrides", "allowed"),
    [
        ({}, [1, 1, 1, 1, 1, 1]),
        ({"user.1.active": False}, [1, 0, 1, 1, 0, 1]),
        ({"user.2.traffic": {"model": "constant", "rate_mbps": 0}}, [1, 1, 0, 1, 1, 0]),
        ({"traffic": {"model": "constant", "rate_mbps": 0}}, [1, 1, 1, 1, 1, 1]),
        ({"relay.enabled": False}, [1, 1, 1, 0, 0, 0]),
        ({"system.protocol": "direct"}, [1, 1, 1, 0, 0, 0]),
    ],
)
def test_masks_leave_the_choices_that_can_deliver(overrides, allowed):
    env = make(overrides=overrides, action="choices")
    env.reset(seed=0)
    assert env.unwrapped.action_masks().tolist() == allowed * 6


def test_only_a_discrete_action_has_masks():
    env = make()
    env.reset()
    with pytest.raises(ofdma.InputError, match="'scores' has no masks"):
        env.unwrapped.action_masks()


@pytest.mark.parametrize("rule", ["max-weight", "proportional-fair", "optimal"])
def test_an_encoded_rule_delivers_what_the_rule_does(rule):
    keys = {"blocks": 150, "scheduler.cap_rates": False}  # as the action "weights" has no caps
    env = gymnasium.make(SCHEDULING, overrides=keys)
    inner, teacher = env.unwrapped, load_controller(rule)
    steps = play(env, lambda _: inner.encode(teacher(inner.seen)), seed=1)
    wanted = ofdma.simulate(inner.scenario, rule, seed=1).blocks.wsr
    assert sum(infos(steps, "wsr")) == pytest.approx(wanted.sum(), rel=1e-3)
    env.reset(seed=1)
    weights = np.array([4, 0, 1, 2, 3])
    assert inner.encode(weights).tolist() == [1, -1, -0.5, 0, 0.5, 1]


@pytest.mark.parametrize(
    ("Env", "default"), [(AllocationEnv, "learning"), (SchedulingEnv, "bursty-traffic")]
)
def test_options_may_come_as_one_dict(Env, default):
    assert Env({}).scenario == ofdma.load_scenario(default)
    env = Env({"scenario": "paper", "overrides": SMALL, "bound": False})
    assert env.scenario.blocks == 12 and "regret" not in env.reset()[1]
    assert Env({"blocks": 7}).scenario.blocks == 7  # a scenario's keys
    assert Env(scenario={}).scenario == ofdma.load_scenario({})
    with pytest.raises(ofdma.InputError, match="Did you mean 'scenario'"):
        Env({"senario": "paper"})


def test_the_spec_knows_the_length_of_an_episode():
    assert gymnasium.make(ALLOCATION).spec.max_episode_steps == 200
    env = make(overrides={"blocks": 250})
    assert env.spec.max_episode_steps == 250
    assert [step[3] for step in play(env)] == [False] * 249 + [True]
    assert gymnasium.make(ALLOCATION, max_episode_steps=5).spec.max_episode_steps == 5


@pytest.mark.filterwarnings("ignore::UserWarning:minari")
@pytest.mark.filterwarnings("ignore:Implicitly cleaning up:ResourceWarning")  # Minari's own folders
@pytest.mark.parametrize(
    "options", [{}, {"bound": False, "reward": {"power": 1}, "observation": "dict"}]
)
def test_minari_records_episodes_with_their_infos(here, monkeypatch, options):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(here))
    env = minari.DataCollector(make(SCHEDULING, **options), record_infos=True)
    wsr = infos(play(env, seed=2**64 - 1), "wsr")  # its own seeds have 64 bits
    env.reset(options={"minari_autoseed": False})
    data = env.create_dataset("mine-v0")
    assert data[0].infos["wsr"].tolist() == [0, *wsr]
    assert infos(play(data.recover_environment(), seed=2**64 - 1), "wsr") == wsr
    env.close()
    del env
    gc.collect()


def test_zero_gains_pass_without_numba():
    code = f"""
import gymnasium
for name in {[ALLOCATION, SCHEDULING]}:
    env = gymnasium.make(name, overrides={SMALL | {"relay.enabled": False, "csi.delay_ms": 1}})
    print(env.reset(seed=0)[0][0], env.step(env.action_space.sample())[0][0])
"""
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=variables, text=True)
    assert printed.split() == ["-4.0"] * 4
