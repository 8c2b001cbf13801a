import pickle

import pytest

import ofdma_sim as ofdma

# Where release 0.1.0 defined each public name.
RELEASED = """
    _errors.InputError _errors.SimulationError allocation._allocation.Allocation
    allocation._batch.solve_batch allocation._complete.water_fill allocation._gains.Gains
    allocation._score.score allocation._solution.Solution allocation._solve.solve
    control._observation.Observation radio._waveform.measure_snr radio.traces._files.load_trace
    radio.traces._trace.Trace scenario._load.load_scenario scenario._schema.Scenario
    simulation._engine.Simulation simulation._links.CoherenceWarning simulation._outcome.Outcome
    simulation._scripting.Live study._compare.compare study._loading.load_result
    study._report.report study._result.Result study._simulate.simulate study._studies.Comparison
    study._studies.Sweep study._sweep.sweep
"""


@pytest.mark.parametrize("path", RELEASED.split())
def test_a_pickle_of_the_release_finds_each_public_name(path):
    module, _, name = path.rpartition(".")
    assert pickle.loads(f"cofdma_sim.{module}\n{name}\n.".encode()) is getattr(ofdma, name)
