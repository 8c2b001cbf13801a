"""Random scenarios with extreme values. tests/combinations has usual ones, in every pairing."""

import numpy as np
import pytest
from combinations import invariants
from hypothesis import given, settings
from hypothesis import strategies as st
from random_scenarios import scenarios

import ofdma_sim as ofdma
from ofdma_sim.support.plugins import registered

pytestmark = pytest.mark.filterwarnings("error", "ignore::UserWarning")
CONTROLLERS = sorted(
    registered("controllers").keys() - {"bp1", "bp2"}
)  # which not all protocols allow


@settings(max_examples=300)
@given(scenarios() | scenarios(power_db=(-100, 200)), st.sampled_from(CONTROLLERS))
def test_the_invariants_hold_at_the_ends_of_the_keys_ranges(keys, controller):
    run = invariants.Run(keys, ofdma.simulate(keys, controller))
    assert np.isfinite(run.result.blocks.to_numpy(float)).all()
    invariants.bits_are_conserved(run)
    invariants.shares_lie_between_0_and_1(run)
    invariants.powers_keep_their_limits(run)
    invariants.no_bound_on_the_rate_is_passed(run)


@settings(max_examples=15)
@given(
    st.fixed_dictionaries(
        {
            "seed": st.integers(0, 999),
            "controller": st.sampled_from(
                [
                    "proportional-fair",
                    "max-weight",
                    "round-robin",
                    "queue-aware",
                    "m-lwdf",
                    "exp-rule",
                    "log-rule",
                    "earliest-deadline",
                ]
            ),
            "users.count": st.integers(1, 3),
            "channel.doppler_hz": st.floats(0, 100),
            "csi.delay_ms": st.floats(0, 4),
            "csi.predictor": st.sampled_from(["none", "wiener"]),
            "link.rates": st.sampled_from(["shannon", "cqi1"]),
            "link.adaptation": st.sampled_from(["backoff", "goodput"]),
            "link.backoff_db": st.sampled_from([0, 40]),
            "link.target_error_rate": st.floats(0.001, 0.5),
        }
    )
)
def test_a_user_with_a_usable_channel_and_data_is_eventually_served(keys):
    usual = {
        "blocks": 600,
        "system.subcarriers": 4,
        "traffic": {"model": "constant", "rate_mbps": 0.02},
    }
    users = ofdma.simulate(usual | keys).users
    assert (users[users.block >= 450].groupby("user").delivered_bits.sum() > 0).all()
