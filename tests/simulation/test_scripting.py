import numpy as np
import pytest
import simpy
from pandas.testing import assert_frame_equal
from running import event, observations, run, scenario

import ofdma_sim as ofdma


@pytest.mark.filterwarnings("ignore:.* counts as")
def test_each_kind_of_event_shows_from_its_block_on():
    events = [
        event(1, relay__enabled=False),
        event(2, relay__enabled=True, system__power_db=10),
        event(2.5, user__1__active=True, user__0__weight=7),  # within a block: from the next one
        event(4, user__0__active=False, system__protocol="bp2"),
        event(
            5, relay__blockage_db=10, user__1__source_blockage_db=20, user__2__relay_blockage_db=30
        ),
    ]
    seen = observations(scenario(blocks=6, user__1__active=False, events=events[::-1]))
    plain = observations(scenario(blocks=6))
    assert [bool(now.gains.sr.any() or now.gains.ru.any()) for now in seen] == [1, 0, 1, 1, 1, 1]
    assert [now.power for now in seen] == [100, 100, 10, 10, 10, 10]
    assert [now.active[1] for now in seen] == [0, 0, 0, 1, 1, 1]
    assert [now.weights[0] for now in seen[2:5]] == [plain[0].weights[0], 7, 0]
    assert [now.protocol for now in seen[3:5]] == ["proposed", "bp2"]
    assert seen[5].gains.sr == pytest.approx(plain[5].gains.sr / 10)
    assert seen[5].gains.su[:3] == pytest.approx(plain[5].gains.su[:3] * [[0], [0.01], [1]])
    assert seen[5].gains.ru[:3] == pytest.approx(plain[5].gains.ru[:3] * [[0], [1], [0.001]])


def test_a_change_of_load_reaches_every_user_but_one_with_its_own():
    traffic, own = {"model": "constant", "rate_mbps": 0.01}, {"rate_mbps": 0.05}
    events = [event(1, traffic__rate_mbps=0.02)]
    result = run(blocks=2, users__count=2, traffic=traffic, user__1__traffic=own, events=events)
    assert result.users.arrived_bits.tolist() == pytest.approx([10, 50, 20, 50])


def test_without_the_relay_the_optimum_is_that_of_direct():
    failed = run(blocks=20, events=[event(0, relay__enabled=False)])
    assert failed.blocks.wsr.tolist() == pytest.approx(
        run(blocks=20, controller="direct").blocks.wsr.tolist()
    )
    assert failed.summary["relay_energy"] == 0


def test_a_script_makes_the_same_changes_as_events():
    def script(sim):
        yield sim.wait(ms=400)
        sim.set({"relay.enabled": False})
        yield sim.env.timeout(400 * 10**6)
        sim.set({"relay": {"enabled": True}})

    timed, scripted = run("relay-failure"), run("relay-failure", events=[], scripts=[script])
    assert_frame_equal(scripted.blocks, timed.blocks, check_exact=True)
    assert scripted.changes == timed.changes
    assert timed.changes[0] == {"at_ms": 400, "set": {"relay.enabled": False}}


def test_a_script_reads_the_live_state():
    read = []

    def script(sim):
        assert sim.outcome is None and not sim.gains.su.any()
        assert sim.relay_position_m.tolist() == [500, 0]
        yield sim.wait(ms=3)
        read.extend([sim.now_ms, sim.outcome, sim.queue_bits, sim.user_positions_m, sim.gains])
        read.append(sim.settings.traffic.rate_mbps)

    loaded = scenario(blocks=5, scripts=[script], traffic={"model": "constant", "rate_mbps": 1})
    third = ofdma.simulate(loaded).users.query("block == 2")
    now_ms, outcome, queues, places, gains, rate = read
    assert (now_ms, outcome.block, rate) == (3, 2, 1)
    assert np.array_equal(queues, third.queued_bits) and queues.any()
    assert np.array_equal(places, third[["x_m", "y_m"]])
    assert gains == observations(loaded)[2].gains


def test_a_script_can_use_simpys_own_processes_and_interrupts():
    def script(sim):
        def alarm(sleeper):
            yield sim.wait(ms=2)
            sleeper.interrupt()

        sim.env.process(alarm(sim.env.active_process))
        try:
            yield sim.wait(ms=100)
        except simpy.Interrupt:
            sim.set({"system.power_db": 0})

    assert run(blocks=4, scripts=[script]).blocks.power.tolist() == [100, 100, 1, 1]


def misspelt(sim):
    yield sim.wait(ms=3)
    sim.set({"relay.enable": False})


def raising(sim):
    yield sim.wait(ms=3)
    raise OSError(2, "gone", "x.txt")


def spinning(sim):
    yield sim.wait(ms=3)
    while True:
        yield sim.wait(0)


def yielding_a_number(sim):
    yield sim.wait(ms=3)
    yield 5


@pytest.mark.parametrize(
    ("script", "message", "kept"),
    [
        (misspelt, r"Block 3: Script .*misspelt: .*'enabled'.*test_scripting.py, line", 3),
        (raising, "Block 3: .*FileNotFoundError", 3),
        (spinning, "lets no time pass", 3),
        (yielding_a_number, r"Block 3: .*yielded 5.*sim.wait", 3),
        (lambda sim: None, "must be a generator", 0),
    ],
)
def test_a_faulty_script_stops_the_run_with_its_cause(script, message, kept):
    with pytest.raises(ofdma.SimulationError, match=message) as stopped:
        run(scripts=[script])
    assert len(stopped.value.result.blocks) == kept


def spinning(sim):
    while True:
        yield sim.env.timeout(0)


def crawling(sim):
    while True:
        yield sim.env.timeout(1)


def waiting_for_the_past(sim):
    past = sim.env.timeout(0)
    while True:
        yield past


def delegating(sim):
    yield sim.env.process(waiting_for_the_past(sim))


@pytest.mark.parametrize("script", [spinning, crawling, waiting_for_the_past, delegating])
def test_a_script_that_lets_no_time_pass_is_named(script):
    with pytest.raises(ofdma.SimulationError, match=f"{script.__name__}.*no time pass"):
        ofdma.simulate({"scripts": [script]})


def test_a_script_that_exits_fails_its_run():
    def leaving(sim):
        yield sim.wait(1)
        raise SystemExit

    with pytest.raises(ofdma.SimulationError, match="leaving.*SystemExit"):
        ofdma.simulate({"scripts": [leaving]})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "keys", [{}, {"users.redraw": "block"}, {"channel.doppler_hz": 9, "channel.shadowing_db": 5}]
)
def test_a_script_gives_the_run_that_the_same_timed_events_give(keys):
    """Events end a span of channels in advance. A script makes the rest of it be taken back."""
    roaming = {"mobility.model": "random-waypoint", "mobility.speed_mps": 9000}
    moves = [roaming, {"user.1.mobility.speed_mps": 5000}] * ("users.redraw" not in keys)
    changes = [
        {"user.2.weight": 3},
        {"relay.position_m": [300, 9]},
        {"relay.enabled": False},
        *moves,
        {"user.0.active": False, "relay.enabled": True},
        {"relay.mobility.model": "line"},
        {"user.3.position_m": [700, 0]},
    ]

    def script(sim):
        for change in changes:
            yield sim.wait(20.5)
            sim.set(change)

    events = [{"at_ms": 20.5 * n, "set": change} for n, change in enumerate(changes, 1)]
    keys |= {"blocks": 200, "controller": "round-robin"}
    scripted, timed = (
        ofdma.simulate(keys | more) for more in ({"scripts": [script]}, {"events": events})
    )
    assert_frame_equal(scripted.users, timed.users, rtol=1e-9)
    assert_frame_equal(scripted.blocks, timed.blocks, rtol=1e-9)


@pytest.mark.parametrize("frames", [1, 3])
def test_a_script_reads_the_energy_and_the_relays_work_that_the_tables_hold(frames):
    read = []

    def meter(sim):
        while True:
            read.append((sim.source_energy, sim.relay_energy, sim.relay_power, sim.relay_pairs))
            yield sim.wait(ms=frames)

    keys = {"system__frames_per_block": frames, "system__power_db": 5}
    blocks = run(blocks=6, scripts=[meter], **keys).blocks[:5]
    source, relay, power, pairs = np.transpose(read[1:6])
    assert read[0] == (0, 0, 0, 0)
    assert source == pytest.approx(blocks.source_energy.cumsum())
    assert relay == pytest.approx(blocks.relay_energy.cumsum()) and relay[0] > 0
    assert power * frames * 0.5e-3 == pytest.approx(blocks.relay_energy)
    assert pairs.tolist() == blocks.relay_pairs.tolist()


@pytest.mark.parametrize("name", ["source_energy", "relay_energy", "relay_power", "relay_pairs"])
def test_a_script_that_reads_them_has_no_hindsight_bound(name):
    def reader(sim):
        yield sim.wait(ms=1)
        getattr(sim, name)

    with pytest.raises(ofdma.InputError, match=f"reads sim.{name}"):
        ofdma.hindsight(scenario("bursty-traffic", blocks=5, scripts=[reader]))
