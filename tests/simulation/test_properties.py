"""What physics guarantees, on random valid scenarios."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_scenarios import scenarios

import ofdma_sim as ofdma
from ofdma_sim.model.rates import rate_table
from ofdma_sim.support.plugins import registered

pytestmark = pytest.mark.filterwarnings("error", "ignore::UserWarning")
CONTROLLERS = sorted(
    registered("controllers").keys() - {"bp1", "bp2"}
)  # which not all protocols allow


@settings(max_examples=300)
@given(scenarios() | scenarios(power_db=(-100, 200)), st.sampled_from(CONTROLLERS))
def test_bits_and_energy_are_conserved_and_nothing_passes_the_bound_or_the_bandwidth(
    keys, controller
):
    loaded = ofdma.load_scenario({}, keys)
    result = ofdma.simulate(loaded, controller)
    blocks, users, system = result.blocks, result.users, loaded.system
    assert len(blocks) == keys["blocks"] and np.isfinite(blocks.to_numpy(float)).all()
    assert (blocks.wsr <= blocks.wsr_bound + 1e-300).all()
    budget = blocks.power * system.block_ms / 2000
    assert (blocks.source_energy + blocks.relay_energy <= budget * (1 + 1e-9)).all()
    assert (blocks.source_energy[blocks.delivered_bits > 0] > 0).all()
    kept = (
        (users.arrived_bits - users.delivered_bits - users.dropped_bits)
        .groupby(users.user)
        .cumsum()
    )
    assert kept.to_numpy() == pytest.approx(users.queued_bits.to_numpy(), abs=1e-4)
    assert (users.delivered_bits[~users.active] == 0).all()
    if table := rate_table(loaded.link.rates):
        bandwidth_mhz = system.subcarriers * system.subcarrier_spacing_khz / 1000
        assert result.summary["throughput_mbps"] <= bandwidth_mhz * table.efficiencies[-1]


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
