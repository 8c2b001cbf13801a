"""`train` and its command."""

import csv
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from env_helpers import SMALL
from stable_baselines3 import PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.util.tensor_util import make_ndarray

import ofdma_envs.env
import ofdma_sim as ofdma
from ofdma_envs import benchmark, load_policy, train
from ofdma_envs.tasks import TASKS
from ofdma_envs.training.prices import costs_of_waiting

torch.set_num_threads(1)
SCENARIO = ofdma.load_scenario("learning", SMALL | {"blocks": 100})


def share(controller):
    return ofdma.simulate(SCENARIO, controller, seed=0).summary["share_of_bound"]


def weights(folder):
    return PPO.load(folder / "model.zip").policy.parameters_to_vector()


def progress_rows(folder):
    return list(csv.DictReader((folder / "progress.csv").read_text().splitlines()))


@pytest.mark.parametrize("algorithm", ["ppo", "imitation"])
def test_training_learns_on_seeds_of_its_own(tmp_path, monkeypatch, algorithm):
    seeds, calls = [], []

    def simulation(scenario, **options):
        seeds.append(scenario.seed)
        return ofdma.Simulation(scenario, **options)

    monkeypatch.setattr(ofdma_envs.env, "Simulation", simulation)
    policy = train(
        SCENARIO, tmp_path, algorithm=algorithm, steps=8192, progress=lambda *x: calls.append(x)
    )
    assert share(policy) > 0.8 > 0.7 > share("random")
    assert share(f"sb3:{tmp_path / 'model.zip'}") == pytest.approx(share(policy), rel=1e-3)
    assert min(seeds) >= 2**32 and len(set(seeds)) == len(seeds)
    assert calls[-1] == (8192, 8192)
    rows = progress_rows(tmp_path)
    assert len(rows) > 5 and rows[-1]["steps"] == "8192"
    assert {file.name for file in tmp_path.iterdir()} == {"policy.npz", "model.zip", "progress.csv"}


def test_sac_takes_training_steps(tmp_path):
    options = {"env": "scheduling", "algorithm": "sac"}
    early, late = (train(SCENARIO, tmp_path / str(n), steps=n, **options) for n in (16, 160))
    assert share(early) != share(late)


def test_a_seed_repeats_and_training_goes_on_from_a_model(tmp_path):
    def imitate(folder, **options):
        train(SCENARIO, tmp_path / folder, algorithm="imitation", steps=16, **options)
        return weights(tmp_path / folder)

    first, again, other = imitate("first"), imitate("again"), imitate("other", seed=1)
    resumed = imitate("resumed", seed=1, start_from=tmp_path / "first" / "model.zip")
    assert np.array_equal(first, again)
    assert 0 < np.abs(resumed - first).max() < 0.01 < np.abs(other - first).max()
    with pytest.raises(ofdma.InputError, match="another network"):
        imitate("stock", network="mlp", start_from=tmp_path / "first" / "model.zip")


@pytest.mark.parametrize("algorithm", ["ppo", "imitation"])
def test_ctrl_c_keeps_the_latest(tmp_path, algorithm):
    def press(done, total):
        if done == 64:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        train(SCENARIO, tmp_path, algorithm=algorithm, progress=press)
    assert progress_rows(tmp_path)[-1]["steps"] == "64"
    assert weights(tmp_path).size and share(load_policy(tmp_path / "policy.npz"))


def test_sigterm_keeps_the_latest_and_ends_the_process(tmp_path):
    code = """
import signal, sys, ofdma_envs
def stop(done, total):
    if done == 64:
        signal.raise_signal(signal.SIGTERM)
ofdma_envs.train({"blocks": 9}, sys.argv[1], env="scheduling", algorithm="paired", progress=stop)
"""
    process = subprocess.run([sys.executable, "-c", code, tmp_path], check=False)
    assert process.returncode == -signal.SIGTERM
    assert progress_rows(tmp_path)[-1]["steps"] == "64"
    assert load_policy(tmp_path / "policy.npz").header.network == "per-user"
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"env": "schedule"}, "Did you mean 'scheduling'"),
        ({"algorithm": "dqn"}, "Choose from: ppo, sac, imitation"),
        ({"network": "share"}, "Did you mean 'shared'"),
        ({"action": "score"}, "Did you mean 'scores'"),
        ({"algorithm": "sac", "action": "choices"}, "continuous"),
        ({"algorithm": "sac", "network": "shared"}, "only the network 'mlp'"),
        ({"algorithm": "paired"}, "is for env 'scheduling'"),
        ({"algorithm": "prices", "env": "scheduling"}, "is always full"),
        ({"algorithm": "fitted", "env": "scheduling"}, "can lose none. Set traffic.model"),
        ({"network": "per-user"}, "only the network 'shared' or 'mlp'"),
        ({"extras": ["ack"]}, "Did you mean 'acks'"),
        ({"extras": ["channel"]}, "without the extra 'channel'"),
        ({"seeds": 0}, "seeds must be .* not 0"),
        ({"algorithm": "imitation", "teacher": "gredy"}, "Did you mean 'greedy'"),
        ({"teacher": "greedy"}, "is for the algorithm 'imitation'"),
        ({"reward": {"rate": 1}}, "no part 'rate'"),
        ({"steps": 0}, "steps must be .* not 0"),
        ({"seed": 2**32}, "seed must be .* not 4294967296"),
        ({"gamma": float("nan")}, "gamma must be .* not nan"),
        ({"start_from": "absent.zip"}, "no file absent.zip"),
    ],
)
def test_a_wrong_option_is_named_before_anything_is_written(here, options, message):
    with pytest.raises(ofdma.InputError, match=message):
        train(SCENARIO, "out", **options)
    assert not any(here.iterdir())


@pytest.mark.parametrize(
    ("overrides", "gamma"),
    [
        ({}, 0),
        ({"csi.error_db": -10, "link.target_error_rate": 0.1}, 0.9),
        ({"events": [{"at_ms": 1, "set": {"traffic.model": "poisson"}}]}, 0.9),
    ],
)
def test_the_future_is_discounted_away_only_where_actions_cannot_reach_it(here, overrides, gamma):
    train(ofdma.load_scenario(SCENARIO, overrides), "out", algorithm="imitation", steps=1)
    assert PPO.load("out/model.zip").gamma == gamma


def test_a_folder_is_taken_before_the_first_checkpoint(tmp_path):
    def start_another(*_):
        with ThreadPoolExecutor() as pool:
            pool.submit(train, SCENARIO, tmp_path, steps=1).result()

    with pytest.raises(ofdma.InputError, match="in use by another run"):
        train(SCENARIO, tmp_path, progress=start_another)


def test_the_command_records_itself_and_never_overwrites_unasked(cli, monkeypatch):
    line = "ofdma-sim train learning --set system.subcarriers=4 --algorithm imitation --steps 32"
    line += " --teacher greedy --out mine"
    arguments = line.split()[1:]
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    printed = cli(*arguments)
    assert printed.status == 0
    assert "-c policy:mine/policy.npz --set=system.subcarriers=4" in printed.err
    printed = cli(*arguments, "--seed", 1)
    assert printed.status == 2
    assert "--overwrite" in printed.err
    assert load_policy("mine/policy.npz").command == line
    printed = cli(*arguments, "--overwrite", "--reward", "wsr")
    assert printed.status == 2
    assert "expected PART=WEIGHT" in printed.err
    assert cli(*arguments, "--overwrite", "--reward", "regret=1").status == 0
    assert load_policy("mine/policy.npz").command.endswith("regret=1")


@pytest.fixture
def short_validation(monkeypatch):
    for task in TASKS.values():
        monkeypatch.setitem(task.episodes, "validation", 1)


def test_a_task_keeps_the_best_policy_of_each_seed(cli, here, short_validation):
    arguments = ["train", "queues", "--steps", 4800, "--seeds", 2, "--out", "mine", "--tensorboard"]
    printed = cli(*arguments)
    assert printed.status == 0 and "benchmark queues -c policy:mine" in printed.err
    kept = []
    for folder in (here / "mine" / "seed-0", here / "mine" / "seed-1"):
        curve = [float(row["validation"]) for row in progress_rows(folder)]
        episode = TASKS["queues"].episode("validation", 0)
        kept.append(ofdma.simulate(episode, f"policy:{folder}/policy.npz").summary["delay_cost_ms"])
        assert kept[-1] == pytest.approx(min(curve)) and len(set(curve)) > 1
        assert curve[0] == pytest.approx(
            ofdma.simulate(episode, "queue-aware").summary["delay_cost_ms"]
        )
        logged = EventAccumulator(str(folder / "tensorboard")).Reload().Tensors("validation")
        assert [make_ndarray(event.tensor_proto) for event in logged] == pytest.approx(curve)
    assert (here / "mine" / "curves.png").stat().st_size > 10_000
    assert benchmark("snapshot", "policy:mine", episodes=2).table.trainings.iloc[-1] == 2
    printed = cli(*arguments, "--seeds", 1, "--overwrite")
    assert printed.status == 2 and "seed-1/policy.npz is of another training" in printed.err
    assert "takes no --set" in cli("train", "queues", "--set", "blocks=1").err


@pytest.mark.parametrize(
    ("task", "algorithm"), [("snapshot", None), ("queues", "imitation"), ("late-csi", "ppo")]
)
def test_stable_baselines_train_on_tasks(tmp_path, short_validation, task, algorithm):
    policy = train(task, tmp_path, algorithm=algorithm, steps=64)
    score = ofdma.simulate(TASKS[task].episode("validation", 0), policy).summary[TASKS[task].score]
    first, last = (float(row["validation"]) for row in progress_rows(tmp_path))
    assert first != last and score == pytest.approx((min if task == "queues" else max)(first, last))


def test_the_paired_gradient_finds_a_back_off_that_is_missing(tmp_path):
    keys = {"csi.error_db": -15, "link.backoff_db": 0.1, "system.power_db": 20}
    scenario = ofdma.load_scenario(SCENARIO, keys)
    options = {"env": "scheduling", "algorithm": "paired", "action": "weights-and-backoff"}
    policy = train(scenario, tmp_path, steps=16_000, **options)
    learned, rule = (ofdma.simulate(scenario, each).summary for each in (policy, "optimal"))
    assert learned["mean_wsr"] > 1.2 * rule["mean_wsr"] and learned["outage"] < rule["outage"] / 2


@pytest.mark.parametrize("network", ["per-user", "linear"])
def test_fitted_iteration_finds_a_back_off_that_is_missing(tmp_path, network):
    traffic = {"model": "poisson", "packet_bytes": 5, "rate_mbps": 0.03, "deadline_ms": 1}
    keys = {"traffic": traffic, "csi.error_db": -15, "link.backoff_db": 0.1, "system.power_db": 30}
    scenario = ofdma.load_scenario(SCENARIO, keys)
    options = {"env": "scheduling", "algorithm": "fitted", "network": network}
    policy = train(scenario, tmp_path, steps=4000, **options)
    learned, rule = (
        ofdma.simulate(scenario, each).summary["packet_loss_share"] for each in (policy, "optimal")
    )
    assert learned < rule / 2
    assert bool(policy.weights["hidden_w"].size) == (network == "per-user")


def test_a_bit_left_in_the_queue_costs_its_wait_and_the_price_where_it_is_served():
    prices = np.array([[9.0], [5], [3], [0], [4]])
    assert costs_of_waiting(prices, 1).ravel().tolist() == [3, 2, 1, 2, 1]
