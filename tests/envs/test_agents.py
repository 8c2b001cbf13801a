"""Agents as controllers: functions, models, exported arrays and the shipped policies."""

import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import cloudpickle
import gymnasium
import numpy as np
import pytest
import torch
from env_helpers import (
    ALLOCATION,
    FORMS,
    SCHEDULING,
    SMALL,
    acting,
    infos,
    make,
    play,
    shannon_optimum,
    trained,
    wsr_of,
)
from running import observations
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import ofdma_sim as ofdma
from ofdma_envs import SharedPolicy, as_controller, export_policy, load_policy
from ofdma_sim.control.lookup import load_controller, start_controller
from ofdma_sim.scenario.files import ready_scenarios

torch.set_num_threads(1)


@pytest.mark.parametrize("scenario", ["stale-csi", "relay_on_demand"])
@pytest.mark.parametrize(("name", "action"), FORMS)
def test_a_function_gives_the_same_numbers_either_way(name, action, scenario):
    env = make(name, {"control.latency_ms": 1}, scenario=scenario, action=action)

    def act(observation):
        wave = np.sin(np.arange(env.action_space.shape[0]) + 100 * observation.sum())
        return (3 + 2.9 * wave).astype(int) if action == "choices" else wave

    steps = play(env, act, seed=5)
    blocks = ofdma.simulate(env.unwrapped.scenario, as_controller(act, env), seed=5).blocks
    assert blocks.wsr.any()
    assert infos(steps, "wsr") == blocks.wsr.tolist()
    assert infos(steps, "wsr_bound") == blocks.wsr_bound.tolist()


@pytest.mark.parametrize(
    ("name", "action", "algorithm", "policy"),
    [(*form, PPO, policy) for form in FORMS for policy in (SharedPolicy, "MlpPolicy")]
    + [(ALLOCATION, None, SAC, "MlpPolicy"), (SCHEDULING, None, SAC, "MlpPolicy")]
    + [(SCHEDULING, None, A2C, SharedPolicy)],
)
def test_models_learn_and_their_arrays_act_as_they_do(here, name, action, algorithm, policy):
    model = trained(algorithm, policy, make(name, action=action))
    export_policy(model, "my.npz", command="by hand")
    arrays, env = load_policy("my.npz"), make(name, action=action)

    def act(observation):
        wanted = acting(model)(observation)
        np.testing.assert_allclose(arrays.action(env.unwrapped.seen), wanted, atol=1e-5)
        return wanted

    wsr = infos(play(env, act), "wsr")
    assert arrays.command == "by hand"
    model.save("my.zip")
    shipped = pickle.loads(cloudpickle.dumps(as_controller(model)))
    assert wsr_of(env, shipped) == wsr_of(env, "sb3:my.zip") == wsr
    assert wsr_of(env, "policy:my.npz") == wsr_of(env, pickle.loads(pickle.dumps(arrays)))


def test_models_that_cannot_be_exported_still_become_controllers(here):
    env, normalised = make(SCHEDULING), VecNormalize(DummyVecEnv([lambda: make(SCHEDULING)]))
    model = trained(PPO, "MlpPolicy", normalised)
    steps = play(env, lambda observation: acting(model)(normalised.normalize_obs(observation)))
    assert wsr_of(env, pickle.loads(cloudpickle.dumps(as_controller(model)))) == infos(steps, "wsr")
    with pytest.raises(ofdma.InputError, match="not normalised"):
        export_policy(model, "my.npz")

    for model in (trained(TD3, "MlpPolicy", env), trained(PPO, "MlpPolicy", env, use_sde=True)):
        model.save("my.zip")
        assert wsr_of(env, "sb3:my.zip") == infos(play(env, acting(model)), "wsr")
        with pytest.raises(ofdma.InputError, match="runs through as_controller"):
            export_policy(model, "my.npz")


def test_a_recurrent_model_remembers_within_a_run_only():
    states = []

    class Counting:
        def predict(self, observation, state, deterministic):
            states.append(state)
            return np.zeros(4), (state or 0) + 1

    env = make(SCHEDULING, {"blocks": 3})
    controller = as_controller(Counting(), env)
    assert wsr_of(env, controller) == wsr_of(env, controller)
    assert states == [None, 1, 2] * 2


def test_the_shared_policy_reloads_with_its_width(here):
    model = trained(PPO, SharedPolicy, make(), policy_kwargs={"width": 8})
    model.save("my.zip")
    again = PPO.load("my.zip", make()).policy
    assert np.array_equal(again.parameters_to_vector(), model.policy.parameters_to_vector())


def test_a_model_saved_by_version_1_loads_and_acts_as_it_did():
    file, env = Path(__file__).with_name("fixtures") / "version-1-model.zip", make(action="choices")
    model = PPO.load(file, env)
    assert type(model.policy) is SharedPolicy
    for controller in (f"sb3:{file}", as_controller(model)):
        assert np.mean(wsr_of(env, controller, seed=1)) == pytest.approx(2.8296607183278035)


def test_only_the_shared_network_runs_at_another_size(here):
    shared, stock = (trained(PPO, policy, make()) for policy in (SharedPolicy, "MlpPolicy"))
    larger = make(overrides={"users.count": 4})
    assert any(wsr_of(larger, export_policy(shared, "shared.npz")))
    for fixed in (export_policy(stock, "stock.npz"), as_controller(stock)):
        with pytest.raises(ofdma.SimulationError, match=r"for 3 users and 6 .* has 4 and 6"):
            wsr_of(larger, fixed)
    with pytest.raises(ofdma.InputError, match="exists"):
        export_policy(shared, "stock.npz")


def test_what_cannot_be_a_controller_is_explained(here):
    rescaled = gymnasium.wrappers.RescaleAction(make(), np.float32(0), np.float32(1))
    (here / "bad.zip").write_text("no archive")
    PPO("MlpPolicy", make()).save("good.zip")
    for attempt, message in [
        (lambda: as_controller(np.tanh), "needs its environment"),
        (lambda: as_controller("good.zip"), "a model or a function"),
        (lambda: as_controller(PPO("MlpPolicy", rescaled).policy), "wrapper replaces them"),
        (lambda: PPO(SharedPolicy, rescaled), 'Use "MlpPolicy"'),
        (lambda: PPO(SharedPolicy, make(), policy_kwargs={"net_arch": [8]}), "`width`"),
        (lambda: wsr_of(make(), "sb3:absent.zip"), "no file absent.zip"),
        (lambda: wsr_of(make(), "sb3:bad.zip"), "damaged"),
        (lambda: wsr_of(make(), "policy:good.zip"), "prefix sb3:"),
        (lambda: wsr_of(make(), "allocator:agent.py"), "file.py:attr"),
    ]:
        with pytest.raises(ofdma.InputError, match=message):
            attempt()


@pytest.mark.parametrize(("prefix", "name"), [("allocator", ALLOCATION), ("scheduler", SCHEDULING)])
def test_a_function_in_a_file_is_one_controller_value(here, prefix, name):
    env = make(name)
    size = env.action_space.shape[0]
    (here / "agent.py").write_text(f"def act(observation):\n    return [0.5] * {size}\n")
    steps = play(env, lambda _: np.full(size, 0.5))
    assert wsr_of(env, f"{prefix}:agent.py:act") == infos(steps, "wsr")


def mean_of(figure, scenario, controller, seeds):
    return np.mean([ofdma.simulate(scenario, controller, seed).summary[figure] for seed in seeds])


def test_learned_allows_for_a_weak_relay():
    weak = ofdma.load_scenario("learning", {"relay.power_db": -5, "blocks": 20})
    assert mean_of("share_of_bound", weak, "learned", range(3)) >= 0.96


def test_learned_comes_near_the_bound():
    assert mean_of("share_of_bound", "learning", "learned", range(3)) >= 0.96


@pytest.mark.parametrize("action", ["scores", "choices"])
def test_actions_fill_for_the_rate_table_in_force(action):
    env = make(overrides={"link.rates": "cqi1", "system.subcarriers": 24}, action=action).unwrapped
    steps = play(env, lambda _: env.encode(env.seen.optimum.allocation))
    assert sum(infos(steps, "wsr")) > 0.93 * sum(infos(steps, "wsr_bound"))


def test_learned_queues_acts_alike_on_a_copy_of_its_observation():
    keys = {"link.rates": "cqi1", "link.backoff_db": 40, "link.target_error_rate": 0.1}
    env, learned = (
        make(SCHEDULING, keys | {"csi.error_db": -15}),
        start_controller("learned-queues"),
    )

    def peeking(observation):
        assert observation.optimum.wsr >= 0
        return learned(replace(observation))

    assert wsr_of(env, peeking) == wsr_of(env, learned)


def test_the_learned_scheduler_beats_fixed_weights_without_caps_on_delay():
    scenario = ofdma.load_scenario("bursty-traffic", {"blocks": 500, "scheduler.cap_rates": False})
    learned, fixed = (
        mean_of("mean_delay_ms", scenario, controller, range(3))
        for controller in ("learned-scheduler", "optimal")
    )
    assert learned < fixed / 2


@pytest.mark.filterwarnings("ignore:the run ends at")
@pytest.mark.parametrize("scenario", ready_scenarios())
def test_the_shipped_policies_are_sound_on_every_ready_scenario(scenario):
    short = ofdma.load_scenario(scenario, {"blocks": 12, "warmup_blocks": 0})
    learned = load_controller("learned")
    promised, best = np.transpose(
        [
            (ofdma.score(seen.gains, seen.weights, learned(seen)), shannon_optimum(seen).wsr)
            for seen in observations(short)
        ]
    )
    if short.relay.power_db is short.relay.power_dbm is None:  # it was trained on a shared budget
        assert promised.sum() > 0.93 * best.sum()  # whatever the queues hold, as for its teacher
    scheduled, chance = (
        mean_of("mean_wsr", short, c, [0]) for c in ("learned-scheduler", "random")
    )
    assert scheduled > 0.8 * chance > 0


def test_without_pytorch_policies_run_and_training_names_the_extra(here):
    code = f"""
import sys
class Absent:
    def find_spec(self, name, *_):
        if name in ("torch", "stable_baselines3"):
            raise ModuleNotFoundError(name=name)
sys.meta_path.insert(0, Absent())
import ofdma_envs, ofdma_sim as ofdma
scenario = ofdma.load_scenario("learning", {SMALL})
for controller in ("learned", "learned-scheduler", "learned-queues"):
    ofdma.simulate(scenario, controller)
for attempt in (
    lambda: ofdma_envs.train(scenario, "out"),
    lambda: ofdma_envs.SharedPolicy,
    lambda: ofdma.simulate(scenario, "sb3:my.zip"),
):
    try:
        attempt()
    except ofdma.InputError as error:
        print(error)
"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.count("pip install 'ofdma-sim[rl]'") == 3
    assert not (here / "out").exists()
