"""Every action, extra and shipped policy, with each thing that a scenario can turn on."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from env_helpers import ALL_FORMS, SCHEDULING, SMALL, infos, make, play, wsr_of

import ofdma_sim as ofdma
from ofdma_envs import AllocationEnv, as_controller
from ofdma_envs.extras import EXTRAS
from ofdma_sim.control.lookup import start_controller

pytestmark = pytest.mark.filterwarnings("error")

_RNG = np.random.default_rng(0)
TRACE = ofdma.Trace(*(_RNG.normal(size=(40, *shape, 6)) + 0j for shape in ((), (3,), (3,))))
PACKETS = Path(__file__).with_name("fixtures") / "packets.csv"
LIMITS = {"source.power_db": 10, "relay.power_db": 0}
TABLE = {"link.rates": "cqi1"}
LATE = {"channel.doppler_hz": 30, "csi.delay_ms": 2, "csi.error_db": -20}
PREDICTOR, GOODPUT = {"csi.predictor": "wiener"}, {"link.adaptation": "goodput"}
QUEUES = {"traffic.model": "poisson", "traffic.rate_mbps": 2, "traffic.deadline_ms": 4}
LDPC = {"link.coding": "ldpc", "system.subcarriers_per_unit": 12, "system.power_db": 35}
RELAYS = {"relay.count": 3}
NEIGHBOURS = {"neighbours.rings": 1, "neighbours.load": 0.5, "neighbours.hold_ms": 3}
CASES = {
    "limits": LIMITS,
    "table": TABLE | {"link.backoff_db": 2},
    "predictor": LATE | PREDICTOR | {"link.backoff_db": 3, "link.target_error_rate": 0.1},
    "goodput": LATE | GOODPUT,
    "trace": {"channel.trace": TRACE, "channel.trace_start": "random"},
    "events": LIMITS
    | {
        "events": [
            {"at_ms": 3, "set": {"relay.power_db": -20, "user.0.active": False}},
            {"at_ms": 6, "set": {"relay.enabled": False, "source.power_db": 0}},
        ]
    },
    "ldpc": LDPC | LATE | QUEUES,
    "neighbours": NEIGHBOURS,
    "periodic": {"traffic.model": "periodic", "traffic.interval_ms": 2},
    "file": {"traffic.model": "file", "traffic.file": str(PACKETS)},
    "relays": RELAYS,
    "unlike relays": RELAYS
    | LIMITS
    | {"relay.1.power_db": 6, "events": [{"at_ms": 5, "set": {"relay.0.enabled": False}}]},
    "whole cell": RELAYS | LDPC | NEIGHBOURS | LATE | PREDICTOR | QUEUES,
    "all": LIMITS | TABLE | LATE | PREDICTOR | GOODPUT | QUEUES | {"control.latency_ms": 1},
}
each_case = pytest.mark.parametrize("keys", CASES.values(), ids=CASES)


@each_case
@pytest.mark.parametrize(("name", "action"), ALL_FORMS)
def test_an_agent_is_feasible_and_acts_the_same_as_a_controller(name, action, keys):
    env = make(name, keys, scenario={}, action=action, extras=list(EXTRAS))
    space = env.action_space

    def act(observation):  # which any change of any entry upsets
        assert observation in env.observation_space
        space.seed(int(observation.view(np.uint32).sum()))
        return space.sample()

    steps = play(env, act)
    regret = infos(steps, "regret")
    if "link.coding" in keys:  # a block may finish what an earlier one began
        regret = np.cumsum(regret)
    assert min(regret) >= 0 and sum(infos(steps, "wsr")) > 0
    assert wsr_of(env, as_controller(act, env)) == infos(steps, "wsr")


@each_case
@pytest.mark.parametrize("name", ["", "-scheduler", "-queues", "-late-csi", "-deadlines"])
def test_a_shipped_policy_is_feasible_and_delivers(name, keys):
    warnings.filterwarnings("ignore", "learned-late-csi is trained for")
    assert ofdma.simulate(SMALL | keys, f"learned{name}").summary["mean_wsr"] > 0


@pytest.mark.parametrize(("name", "action"), ALL_FORMS)
def test_an_encoded_rule_sends_a_failed_packet_again(name, action):
    """The packet is all that is queued, so a cap on new bits alone would never let it through."""
    keys = LDPC | LATE | {"blocks": 150, "users.count": 1, "link.target_error_rate": 0.5}
    keys |= {"traffic.model": "periodic", "traffic.interval_ms": 50, "traffic.phase_ms": 3}
    keys |= {"system.power_db": 28, "traffic.packet_bytes": 1000, "channel.doppler_hz": 200}
    options = {"action": action, "observation": "dict", "extras": ["acks", "harq"]}
    env = make(name, keys, scenario={}, **options).unwrapped
    rule, waiting, failed = start_controller("queue-aware"), [], 0

    def act(parts):
        nonlocal failed
        waiting.append(env.seen.retransmission_bits[0])
        shown = (10 ** parts["retransmission"][0] - 1) * env.seen.block_bits
        assert shown == pytest.approx(waiting[-1], 1e-4)
        failed += parts["failed"][0]
        return env.encode(rule(env.seen))

    play(env, act)
    assert failed and max(waiting) > 0 and env.seen.queue_bits[0] == 0


@pytest.mark.parametrize("link", [{}, LDPC], ids=["ideal", "ldpc"])
def test_the_rewards_for_lost_packets_and_regret_sum_to_the_results(link):
    keys = QUEUES | link | {"traffic.rate_mbps": 10, "warmup_blocks": 2}
    reward = {"lost_packets": 1, "packet_loss": 1, "regret": 6}
    env = make(SCHEDULING, keys, scenario={}, reward=reward)
    parts = infos(play(env, lambda _: np.ones(4)), "reward_parts")
    result = ofdma.simulate(env.unwrapped.episode, as_controller(lambda _: np.ones(4), env))
    assert -sum(part["lost_packets"] for part in parts) == result.users.lost_packets.sum() > 0
    share = -sum(part["packet_loss"] for part in parts)
    assert share == pytest.approx(result.summary["packet_loss_share"])
    regret = (result.blocks.wsr_bound - result.blocks.wsr).tolist()
    assert [-part["regret"] for part in parts] == pytest.approx(regret)


def test_the_late_csi_policy_says_where_it_is_out_of_place():
    with pytest.warns(UserWarning, match='link.adaptation = "goodput"'):
        ofdma.simulate(SMALL, "learned-late-csi")


def test_one_policy_keeps_several_runs_apart():
    scenario = ofdma.load_scenario("bursty-traffic", {"blocks": 40, "traffic.rate_mbps": 0.3})
    runs, policy = (
        [ofdma.Simulation(scenario, n) for n in (0, 1)],
        start_controller("learned-queues"),
    )
    in_turn = [[run.step(policy(run.observation)).wsr for run in runs] for _ in range(40)]
    alone = [ofdma.simulate(scenario, policy, seed).blocks.wsr for seed in (0, 1)]
    assert np.array_equal(in_turn, np.transpose(alone))


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"traffic.buffer_bytes": 1600},
        {"system.frames_per_block": 3},
        {"warmup_blocks": 5},
        {"user.0.traffic.model": "full-buffer"},
        CASES["all"],
    ],
)
def test_the_reward_delay_cost_sums_to_minus_the_figure(keys):
    env = make(SCHEDULING, QUEUES | keys, scenario={}, reward={"delay_cost": 1})
    total = sum(step[1] for step in play(env, lambda _: np.ones(4)))
    summary = ofdma.simulate(
        env.unwrapped.episode, as_controller(lambda _: np.ones(4), env)
    ).summary
    assert summary["dropped_bits"] > 0 and -total == pytest.approx(summary["delay_cost_ms"])


def test_episodes_on_a_trace_differ_or_say_that_they_cannot():
    env = make(overrides=CASES["trace"], scenario={})
    assert len({env.reset(seed=seed)[0][:6].tobytes() for seed in range(8)}) > 3
    with pytest.warns(UserWarning, match="replays the same blocks"):
        make(overrides={"channel.trace": TRACE, "users.weight_range": [1, 1]}, scenario={})


def test_the_queues_policy_corrects_the_weights_that_it_was_trained_on():
    usual, other = (
        ofdma.simulate(SMALL | QUEUES | keys, "learned-queues").summary["delay_cost_ms"]
        for keys in ({}, {"scheduler.queue_exponent": 3, "users.weight_range": [0.1, 10]})
    )
    assert usual == other


@pytest.mark.parametrize(
    ("name", "keys"), [("urban-cell", {}), ("learning", {"link.rates": "cqi1"})]
)
def test_encoded_powers_still_reach_their_steps(name, keys):
    env = AllocationEnv(name, keys, action="scores-and-powers")
    env.reset(seed=0)
    for _ in range(10):
        optimum = env.seen.optimum
        assert env.step(env.encode(optimum.allocation))[4]["wsr"] > 0.995 * optimum.wsr
