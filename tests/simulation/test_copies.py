"""Between two steps a run can be copied. The copy goes on as the original, and apart from it."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
from running import event, scenario

import ofdma_sim as ofdma
from ofdma_sim.control.schedulers import max_weight

BLOCKS = 24
LATE = {
    "csi": {"delay_ms": 3, "period_ms": 2, "error_db": -15, "predictor": "wiener"},
    "channel__doppler_hz": 20,
    "link__target_error_rate": 0.1,
}
TRACE = ofdma.Trace(
    *(np.random.default_rng(0).normal(size=(30, *shape, 4)) + 1j for shape in ((), (2,), (2,)))
)
CASES = {
    "drawn anew": {"users__redraw": "block"},
    "reports under way": LATE | {"link__adaptation": "goodput"},
    "decisions under way": LATE | {"control__latency_ms": 4.5, "system__frames_per_block": 2},
    "queues": {
        "traffic": {"model": "poisson", "rate_mbps": 0.5, "deadline_ms": 4},
        "warmup_blocks": 9,
    },
    "acknowledgements under way": LATE
    | {"link__coding": "ldpc", "traffic": {"model": "poisson", "deadline_ms": 9}},
    "movement": {
        "mobility": {"model": "random-waypoint", "speed_mps": 10, "radius_m": 1},
        "relay__mobility__model": "line",
        "channel__shadowing_db": 4,
    },
    "a trace": {"channel__trace": TRACE, "channel__trace_start": "random"},
    "events": {
        "traffic__model": "on-off",
        "events": [
            event(0, relay__blockage_db=3),
            event(7, user__1__active=False),
            event(7.5, traffic__rate_mbps=1, user__0__position_m=[600, 0]),
            event(15, user__1__active=True, traffic__model="full-buffer"),
        ],
    },
}
CLONES = {"deepcopy": copy.deepcopy, "pickle": lambda item: pickle.loads(pickle.dumps(item))}


def play(simulation, blocks=BLOCKS):
    """All that is seen and counted, block by block."""
    played = []
    while not simulation.finished and len(played) < blocks:
        seen = simulation.observation
        outcome = simulation.step(
            ofdma.Decision(max_weight(seen), seen.backoff_db + seen.rng.random() / 9)
        )
        arrays = seen.channel, seen.error_variance, seen.waited_ms, seen.average_rate
        arrays += outcome.delivered_bits, outcome.delay_cost_bit_ms, outcome.failed_codewords
        played.append((outcome.wsr_bound, outcome.relay_energy, *map(bytes, arrays)))
    return played


@pytest.mark.parametrize("observed", [False, True])
@pytest.mark.parametrize("clone", CLONES)
@pytest.mark.parametrize("case", CASES)
@pytest.mark.filterwarnings("ignore:.* counts as")
def test_a_copy_of_a_copy_after_every_block_plays_the_same_run(case, clone, observed):
    loaded = scenario(blocks=BLOCKS, **CASES[case])
    simulation, played = ofdma.Simulation(loaded), []
    while not simulation.finished:
        if observed:
            assert simulation.observation.block == len(played)
        left, simulation = simulation, CLONES[clone](simulation)
        left.step(left.observation.optimum.allocation)  # it goes another way
        played += play(simulation, 1)
    assert played == play(ofdma.Simulation(loaded))
    assert CLONES[clone](simulation).finished


@pytest.mark.parametrize("clone", CLONES)
def test_a_copy_leaves_the_original_alone_and_keeps_its_arrays_sealed(clone):
    loaded = scenario(blocks=BLOCKS, **LATE)
    simulation = ofdma.Simulation(loaded)
    played = play(simulation, 9)
    assert simulation.observation.block == 9
    twin = CLONES[clone](simulation)
    for array in (twin.observation.report, twin.observation.weights, twin.observation.active):
        with pytest.raises(ValueError, match="WRITEABLE"):
            array.setflags(write=True)
    play(twin)
    twin.close()
    assert played + play(simulation) == play(ofdma.Simulation(loaded))


def test_a_pickle_goes_on_in_another_process_but_not_under_another_version(here):
    simulation = ofdma.Simulation(scenario(blocks=BLOCKS, **LATE))
    play(simulation, 9)
    (here / "run.pickle").write_bytes(saved := pickle.dumps(simulation))
    code = (
        "import pickle; s = pickle.load(open('run.pickle', 'rb')); "
        "print(s.step(s.observation.optimum.allocation).wsr)"
    )
    printed = subprocess.check_output([sys.executable, "-c", code])
    assert float(printed) == simulation.step(simulation.observation.optimum.allocation).wsr
    with pytest.raises(ofdma.InputError, match="pickled by ofdma-sim 9.9.9"):
        pickle.loads(saved.replace(ofdma.__version__.encode(), b"9.9.9", 1))


def beacon(rng, frame_s, settings):
    while True:
        yield 100.0


def brief(sim):
    yield sim.wait(2.5)
    sim.set({"relay.enabled": False})


def parent(sim):
    sim.env.process(brief(sim))
    yield sim.wait(0)


@pytest.mark.parametrize("clone", CLONES)
@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"traffic__model": beacon}, "the generator beacon"),
        ({"scripts": [brief]}, "the script .*brief is running"),
        ({"scripts": [parent]}, "the process brief of .*parent is running"),
    ],
)
def test_what_cannot_be_copied_is_named_and_the_run_goes_on(keys, name, clone):
    simulation = ofdma.Simulation(scenario(blocks=5, **keys))
    play(simulation, 1)
    with pytest.raises(TypeError, match=name):
        CLONES[clone](simulation)
    assert len(play(simulation)) == 4


@pytest.mark.parametrize("clone", CLONES)
@pytest.mark.parametrize("blocks", [0, 4])
def test_a_script_that_has_not_started_or_has_ended_is_no_obstacle(clone, blocks):
    simulation = ofdma.Simulation(scenario(blocks=8, scripts=[brief]))
    play(simulation, blocks)
    assert play(CLONES[clone](simulation)) == play(simulation)


@pytest.mark.parametrize("clone", CLONES)
def test_the_state_in_a_models_closure_is_copied(clone):
    def turning(rng, frequencies_hz, block_s, settings):
        phases = np.zeros(frequencies_hz.size)

        def step(doppler_hz):
            phases[:] += rng.normal(size=phases.size)
            return 1 + np.exp(1j * phases)

        return step

    # Past the blocks that are worked out ahead.
    simulation = ofdma.Simulation(
        scenario(blocks=260, system__subcarriers=2, channel__model=turning)
    )
    play(simulation, 250)
    assert play(CLONES[clone](simulation)) == play(simulation)
