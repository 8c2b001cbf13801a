import re

import numpy as np
import pytest
from allocation_helpers import broken_rule
from hypothesis import given, settings
from hypothesis import strategies as st

import ofdma_sim as ofdma
from ofdma_sim.model.protocols import PROTOCOLS

# A pair on subcarrier 0, direct use of subcarrier 1, and subcarrier 2 idle; 10 in all.
FEASIBLE = ofdma.Allocation([0, -1, -1], [0, 1, -1], [0, 1, -1], [1, 2, 0], [0, 3, 0], [4, 0, 0])


@pytest.mark.parametrize(
    ("protocol", "change", "message"),
    [
        ("proposed", {"relay_power": [np.nan, 0, 0]}, "relay_power[0] is nan"),
        ("proposed", {"source_power_slot1": [1, np.inf, 0]}, "source_power_slot1[1] is inf"),
        ("proposed", {"source_power_slot2": [0, -1, 0]}, "source_power_slot2[1] is -1"),
        ("proposed", {"partner": [3, -1, -1]}, "from 0 to 2, or -1 for none, but partner[0] is 3"),
        ("proposed", {"user_slot2": [0, 2, -1]}, "0 to 1, or -1 for none, but user_slot2[1] is 2"),
        ("proposed", {"user_slot1": [0, -2, -1]}, "user_slot1[1] is -2"),
        ("proposed", {"partner": [0, 0, -1]}, "partner[0] and partner[1] are both 0"),
        ("proposed", {"partner": [1, -1, -1]}, "user_slot1[0] is 0 and user_slot2[1] is 1"),
        ("proposed", {"partner": [0, -1, 2]}, "A pair serves one user"),
        ("proposed", {"user_slot1": [0, -1, -1]}, "is -1 and source_power_slot1[1] is 2"),
        ("proposed", {"user_slot2": [0, -1, -1]}, "is -1 and source_power_slot2[1] is 3"),
        ("proposed", {"relay_power": [3, 1, 0]}, "no partner is 1 and relay_power[1] is 1"),
        ("proposed", {"relay_power": [4.0000001, 0, 0]}, "budget of 10, but it is 10.0000001"),
        ("proposed", {"source_power_slot1": [1e308, 1e308, 0]}, "but it is inf"),
        ("bp1", {"source_power_slot2": [1, 2, 0]}, "silent where the relay sends"),
        ("bp2", {"source_power_slot2": [1, 2, 0]}, "silent where the relay sends"),
        ("bp2", {"partner": [2, -1, -1]}, "only with itself, but partner[0] is 2"),
        ("bp2", {"user_slot2": [0, 0, -1]}, "user_slot1[1] is 1 and user_slot2[1] is 0"),
        ("direct", {}, "has no relay, but partner[0] is 0"),
    ],
)
def test_each_rule_is_named(protocol, change, message):
    assert re.search(
        re.escape(message), broken_rule(FEASIBLE.replace(**change), 3, 2, 10, protocol)
    )


def test_size_and_tolerance():
    assert "has 3 subcarriers, but the system has 4" in broken_rule(FEASIBLE, 4, 2, 10, "bp1")
    assert broken_rule(FEASIBLE, 3, 2, 10 * (1 - 1e-10), "bp2") is None


def is_feasible(a, users, budget, protocol):
    indices, powers = a._indices, a._powers
    if not ((indices >= -1) & (indices < [[a.partner.size], [users], [users]])).all():
        return False
    k = np.flatnonzero(a.partner >= 0)
    mate = a.partner[k]
    both_used = (indices[1:] >= 0).all(axis=0)
    return bool(
        (powers >= 0).all()
        and powers.sum() <= budget
        and len(set(mate)) == len(mate)
        and ((a.user_slot1[k] == a.user_slot2[mate]) & (a.user_slot1[k] >= 0)).all()
        and not powers[:2][indices[1:] < 0].any()
        and not np.delete(a.relay_power, mate).any()
        and (protocol == "proposed" or not a.source_power_slot2[mate].any())
        and (protocol != "direct" or not k.size)
        and (protocol != "bp2" or (k == mate).all())
        and (protocol != "bp2" or (a.user_slot1 == a.user_slot2)[both_used].all())
    )


PLACES = st.tuples(st.integers(0, 2), st.integers(0, 2))


@settings(max_examples=400)
@given(
    st.dictionaries(PLACES, st.integers(-2, 3) | st.integers(-(2**63), 2**63 - 1), max_size=3),
    st.dictionaries(PLACES, st.sampled_from([0, 0, 1, 9, -1, np.nan, np.inf]), max_size=2),
    st.sampled_from(list(PROTOCOLS)),
)
def test_agrees_with_the_rules_written_in_numpy(indices, powers, protocol):
    allocation = FEASIBLE.replace()
    for table, changes in ((allocation._indices, indices), (allocation._powers, powers)):
        for place, value in changes.items():
            table[place] = value
    rule = broken_rule(allocation, 3, 2, 12, protocol)
    assert (rule is None) == is_feasible(allocation, 2, 12, protocol)
