"""The delay cost, against sums worked out by hand."""

import numpy as np
import pytest
from running import event, scenario

import ofdma_sim as ofdma


def cost_ms(serving, blocks, **keys):
    """100 bits arrive in each frame of 1 ms. The blocks in `serving` empty the queue."""
    one = np.ones((blocks, 1, 1), complex)
    trace = ofdma.Trace(0 * one[:, 0], 1e5 * one, 0 * one)
    keys |= {"traffic__model": "constant", "traffic__rate_mbps": 0.1, "channel__trace": trace}
    simulation, cost, offered = ofdma.Simulation(scenario(**keys)), 0.0, 0.0
    for block in range(blocks):
        best = simulation.observation.optimum.allocation
        outcome = simulation.step(best if block in serving else ofdma.Allocation.idle(1))
        cost, offered = cost + outcome.delay_cost_bit_ms.sum(), offered + outcome.offered_bits.sum()
    return cost / offered


@pytest.mark.parametrize(
    ("serving", "keys", "costs"),
    [
        ([0, 1, 2, 3], {}, [1, 1, 1, 1]),
        ([2], {}, [3, 2, 1, 2]),  # the last is a frame old at the end
        ([], {}, [5, 4, 3, 2]),
        ([3], {"traffic__deadline_ms": 2}, [4, 4, 2, 1]),
        ([3], {"traffic__deadline_ms": 3, "traffic__drop_penalty_ms": 0.5}, [0.5, 3, 2, 1]),
        ([3], {"traffic__buffer_bytes": 25}, [4, 3, 1000, 1000]),
        ([], {"events": [event(2, user__0__active=False)]}, [1000, 1000]),
        ([3], {"warmup_blocks": 2}, [2, 1]),
        ([], {"warmup_blocks": 1, "traffic__deadline_ms": 3}, [6, 3, 2]),
    ],
)
def test_each_bit_costs_its_delay_its_penalty_or_its_age(serving, keys, costs):
    assert cost_ms(serving, 4, **keys) == pytest.approx(np.mean(costs))
