"""Which blocks of a trace a run meets."""

import numpy as np
import pytest
from running import observations, scenario

import ofdma_sim as ofdma

NUMBERS = np.sqrt(np.arange(1.0, 21.0))[:, None] + 0j  # block n has the gain n + 1
TRACE = ofdma.Trace(NUMBERS, NUMBERS[:, None], NUMBERS[:, None])


def blocks_met(**keys):
    met = observations(scenario(channel__trace=TRACE, **keys))
    return [round(observation.gains.sr[0]) - 1 for observation in met]


def test_a_part_is_replayed_and_loops_within_itself():
    assert blocks_met(channel__trace_blocks=[5, 8]) == [5, 6, 7]
    assert blocks_met(channel__trace_blocks=[5, 7], channel__trace_loop=True, blocks=3) == [5, 6, 5]


def test_a_random_start_follows_the_seed_and_stays_within_the_part():
    keys = {"channel__trace_blocks": [10, 16], "channel__trace_start": "random", "blocks": 3}
    runs = [tuple(blocks_met(seed=seed, **keys)) for seed in range(30)]
    assert set(runs) == {(n, n + 1, n + 2) for n in range(10, 14)}
    assert tuple(blocks_met(seed=4, **keys)) == runs[4]


def test_the_last_observation_does_not_look_past_the_part():
    simulation = ofdma.Simulation(scenario(channel__trace=TRACE, channel__trace_blocks=[0, 1]))
    simulation.step(ofdma.Allocation.idle(1))
    assert simulation.observation.gains.sr[0] == pytest.approx(1)


@pytest.mark.parametrize("part", [[3, 3], [5, 2], [0, 21], [-1, 4], [1], "all"])
def test_a_part_that_is_not_there_is_refused(part):
    with pytest.raises(ofdma.InputError, match="trace_blocks"):
        scenario(channel__trace=TRACE, channel__trace_blocks=part)
