"""Every action is feasible, means what the manual says, and can stand for a controller's."""

import itertools

import gymnasium
import numpy as np
import pytest
from env_helpers import ALLOCATION, FORMS, SCHEDULING, infos, make, play, shannon_optimum, wsr_of
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import ofdma_sim as ofdma
from ofdma_envs import as_controller
from ofdma_sim.control.lookup import load_controller
from ofdma_sim.scenario.files import ready_scenarios

PROTOCOLS = ["proposed", "bp1", "bp2", "direct"]
UPHEAVALS = [
    *({"system.protocol": protocol} for protocol in reversed(PROTOCOLS)),
    {"system.power_db": -100},
    {"system.power_db": 200},
    {"system.power_db": 10, "relay.enabled": False},
    {"user.0.active": False},
    {"user.1.active": False, "user.2.active": False},
    {"user.1.active": True, "relay.enabled": True},
]


def decoded(env, action):
    env.reset(seed=0)
    return as_controller(lambda _: action, env)(env.unwrapped.seen)


@pytest.mark.parametrize(("name", "action"), FORMS)
def test_any_action_is_feasible_whatever_changes(name, action):
    events = [{"at_ms": 1 + block, "set": changes} for block, changes in enumerate(UPHEAVALS)]
    env = make(name, {"events": events}, action=action)
    space = env.action_space
    entries = st.integers(0, 5) if action == "choices" else st.floats(-1, 1, width=32)

    @settings(max_examples=40)
    @given(arrays(space.dtype, space.shape, elements=entries), st.integers(0, 100))
    def check(chosen, seed):  # the engine raises on an infeasible allocation
        for observation, *_, info in play(env, lambda _: chosen, seed):
            assert observation in env.observation_space
            assert 0 <= info["regret"] == info["wsr_bound"] - info["wsr"]

    check()


@pytest.mark.parametrize(("name", "action"), FORMS)
def test_one_user_on_one_subcarrier(name, action):
    play(make(name, {"users.count": 1, "system.subcarriers": 1}, action=action))


@pytest.mark.filterwarnings("ignore:the run ends at")
@pytest.mark.parametrize("action", ["scores", "scores-and-powers"])
@pytest.mark.parametrize(
    ("scenario", "protocol"),
    [(name, "proposed") for name in ready_scenarios()] + [("learning", p) for p in PROTOCOLS[1:]],
)
def test_the_encoded_optimum_scores_as_the_controller_does(scenario, protocol, action):
    overrides = {"blocks": 12, "warmup_blocks": 0, "system.protocol": protocol}
    if action == "scores" and scenario == "harq":  # always has a table: see the test for that link
        overrides |= {"link.coding": "ideal", "link.backoff_db": 3}
    elif action == "scores":  # which fills for a table, and is held to that in the next test
        overrides["link.rates"] = "shannon"
    env = gymnasium.make(ALLOCATION, scenario=scenario, overrides=overrides, action=action)
    inner, promised = env.unwrapped, []

    def act(_):
        seen, best = inner.seen, shannon_optimum(inner.seen)
        encoded = inner.encode(best.allocation)
        assert encoded in env.action_space
        again = as_controller(lambda _: encoded, env)(seen)
        promised.append((ofdma.score(seen.gains, seen.weights, again), best.wsr))
        return encoded

    steps = play(env, act, seed=4)
    np.testing.assert_allclose(*zip(*promised, strict=True), rtol=1e-5)
    direct = ofdma.simulate(inner.scenario, lambda x: shannon_optimum(x).allocation, 4).blocks
    np.testing.assert_allclose(infos(steps, "wsr"), direct.wsr, rtol=1e-5)
    assert min(infos(steps, "regret")) >= 0


@pytest.mark.parametrize("scenario", ["nr-100mhz", "urban-cell", "macro-cell"])
def test_the_encoded_optimum_keeps_its_rate_under_a_table(scenario):
    keys = {"blocks": 12, "warmup_blocks": 0}
    env = gymnasium.make(ALLOCATION, scenario=scenario, overrides=keys).unwrapped
    steps = play(env, lambda _: env.encode(env.seen.optimum.allocation))
    assert sum(infos(steps, "wsr")) == pytest.approx(sum(wsr_of(env, "optimal")), rel=0.01)


@pytest.mark.parametrize("action", ["scores", "scores-and-powers"])
def test_the_encoded_optimum_keeps_its_rate_on_the_ldpc_link(action):
    """The least change of power leads to other block errors, so only the means can agree."""
    env = gymnasium.make(ALLOCATION, scenario="harq", overrides={"blocks": 400}, action=action)
    steps = play(env, lambda _: env.unwrapped.encode(env.unwrapped.seen.optimum.allocation))
    assert sum(infos(steps, "wsr")) == pytest.approx(sum(wsr_of(env, "optimal")), rel=0.04)


@pytest.mark.parametrize("controller", ["round-robin", "random", "bp1", "max-weight"])
@pytest.mark.parametrize("share", [1, 0.3])
def test_own_powers_express_any_allocation(controller, share):
    env = make(action="scores-and-powers")
    env.reset(seed=0)
    wanted = load_controller(controller)(env.unwrapped.seen)
    wanted._powers *= share
    again = decoded(env, env.unwrapped.encode(wanted))
    assert np.array_equal(again.partner, wanted.partner)
    np.testing.assert_allclose(again._powers, wanted._powers, atol=1e-6)


def test_scores_express_every_pairing():
    env = make(overrides={"system.subcarriers": 3}, action="scores-and-powers")
    for partner in set(itertools.permutations([-1, -1, -1, 0, 1, 2], 3)):
        wanted = ofdma.Allocation(partner, [1] * 3, [1] * 3, [1] * 3, [1] * 3, [0] * 3)
        env.reset(seed=0)
        assert tuple(decoded(env, env.unwrapped.encode(wanted)).partner) == partner


def test_the_rows_of_scores_mean_what_the_manual_says():
    sizes = {"system.subcarriers": 3, "users.count": 2}
    rows = [
        *([1, -1, 1], [0, 0, 0]),  # slot 1: users 0, 1, 0
        *([0, 0.5, 0], [0.1, 0, 0.1]),  # slot 2: users 1, 0, 1
        [0.2, 0, 0.3],  # the relay sends on 0 and 2
        [-0.5, 0.9, 0.1],  # first-slot order: 1, 2, 0
        [0.1, 1, 0.4],  # second-slot order: 2, 0
    ]
    powers = [[-0.9] * 3, [-1, -0.8, -1], [-0.6] * 3]
    found = decoded(make(overrides=sizes, action="scores-and-powers"), np.ravel(rows + powers))
    wanted = [-1, 2, 0], [0, 1, 1], [1, 0, 1], [0.5] * 3, [0, 1, 0], [2, 0, 2]
    np.testing.assert_allclose([*found._indices, *found._powers], wanted)
    filled = decoded(make(overrides=sizes | {"system.power_db": 60}), np.ravel(rows))
    assert np.array_equal(filled._indices, wanted[:3])
    assert filled.total_power == pytest.approx(1e6)


def test_choices_pair_the_relayed_subcarriers_by_strength():
    env = make(overrides={"system.power_db": 60}, action="choices")
    found, gains = decoded(env, [0, 4, 2, 4, 4, 1]), env.unwrapped.seen.gains
    assert found.user_slot1.tolist() == found.user_slot2.tolist() == [0, 1, 2, 1, 1, 1]
    first = sorted([1, 3, 4], key=lambda k: gains.sr[k])
    second = sorted([1, 3, 4], key=lambda k: gains.su[1, k] + gains.ru[1, k])
    assert found.relay_pairs == 3 and found.partner[first].tolist() == second


def test_choices_encode_the_optimum_where_there_is_no_pairing_to_lose():
    env = make(overrides={"system.protocol": "bp2"}, action="choices")
    inner = env.unwrapped
    steps = play(env, lambda _: inner.encode(inner.seen.optimum.allocation))
    optimum = ofdma.simulate(inner.scenario, "optimal", seed=0).blocks.wsr
    np.testing.assert_allclose(infos(steps, "wsr"), optimum, rtol=1e-5)


def test_weights_and_power_go_to_the_solver():
    env = make(SCHEDULING)
    found, seen = decoded(env, [1, -1, 0, -0.5]), env.unwrapped.seen
    assert found == ofdma.solve(seen.gains, [1, 0, 0.5], seen.power / 4).allocation


def test_weights_that_are_all_zero_count_as_equal():
    env = make(SCHEDULING)
    assert decoded(env, [-1, -1, -1, 1]) == decoded(env, [1, 1, 1, 1])
    assert decoded(env, [1, 1, 1, -1]).total_power == 0


def test_an_action_out_of_range_is_clipped_and_left_unchanged():
    env, wild = make(SCHEDULING), np.array([7.0, -3.0, 0.0, 9.0])
    assert decoded(env, wild) == decoded(env, [1, -1, 0, 1])
    assert wild[0] == 7


@pytest.mark.parametrize(
    ("name", "form", "action", "message"),
    [
        (SCHEDULING, None, [0, 0, np.nan, 0], r"action\[2\] is nan.*-1 to 1"),
        (SCHEDULING, None, [0, np.inf, 0, 0], r"action\[1\] is inf"),
        (SCHEDULING, None, np.zeros((1, 4)), r"shape \(4,\), not \(1, 4\)"),
        (SCHEDULING, None, None, "real numbers"),
        (ALLOCATION, None, np.zeros(5), r"shape \(54,\)"),
        (ALLOCATION, "choices", [0, 0, 0, 0, 0, 6], r"action\[5\] is 6.*0 to 5"),
        (ALLOCATION, "choices", [-1, 0, 0, 0, 0, 0], r"action\[0\] is -1"),
        (ALLOCATION, "choices", [0.5, 0, 0, 0, 0, 0], "whole number"),
        (ALLOCATION, "choices", [np.nan, 0, 0, 0, 0, 0], "is nan"),
    ],
)
def test_a_wrong_action_is_named_and_the_decision_stays_due(name, form, action, message):
    env = make(name, action=form).unwrapped
    env.reset(seed=0)
    with pytest.raises(ofdma.InputError, match=message):
        env.step(action)
    assert env.seen.block == 0
    env.step(env.action_space.sample())


def test_only_a_feasible_allocation_is_encoded():
    env = make().unwrapped
    env.reset(seed=0)
    with pytest.raises(ofdma.InputError, match="Only an Allocation"):
        env.encode(env.seen.optimum)
    with pytest.raises(ofdma.InputError, match="9 subcarriers"):
        env.encode(ofdma.Allocation.idle(9))
