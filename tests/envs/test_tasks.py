"""The tasks: pinned under their versions, with splits that stay apart.

If a pin fails, undo the change or give the task a new version. Never record it anew.
"""

import json
import multiprocessing
from contextlib import closing
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from env_helpers import infos, play
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as sb3_check_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnv

import ofdma_sim as ofdma
from ofdma_envs import as_controller
from ofdma_envs.task_envs import TASK_ENVS
from ofdma_envs.tasks import SPLITS, TASKS

pytestmark = pytest.mark.filterwarnings("error")
each_task = pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
PINS = Path(__file__).with_name("fixtures") / "tasks-v0.json"


def make(task, split="train", **options):
    return gymnasium.make(f"ofdma_envs:{task.id}", split=split, **options)


def conditions(task, episode):
    return {key: np.ravel(reduce(getattr, key.split("."), episode))[0] for key in task.ranges}


def outside(task, episode):
    """The keys whose values training cannot draw."""
    ends = {key: np.reshape(ends, (2, -1))[:, 0] for key, ends in task.ranges.items()}
    return [k for k, x in conditions(task, episode).items() if not ends[k][0] <= x <= ends[k][1]]


def pins(task):
    """Nothing here rests on how a solver breaks a tie."""
    found = {}
    for split in SPLITS:
        env = make(task, split, action=None if task.env == "allocation" else "weights")
        inner, count = env.unwrapped, task.episodes.get(split, 4)
        episodes = [env.reset(seed=n) and inner.episode for n in range(count)]
        drawn = np.array([list(conditions(task, episode).values()) for episode in episodes])
        found[f"{split} seeds"] = [count, episodes[0].seed, episodes[-1].seed]
        found[f"{split} conditions"] = np.arange(1, count + 1) @ drawn
    env, arrived = make(task, "test"), []
    found["spaces"] = [
        *env.observation_space.shape,
        *env.action_space.shape,
        env.spec.max_episode_steps,
    ]
    for split in ("test", "shifted"):
        episode, known = task.episode(split, 1), []

        def silent(observation, known=known):
            sr, su, ru = np.split(np.abs(observation.report) ** 2, [1, 6])
            known.append([sr.mean(), su.mean(), ru.mean(), observation.weights.sum()])
            return ofdma.Allocation.idle(sr.size)

        result = ofdma.simulate(episode, silent)
        found[f"{split} channels"] = np.mean(known, axis=0)
        arrived.append(result.summary["arrived_bits"])
    found["arrivals"] = arrived
    return {name: np.ravel(numbers).tolist() for name, numbers in found.items()}


def scores(task):
    """Of the link and the action's meaning: under a fixed action, and under the first baseline."""
    env, episode = make(task, "test"), task.episode("test", 1)
    action = np.sin(np.arange(env.action_space.shape[0])) / 2
    controllers = as_controller(lambda _: action, env), task.baselines[0]
    return [ofdma.simulate(episode, each).summary[task.score] for each in controllers]


@each_task
def test_a_task_has_not_changed_under_its_version(task):
    pinned = json.loads(PINS.read_text())[task.id]
    # The solver's gap. Under HARQ a tipped tie also shifts the decoder's luck, and so some losses.
    within = {"rel": 0.2, "abs": 0.006} if task.score == "packet_loss_share" else {"rel": 0.02}
    assert scores(task) == pytest.approx(pinned.pop("scores"), **within)
    for name, numbers in pins(task).items():
        assert numbers == pytest.approx(pinned[name], rel=0 if "seeds" in name else 1e-6), name


@each_task
@pytest.mark.parametrize("split", SPLITS[:3])
def test_both_checkers_pass(task, split):
    with make(task, split) as env:
        check_env(env.unwrapped, skip_render_check=True)
        sb3_check_env(env.unwrapped)


@each_task
def test_training_draws_anew_and_never_meets_a_fixed_episode(task):
    fixed = [task.episode(split, n) for split, count in task.episodes.items() for n in range(count)]
    assert len({episode.seed for episode in fixed}) == len(fixed)
    env, drawn = make(task), []
    for seed in (0, None, None, fixed[0].seed, fixed[-1].seed, None):
        assert env.reset(seed=seed)[1]["seed"] >= 2**32 > max(episode.seed for episode in fixed)
        drawn.append(env.unwrapped.episode)
    assert len({episode.system.power_db for episode in drawn}) == len(drawn)
    assert not any(outside(task, episode) for episode in drawn)
    assert env.reset(seed=drawn[1].seed) and env.unwrapped.episode == drawn[1]


@each_task
def test_only_the_shifted_episodes_lie_outside_the_ranges(task):
    for split, count in task.episodes.items():
        keys = [outside(task, task.episode(split, number)) for number in range(count)]
        assert {len(each) for each in keys} == {split == "shifted"}


def test_a_fixed_split_goes_round_its_list():
    env = make(TASKS["snapshot"], "shifted")
    seeds = [env.reset()[1]["seed"] for _ in range(17)]
    assert len(set(seeds)) == 16 and seeds[16] == seeds[0]
    assert env.reset(seed=19)[1]["seed"] == env.reset(options={"episode": 3})[1]["seed"] == seeds[3]
    assert env.reset()[1]["seed"] == seeds[4]


def episodes_of(envs, seed, rounds=2):
    """The numbers of the validation episodes that a vector starts, as it resets again and again."""
    with closing(envs):
        if isinstance(envs, VecEnv):
            if seed is not None:
                envs.seed(seed)
            seeds = []
            for _ in range(rounds):
                envs.reset()
                seeds.append([info["seed"] for info in envs.reset_infos])
        else:
            seeds = [envs.reset(seed=None if n else seed)[1]["seed"] for n in range(rounds)]
    return (np.ravel(seeds) % 100).tolist()


def validation(**options):
    return make(TASKS["snapshot"], "validation", **options).unwrapped


VECTORS = {
    "sync": partial(gymnasium.make_vec, "OfdmaSnapshot-v0", 4, "sync", split="validation"),
    "async": partial(gymnasium.make_vec, "OfdmaSnapshot-v0", 4, "async", split="validation"),
    "by hand": lambda **more: gymnasium.vector.SyncVectorEnv([partial(validation, **more)] * 4),
    "dummy": lambda **more: DummyVecEnv([partial(validation, **more)] * 4),
    "subproc": lambda **more: SubprocVecEnv([partial(validation, **more)] * 4, "fork"),
}


@pytest.mark.parametrize("seed", [None, 0, 1234567])
def test_make_vec_shares_a_list_out(seed):
    envs = gymnasium.make_vec("ofdma_envs:OfdmaSnapshot-v0", 4, split="validation")
    again = gymnasium.make_vec(envs.spec)
    wanted = [((seed or 0) + n) % 8 for n in range(8)]
    assert episodes_of(envs, seed) == episodes_of(again, seed) == wanted


def test_a_vector_goes_on_with_its_share_when_episodes_end():
    envs = gymnasium.make_vec("OfdmaSnapshot-v0", 2, split="validation", bound=False)
    envs.reset()
    seeds = [envs.step(envs.action_space.sample())[4]["seed"] for _ in range(201)]
    assert (np.array(seeds[-2:]) % 100).tolist() == [[0, 1], [2, 3]]


@pytest.mark.parametrize("seed", [None, 6])
@pytest.mark.parametrize("vector", VECTORS)
def test_the_option_copies_shares_a_list_out_in_any_vector(vector, seed):
    assert sorted(episodes_of(VECTORS[vector](copies=4), seed)) == list(range(8))


@pytest.mark.parametrize("seed", [None, 6])
@pytest.mark.parametrize("vector", ["by hand", "dummy"])
def test_copies_that_cannot_know_of_each_other_name_the_option(vector, seed):
    with pytest.warns(UserWarning, match="copies=N"):
        episodes_of(VECTORS[vector](), seed)


def test_a_copy_in_a_worker_names_the_option(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with pytest.warns(UserWarning, match="copies=N"):
        validation().reset()


def test_environments_that_are_used_in_turn_each_play_the_whole_list():
    first = make(TASKS["snapshot"], "validation")
    for env in (first, gymnasium.make(first.spec), validation(), validation(copies=1)):
        assert [env.reset()[1]["seed"] % 100 for _ in range(3)] == [0, 1, 2]


def test_the_return_of_queues_is_minus_its_score():
    env = make(TASKS["queues"], "test", action="corrections")
    steps = play(env, lambda _: np.zeros(5), seed=2)
    rule = ofdma.simulate(env.unwrapped.episode, "queue-aware")
    assert infos(steps, "wsr") == rule.blocks.wsr.tolist()
    assert -sum(step[1] for step in steps) == pytest.approx(rule.summary["delay_cost_ms"])


def test_the_return_of_deadlines_is_minus_its_score_and_the_action_0_is_optimal():
    env = make(TASKS["deadlines"], "test")
    steps = play(env, lambda _: np.zeros(10), seed=2)
    rule = ofdma.simulate(env.unwrapped.episode, "optimal")
    rewards, lost = np.array([step[1] for step in steps]), rule.summary["packet_loss_share"]
    assert infos(steps, "wsr") == rule.blocks.wsr.tolist()
    assert -rewards.sum() == pytest.approx(lost) and lost > 0
    assert rule.summary["retransmission_share"] > 0 and not rewards[:20].any()


@pytest.mark.parametrize(("wait", "arrives"), [(0, True), (1, False)])
def test_a_retransmission_of_deadlines_fits_only_if_the_packet_went_at_once(wait, arrives):
    one_packet = {"model": "periodic", "interval_ms": 100, "phase_ms": 30}
    keys = {"users.count": 1, "blocks": 40, **{f"traffic.{k}": x for k, x in one_packet.items()}}

    def rash_at_first(seen):
        if seen.block < 30 + wait:
            return ofdma.Allocation.idle(32)
        if seen.block == 30 + wait:  # far too fast for so little power
            weak = replace(seen, power=seen.power / 50)
            return ofdma.Decision(weak.solve(backoff_db=-10).allocation, -10)
        return ofdma.Decision(
            seen.solve(backoff_db=0).allocation, 30 * seen.retransmission_bits.any()
        )

    scenario = ofdma.load_scenario(TASKS["deadlines"].scenario, keys)
    summary = ofdma.simulate(scenario, rash_at_first).summary
    assert summary["block_error_rate"] == 1 and summary["packet_loss_share"] == (not arrives)


def test_the_action_0_of_late_csi_is_its_baseline():
    env = make(TASKS["late-csi"], "test")
    wsr = infos(play(env, lambda _: np.zeros(10), seed=2), "wsr")
    assert wsr == pytest.approx(
        ofdma.simulate(env.unwrapped.episode, "optimal").blocks.wsr.tolist()
    )


@pytest.mark.parametrize(
    ("options", "reset", "message"),
    [
        ({"split": "tset"}, {}, "Did you mean 'test'"),
        ({"overrides": {"blocks": 5}}, {}, "no option 'overrides'"),
        ({"copies": 0}, {}, "copies must be .* not 0"),
        ({"scenario": "paper"}, {}, "no option 'scenario'"),
        ({}, {"overrides": {}}, "no option 'overrides'"),
        ({}, {"episode": 0}, "'train' has no list"),
        ({"split": "test"}, {"episode": 64}, "from 0 to 63, not 64"),
    ],
)
def test_a_task_cannot_be_changed(options, reset, message):
    with pytest.raises(ofdma.InputError, match=message):
        TASK_ENVS["queues"](options).reset(options=reset)
