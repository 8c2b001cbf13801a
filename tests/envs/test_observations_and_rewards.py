"""The documented layouts and reward parts, and those of the user's own."""

import gymnasium
import numpy as np
import pytest
from env_helpers import ALLOCATION, SCHEDULING, infos, make, play

import ofdma_sim as ofdma
from ofdma_envs import as_controller


@pytest.mark.parametrize("name", [ALLOCATION, SCHEDULING])
@pytest.mark.parametrize(
    ("protocol", "flags"),
    [("proposed", [1, 1, 1]), ("bp1", [1, 1, 0]), ("bp2", [1, 0, 0]), ("direct", [0, 0, 0])],
)
def test_the_layout_is_the_manuals(name, protocol, flags):
    overrides = {
        "system.protocol": protocol,
        "csi.delay_ms": 2,
        "link.backoff_db": 3,
        "user.0.traffic.model": "full-buffer",
        "traffic.model": "constant",
        "user.2.active": False,
    }
    env = make(name, overrides, scenario={"channel.doppler_hz": 20})
    observation, seen = play(env, steps=6)[-1][0], env.unwrapped.seen
    snr = np.vstack([seen.gains.sr, seen.gains.su, seen.gains.ru]) * seen.power / 6
    gains = np.log10(snr.clip(1e-4, 1e6))
    amounts = [seen.queue_bits / seen.block_bits, seen.waited_ms, seen.average_rate]
    wanted = [
        gains.ravel() if name == ALLOCATION else gains.mean(axis=1),
        [1, 1, 0],
        seen.weights / seen.weights.max(),
        np.log10(1 + np.ravel(amounts)).clip(max=6),
        [*flags, np.log10(3)],
    ]
    np.testing.assert_allclose(observation, np.concatenate(wanted), atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*csi.delay_ms")
def test_nothing_of_the_channel_is_seen_before_its_report():
    observation, _ = make(overrides={"csi.delay_ms": 5}).reset(seed=0)
    assert (observation[: 7 * 6] == -4).all()


@pytest.mark.parametrize("name", [ALLOCATION, SCHEDULING])
def test_observations_stay_in_bounds_under_overload(name):
    overrides = {"traffic.model": "constant", "traffic.rate_mbps": 1e5, "system.slot_ms": 1e4}
    env = make(name, overrides | {"blocks": 80, "system.power_db": -100}, scenario="paper")
    assert all(step[0] in env.observation_space for step in play(env))


def test_without_the_bound_only_its_keys_are_missing():
    with_bound, without = play(make()), play(make(bound=False))
    assert set(without[0][4]) == {"seed", "wsr", "reward_parts"}
    assert [step[1] for step in with_bound] == [step[1] for step in without]


def test_reward_parts_follow_from_the_results():
    weights = {"wsr": 2, "regret": 1, "backlog": 1, "drops": 1, "fairness": 1, "power": 1}
    overrides = {"traffic.model": "constant", "traffic.buffer_bytes": 50, "traffic.rate_mbps": 0.3}
    env, action = make(SCHEDULING, overrides, scenario={}, reward=weights), np.array([1, 0, 1, 0])
    parts = infos(play(env, lambda _: action), "reward_parts")
    result = ofdma.simulate(env.unwrapped.scenario, as_controller(lambda _: action, env), seed=0)
    blocks, users, unit = result.blocks, result.users.groupby("block"), 28 * 6
    averages = result.users.rate.to_numpy().reshape(12, 3).cumsum(0) / np.arange(1, 13)[:, None]
    wanted = {
        "wsr": 2 * blocks.wsr / 6,
        "regret": (blocks.wsr - blocks.wsr_bound) / 6,
        "backlog": -users.queued_bits.sum() / unit,
        "drops": -users.dropped_bits.sum() / unit,
        "fairness": np.log(np.vstack([np.zeros(3), averages[:-1]]) + 0.01).mean(axis=1),
        "power": np.full(12, -0.5),
    }
    for name, values in wanted.items():
        assert np.any(values)
        np.testing.assert_allclose([part[name] for part in parts], values, err_msg=name)


class Queues:
    def space(self, scenario):
        return gymnasium.spaces.MultiBinary(scenario.users.count)

    def encode(self, seen):
        return (seen.queue_bits > 0).astype(np.int8)


class OneUser:
    def space(self, scenario):
        return gymnasium.spaces.Discrete(scenario.users.count)

    def decode(self, action, seen):
        return ofdma.solve(seen.gains, np.eye(len(seen.weights))[action], seen.power).allocation


def test_own_forms_plug_in_and_carry_over_to_a_controller():
    def reward(seen, allocation, outcome):
        return {"pairs": allocation.relay_pairs, "bits": outcome.delivered_bits.sum()}

    env = make(SCHEDULING, observation=Queues(), action=OneUser(), reward=reward)
    steps = play(env, np.argmax, seed=1)
    result = ofdma.simulate(env.unwrapped.scenario, as_controller(np.argmax, env), seed=1)
    bits = result.users.groupby("block").delivered_bits.sum()
    assert bits.any()
    np.testing.assert_allclose([step[1] for step in steps], result.blocks.relay_pairs + bits)


def test_an_own_reward_may_be_one_number_but_not_nan():
    assert play(make(reward=lambda *_: np.float32(2)))[0][4]["reward_parts"] == {"reward": 2.0}
    with pytest.raises(ofdma.InputError, match="'late' is nan"):
        play(make(reward=lambda *_: {"late": float("nan")}))


def test_the_extra_deadlines_follows_a_packet_to_its_deadline():
    traffic = {"model": "periodic", "interval_ms": 50, "phase_ms": 1, "deadline_ms": 4}
    keys = {"traffic": traffic, "user.0.traffic.model": "full-buffer", "user.2.active": False}
    env = make(SCHEDULING, keys, scenario={}, observation="dict", extras=["deadlines"])
    env.reset(seed=0)
    seen = [env.step(-np.ones(4))[0] for _ in range(5)]  # with no power, nothing is sent
    parts = {name: np.transpose([each[name] for each in seen]) for name in seen[0]}
    assert parts["urgency"].tolist() == [[0] * 5, [0.25, 0.5, 0.75, 1, 0], [0] * 5]
    assert parts["last_chance"].tolist() == [[0] * 5, [0, 0, 0, 1, 0], [0] * 5]
    assert 2 ** parts["sendable"][1, 0] - 1 == pytest.approx(1000 / (6 * 28))
    assert parts["others_load"][0] == pytest.approx(np.log2(1 + parts["load"][1]))
    assert parts["load"][1, :4].all() and parts["others_load"][1].max() < 1e-9
