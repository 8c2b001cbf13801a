import math

import pytest
from allocation_helpers import snr_of

import ofdma_sim as ofdma

SU, RU = [[1, 4], [3, 2]], [[5, 9], [7, 8]]
# User 0 is relayed from subcarrier 0 to 1. User 1 has the other two places directly.
ALLOCATION = ofdma.Allocation([1, -1], [0, 1], [1, 0], [2, 1.5], [5, 1], [0, 4])


@pytest.mark.parametrize(("sr", "pair_snr"), [(100, 1 * 2 + (2 + 6) ** 2), (10, 10 * 2), (0, 0)])
def test_a_worked_example(sr, pair_snr):
    gains = ofdma.Gains([sr, 1], SU, RU)
    snr = snr_of(gains, ALLOCATION)
    assert snr.tolist() == [[pair_snr, 3], [15, 0]]
    expected = 0.7 * math.log2(1 + pair_snr) / 2 + 2 * (1 + 2)
    assert ofdma.score(gains, [0.7, 2], ALLOCATION) == pytest.approx(expected, rel=1e-14)


def test_idle_scores_zero():
    assert ofdma.score(ofdma.Gains([1, 1], SU, RU), [1, 1], ofdma.Allocation.idle(2)) == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gains": (1, SU, RU)}, "gains must be a Gains"),
        ({"weights": [1]}, r"weights must have shape \(2,\)"),
        ({"weights": [1, -1]}, r"weights\[1\] is -1"),
        ({"allocation": None}, "allocation must be an Allocation"),
        ({"allocation": ofdma.Allocation.idle(3)}, "has 3 subcarriers"),
        ({"allocation": ALLOCATION.replace(user_slot1=[0, 2])}, r"user_slot1\[1\] is 2"),
        (
            {"allocation": ALLOCATION.replace(relay_power=[0, 1e308])},
            r"relay_power\[1\] is 1e\+308",
        ),
    ],
)
def test_bad_input_is_refused(change, message):
    good = {"gains": ofdma.Gains([1, 1], SU, RU), "weights": [1, 1], "allocation": ALLOCATION}
    with pytest.raises(ofdma.InputError, match=message):
        ofdma.score(**good | change)
