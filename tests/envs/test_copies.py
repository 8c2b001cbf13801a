"""A copy of an environment goes on exactly as the original does, and neither affects the other."""

import copy
import pickle
from importlib.resources import files

import gymnasium
import numpy as np
import pytest
from env_helpers import ALLOCATION, SCHEDULING, make
from gymnasium import wrappers
from gymnasium.utils.env_checker import data_equivalence

import ofdma_sim as ofdma
from ofdma_envs.extras import EXTRAS
from ofdma_envs.tasks import TASKS
from ofdma_sim.control.lookup import start_controller

COPIERS = {"deepcopy": copy.deepcopy, "pickle": lambda env: pickle.loads(pickle.dumps(env))}
each_copier = pytest.mark.parametrize("copier", COPIERS.values(), ids=COPIERS)
BUSY = {
    "scenario": "predicted-csi",
    "overrides": {"blocks": 12, "traffic.model": "on-off", "control.latency_ms": 1},
    "conditions": {"system.power_db": (5, 25), "system.protocol": {"choose": ["bp1", "bp2"]}},
    "extras": list(EXTRAS),
    "reward": {"wsr": 1, "delay_cost": 1},
}
CASES = [(ALLOCATION, BUSY), (SCHEDULING, BUSY | {"observation": "dict"})] + [
    (task.id, {"split": split}) for task in TASKS.values() for split in ("train", "validation")
]


def go_on(env, script):
    """What "s" for a step with a random action, "r" for a reset and "d" for drawing return."""
    moves = {"s": lambda: env.step(env.action_space.sample()), "r": env.reset, "d": env.render}
    return [moves[letter]() for letter in script]


def check_copy(make_env, copier, before, after):
    """Against a third environment that was never copied."""
    original, untouched = make_env(), make_env()
    for env in (original, untouched):
        env.unwrapped.np_random = np.random.default_rng(1)
        env.action_space.seed(2)
        go_on(env, before)
    wanted, twin = go_on(untouched, after), copier(original)
    assert data_equivalence(go_on(twin, after), wanted, exact=True)
    twin.close()
    assert data_equivalence(go_on(original, after), wanted, exact=True)
    original.close()
    untouched.close()


def test_every_id_is_among_the_cases():
    ids = {name for name in gymnasium.registry if name.startswith("Ofdma")}
    assert ids == {name.removeprefix("ofdma_envs:") for name, _ in CASES}


@each_copier
@pytest.mark.parametrize(("name", "options"), CASES)
@pytest.mark.parametrize(("before", "after"), [("", "rssrs"), ("r", "ssrs"), ("rssssss", "sssrss")])
def test_a_copy_goes_on_as_the_original(name, options, copier, before, after):
    alone = {"copies": 1} if "split" in options else {}
    check_copy(lambda: gymnasium.make(name, **options, **alone), copier, before, after)


@each_copier
def test_a_copy_keeps_its_wrappers_and_the_end_of_its_episode(copier):
    def wrapped():
        env = wrappers.NormalizeObservation(make(SCHEDULING, {"blocks": 4}))
        return wrappers.Autoreset(wrappers.FrameStackObservation(env, 2))

    for before in ("rss", "rssss"):
        check_copy(wrapped, copier, before, "ssssss")


@each_copier
@pytest.mark.parametrize("mode", ["rgb_array", "human"])
def test_a_copy_draws_the_same_pictures(copier, mode):
    script = ("rsd", "sd") if mode == "rgb_array" else ("r", "s")
    check_copy(lambda: make(SCHEDULING, render_mode=mode), copier, *script)


def test_a_copy_of_a_vector_keeps_each_share_of_the_list():
    envs = gymnasium.make_vec("OfdmaSnapshot-v0", 2, split="validation")
    for wanted in ([0, 1], [2, 3]):
        envs = copy.deepcopy(envs)
        assert (envs.reset()[1]["seed"] % 100).tolist() == wanted


@each_copier
def test_a_running_script_is_refused_by_name(copier):
    env = make(scenario="relay_on_demand")
    copier(env).reset(seed=0)
    go_on(env, "rs")
    with pytest.raises(TypeError, match="script"):
        copier(env)


@each_copier
@pytest.mark.parametrize(
    ("scenario", "name"),
    [
        ("bursty-traffic", "learned-queues"),
        ("predicted-csi", "learned-late-csi"),
        ("predicted-csi", f"policy:{files('ofdma_envs.policies') / 'learned-late-csi.npz'}"),
    ],
    ids=["queues", "late-csi", "file"],
)
def test_a_policy_that_remembers_is_copied_with_its_run(copier, scenario, name):
    def run(simulation, controller):
        return [simulation.step(controller(simulation.observation)).wsr for _ in range(30)]

    original = ofdma.Simulation(scenario), start_controller(name)
    run(*original)
    twin = copier(copier(original))
    assert run(*original) == run(*twin)
