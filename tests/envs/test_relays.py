"""Observations, actions and policies with several relays."""

from dataclasses import replace

import numpy as np
import pytest
from env_helpers import ALLOCATION, SCHEDULING, SMALL, acting, infos, make, play, trained, wsr_of
from stable_baselines3 import PPO

import ofdma_sim as ofdma
from ofdma_envs import SharedPolicy, export_policy, load_policy, train
from ofdma_envs.forms import ACTIONS
from ofdma_sim.control.lookup import start_controller

RELAYS = {"relay.count": 2}


def started(name=ALLOCATION, keys=(), **options):
    env = make(name, RELAYS | dict(keys), scenario={}, **options).unwrapped
    return env, env.reset(seed=0)[0]


@pytest.mark.parametrize("name", [ALLOCATION, SCHEDULING])
def test_the_gains_get_an_axis_of_relays(name):
    env, parts = started(name, observation="dict", extras=["channel"])
    assert parts in env.observation_space and parts["channel_real"].shape == (2 + 3 + 6, 6)
    for kind in ("sr", "su", "ru"):
        bels = np.log10(getattr(env.seen.gains, kind) * env.seen.power / 6).clip(-4, 6)
        wanted = bels if name == ALLOCATION else bels.mean(axis=-1)
        np.testing.assert_allclose(parts[kind], wanted.astype(np.float32), atol=1e-6, strict=True)


def test_uncertainty_pools_the_relays():
    keys = {"csi.error_db": -10, "csi.predictor": "wiener", "link.adaptation": "goodput"}
    env, _ = started(keys=keys, observation="dict", extras=["uncertainty"])
    parts, seen = play(env, steps=8)[-1][0], env.seen
    error, power = seen.error_variance, seen.error_variance + abs(seen.channel) ** 2
    for part, rows in {"sr_error": [0, 1], "su_error": [3], "ru_error": [6, 9]}.items():  # user 1
        assert 10 ** parts[part][1] == pytest.approx(error[rows].sum() / power[rows].sum(), 1e-5)


@pytest.mark.parametrize("protocol", ["proposed", "bp1", "bp2"])
@pytest.mark.parametrize("action", ["scores", "scores-and-powers", "weights"])
def test_the_encoded_optimum_finds_its_relays_again(action, protocol):
    name = SCHEDULING if action == "weights" else ALLOCATION
    keys = {"relay.1.position_m": [500, 100], "system.protocol": protocol}
    (env, _), used = started(name, keys, action=action), set()
    for _ in range(12):
        best = env.seen.optimum
        used |= {*best.allocation.relay}
        assert env.step(env.encode(best.allocation))[4]["wsr"] == pytest.approx(best.wsr, 1e-3)
    assert {0, 1} <= used


def test_choices_pair_and_mask_by_relay():
    env, _ = started(keys={"users.count": 3, "system.subcarriers": 4}, action="choices")
    sr, ru = np.array([[9.0, 0, 8, 0], [0, 7, 0, 6]]), np.zeros((2, 3, 4))
    ru[0, 0], ru[1, 1] = [5, 0, 9, 0], [0, 6, 0, 8]  # no relay reaches user 2
    seen = replace(env.seen, gains=ofdma.Gains(sr, np.zeros((3, 4)), ru), weights=np.ones(3))
    choices = ACTIONS["allocation"]["choices"]
    allocation = choices.decode([3, 4, 3, 4], seen)
    assert allocation.partner.tolist() == [2, 3, 0, 1] and allocation.relay.tolist() == [0, 1, 0, 1]
    assert choices.masks(seen)[3:6].tolist() == [True, True, False]
    deaf = replace(seen, gains=ofdma.Gains(sr * [[0], [1]], seen.gains.su, ru))
    assert choices.masks(deaf)[3:6].tolist() == [False, True, False]


@pytest.mark.parametrize("place", [0, 1])
def test_a_useless_relay_changes_nothing_for_the_shared_network(place):
    one = ofdma.Simulation("learning").observation
    sr, ru = (np.insert(x[None], place, 0, axis=0) for x in (one.gains.sr, one.gains.ru))
    two = replace(one, gains=ofdma.Gains(sr, one.gains.su, ru))
    alone, beside = map(start_controller("learned"), (one, two))
    assert alone.relay_pairs and np.array_equal(alone.partner, beside.partner)
    assert ofdma.score(two.gains, two.weights, beside) == pytest.approx(
        ofdma.score(one.gains, one.weights, alone)
    )


@pytest.mark.parametrize("network", ["MlpPolicy", SharedPolicy])
def test_a_saved_agent_runs_at_its_own_count_and_names_another(here, network):
    env = make(overrides=RELAYS)
    model = trained(PPO, network, env)
    model.save("my.zip")
    export_policy(model, "my.npz")
    wsr = infos(play(env, acting(model)), "wsr")
    assert wsr_of(env, "sb3:my.zip") == wsr
    assert wsr_of(env, load_policy("my.npz")) == pytest.approx(wsr, 1e-4)
    for name in ["sb3:my.zip"] + ["policy:my.npz"] * (network == "MlpPolicy"):
        with pytest.raises(ofdma.SimulationError, match="relay.count = 2, but the scenario has 1"):
            wsr_of(make(), name)


@pytest.mark.parametrize(
    ("env", "algorithm"), [("allocation", "imitation"), ("scheduling", "paired")]
)
def test_training_gives_a_policy_for_any_count(tmp_path, env, algorithm):
    train(SMALL | RELAYS, tmp_path, env=env, algorithm=algorithm, steps=64)
    for count in (1, 3):
        result = ofdma.simulate(SMALL | {"relay.count": count}, f"policy:{tmp_path}/policy.npz")
        assert result.summary["mean_wsr"] > 0


def test_the_count_cannot_change_between_episodes():
    with pytest.raises(ofdma.InputError, match="relay.count is 1 in every episode"):
        make(conditions={"relay.count": (1, 3)})


def test_the_map_shows_every_relay_and_user():
    env, _ = started(keys={"relay.count": 3, "users.count": 2}, render_mode="rgb_array")
    env.render()
    ax = env._renderer._axes["m"]
    assert np.hypot(*ax.lines[1].get_data()) == pytest.approx([500] * 3)
    assert np.hypot(*ax.collections[0].get_offsets().T).min() > 600
