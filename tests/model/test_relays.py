"""Several relays in the model: their links, who forwards, their limits and the score."""

import math
import pickle

import numpy as np
import pytest

from ofdma_sim import Allocation, Gains, InputError, score
from ofdma_sim.model.allocation import copy_of, transmitter_powers
from ofdma_sim.model.constraints import checked_constraints
from ofdma_sim.model.gains import layout_of, links_of
from ofdma_sim.model.in_use import links_in_use

RNG = np.random.default_rng(0)
SR, SU, RU = RNG.random((3, 4)) * 9, RNG.random((2, 4)), RNG.random((3, 2, 4))
GAINS = Gains(SR, SU, RU)


def two_pairs(relay=(1, -1, 2, -1)):
    """Subcarrier 0 goes to user 1 on 2, and subcarrier 3 to user 0 on 0."""
    users = [1, -1, -1, 0], [0, -1, 1, -1]
    return Allocation([2, -1, -1, 0], *users, [1, 0, 0, 2], [0] * 4, [3, 0, 4, 0], relay)


def test_gains_keep_the_relay_axis_only_for_several():
    assert GAINS.relays == 3
    for found, given in zip((GAINS.sr, GAINS.su, GAINS.ru), (SR, SU, RU), strict=True):
        np.testing.assert_array_equal(found, given)
    assert pickle.loads(pickle.dumps(GAINS)) == GAINS
    assert Gains(SR[:1], SU, RU[:1]) == Gains(SR[0], SU, RU[0])
    assert Gains(SR[:1], SU, RU[:1]).sr.shape == (4,)


def test_tables_of_one_shape_and_different_relays_differ():
    one = Gains(np.ones(1), np.ones((2, 1)), np.ones((2, 1)))
    two = Gains(np.ones((2, 1)), np.ones((1, 1)), np.ones((2, 1, 1)))
    assert links_of(one).shape == links_of(two).shape
    assert one != two


@pytest.mark.parametrize(
    ("sr", "ru", "message"),
    [
        (SR, RU[0], "for each relay"),
        (SR[:2], RU, "for each relay"),
        (SR[0], RU, "shape of su"),
        (np.ones((17, 4)), np.ones((17, 2, 4)), "1 to 16 relays"),
        (SR[:0], RU[:0], "1 to 16 relays"),
    ],
)
def test_relay_axes_must_agree(sr, ru, message):
    with pytest.raises(InputError, match=message):
        Gains(sr, SU, ru)


def test_the_relay_follows_the_pairs_unless_it_is_named():
    assert two_pairs(None).relay.tolist() == [0, -1, 0, -1]
    assert two_pairs([2] * 4).relay.tolist() == [2, -1, 2, -1]
    allocation = Allocation.idle(4)
    allocation.relay[3] = 2
    allocation.relay[2] = 1
    allocation.partner[:3] = 1, 2, 3
    assert allocation.relay.tolist() == [-1, 0, 1, 2]
    allocation.partner[0] = -1
    assert allocation.relay.tolist() == [-1, -1, 1, 2]


def test_copies_keep_the_relay():
    allocation = two_pairs()
    for copy in copy_of(allocation), allocation.replace(), pickle.loads(pickle.dumps(allocation)):
        assert copy == allocation != two_pairs(None)
        copy.relay[0] = 2
        assert allocation.relay[0] == 1


def test_each_pair_is_scored_through_its_relay():
    to_user_1 = min(SR[2, 0] * 1, SU[1, 0] * 1 + RU[2, 1, 2] * 4)
    to_user_0 = min(SR[1, 3] * 2, SU[0, 3] * 2 + RU[1, 0, 0] * 3)
    expected = (math.log2(1 + to_user_0) + 5 * math.log2(1 + to_user_1)) / 2
    assert score(GAINS, [1, 5], two_pairs(), relay_limit=[0, 3, np.inf]) == pytest.approx(expected)


def test_the_links_in_use_are_those_of_each_pairs_relay():
    used = links_in_use(1j * links_of(GAINS), layout_of(GAINS), two_pairs())
    assert used.shape == (5, 4)
    assert (used[0, 0], used[4, 2]) == (1j * SR[2, 0], 1j * RU[2, 1, 2])


def test_each_relay_has_its_own_limit():
    assert transmitter_powers(two_pairs(), 3).sum(axis=1).tolist() == [3, 0, 0, 3, 4]
    assert score(GAINS, [1, 1], two_pairs(), relay_limit=4) > 0
    with pytest.raises(InputError, match=r"relay 1 must be within .* 2, but .* sums to 3"):
        score(GAINS, [1, 1], two_pairs(), relay_limit=[9, 2, 9])
    with pytest.raises(InputError, match=r"from 0 to 2, but relay\[0\] is 3"):
        score(GAINS, [1, 1], two_pairs([3, -1, 0, -1]))
    with pytest.raises(InputError, match="one for each relay"):
        score(GAINS, [1, 1], two_pairs(), relay_limit=[9, 9])


def test_the_budget_stays_while_all_the_relays_could_exceed_it():
    assert checked_constraints("proposed", 4.5, 1, 1, relays=3).power == 4.5
    assert checked_constraints("proposed", 5, 1, 1, relays=3).power == math.inf
    limited = checked_constraints("bp1", None, 7.244359600749891, 2.884031503126602, relays=3)
    assert (
        checked_constraints("bp1", sum(limited.limits), *limited.limits[1:3], relays=3) == limited
    )
    with pytest.raises(InputError, match=r"relay_limit\[1\]"):
        checked_constraints("proposed", None, 1, [1, np.inf], relays=2)
