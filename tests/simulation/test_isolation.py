"""Nothing that a user's code is handed reaches the future, the truth or the engine's state."""

from contextlib import suppress

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from running import scenario

import ofdma_sim as ofdma

SCENARIOS = ["learning", "bursty-traffic", "stale-csi", "vehicular"]


def arrays_in(item, depth=3):
    """Every array among an object's attributes, private ones too, and those that they view."""
    if isinstance(item, np.ndarray):
        yield item
        yield from arrays_in(item.base)
    elif depth and type(item).__module__.startswith("ofdma_"):
        for name in (name for name in dir(item) if not name.startswith(("__", "model_"))):
            yield from arrays_in(getattr(item, name, None), depth - 1)


def vandalise(item):
    for array in list(arrays_in(item)):
        with suppress(ValueError):
            array.setflags(write=True)
            array[...] = 7


@pytest.mark.parametrize("name", SCENARIOS)
def test_no_array_views_more_than_one_block(name):
    simulation = ofdma.Simulation(scenario(name, blocks=300))
    for _ in range(8):
        observation = simulation.observation
        outcome = simulation.step(observation.optimum.allocation)
        arrays = [*arrays_in(observation), *arrays_in(outcome)]
        assert len(arrays) > 20
        for array in arrays:
            size = len(array.base) if isinstance(array.base, bytes) else array.nbytes
            assert size <= 16 * 11 * 32


@pytest.mark.parametrize("name", SCENARIOS)
def test_writing_over_all_that_a_controller_and_a_script_are_handed_changes_nothing(name):
    def controller(observation):
        allocation = observation.optimum.allocation.replace()
        vandalise(observation)
        observation.optimum.bound = 0.0
        return allocation

    def script(sim):
        while True:
            for item in (sim.gains, sim.outcome, sim.queue_bits, sim.user_positions_m):
                vandalise(item)
            if sim.outcome:
                sim.outcome.wsr = -1.0
            yield sim.wait(1)

    meddled = ofdma.simulate(scenario(name, blocks=30, scripts=[script]), controller)
    clean = ofdma.simulate(scenario(name, blocks=30), lambda seen: seen.optimum.allocation)
    assert_frame_equal(meddled.blocks, clean.blocks)
    assert_frame_equal(meddled.users, clean.users)
