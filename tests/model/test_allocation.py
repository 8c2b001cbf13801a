import copy
import pickle

import numpy as np
import pytest

import ofdma_sim as ofdma

ARRAYS = {
    "partner": [1, -1],
    "user_slot1": [0, 1],
    "user_slot2": [-1, 0],
    "source_power_slot1": [1, 2],
    "source_power_slot2": [0, 3],
    "relay_power": [0, 4.5],
}


def test_arrays_by_name_or_position():
    allocation = ofdma.Allocation(**ARRAYS)
    assert allocation == ofdma.Allocation(*ARRAYS.values())
    assert {name: getattr(allocation, name).tolist() for name in ARRAYS} == ARRAYS
    assert (allocation.relay_pairs, allocation.total_power) == (1, 10.5)


def test_an_idle_allocation_can_be_filled_in():
    allocation = ofdma.Allocation.idle(2)
    assert (allocation.relay_pairs, allocation.total_power) == (0, 0)
    for name, values in ARRAYS.items():
        setattr(allocation, name, values)
    allocation.relay_power *= 2
    allocation.partner[1] = 0
    assert allocation == ofdma.Allocation(**ARRAYS | {"relay_power": [0, 9], "partner": [1, 0]})
    with pytest.raises(ofdma.InputError, match=r"partner must have shape \(2,\)"):
        allocation.partner = [0]


@pytest.mark.parametrize(
    "clone", [copy.copy, ofdma.Allocation.replace, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_copies_share_nothing(clone):
    allocation = ofdma.Allocation(**ARRAYS)
    twin = clone(allocation)
    assert twin == allocation
    twin.relay_power[1] = twin.partner[0] = 0
    assert allocation == ofdma.Allocation(**ARRAYS)


def test_replace():
    allocation = ofdma.Allocation(**ARRAYS)
    assert allocation.replace(relay_power=[0, 1]).total_power == 7
    with pytest.raises(ofdma.InputError, match="Did you mean 'relay_power'"):
        allocation.replace(relay_powers=[0, 1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"partner": [0.5, 1]}, r"partner\[0\] is 0.5, but must be an index"),
        ({"user_slot1": [0, np.nan]}, r"user_slot1\[1\] is nan"),
        ({"user_slot2": [0, 2**64 - 1]}, r"user_slot2\[1\]"),
        ({"partner": [None, 1]}, "partner must hold real numbers"),
        ({"relay_power": [1j, 0]}, "relay_power must be real"),
        ({"relay_power": 0}, r"relay_power must have shape \[K\]"),
        ({"relay_power": [0, 0, 0]}, "relay_power has 3 entries and partner has 2"),
    ],
)
def test_malformed_arrays_are_refused(change, message):
    with pytest.raises(ofdma.InputError, match=message):
        ofdma.Allocation(**ARRAYS | change)


@pytest.mark.parametrize("subcarriers", [0, -1, 2.5, 10**12, "4"])
def test_idle_needs_a_count(subcarriers):
    with pytest.raises(ofdma.InputError, match="subcarriers must be an integer"):
        ofdma.Allocation.idle(subcarriers)
