"""Input that is valid but does not do what it seems to: each gets a warning that names the keys."""

import re
import warnings

import numpy as np
import pytest
from running import event

import ofdma_sim as ofdma
from ofdma_envs.tasks import TASKS
from ofdma_sim.scenario.advice import NoEffectWarning, seeds_can_differ
from ofdma_sim.scenario.files import ready_scenarios
from ofdma_sim.simulation.traffic import on_off

DOPPLER = {"channel.doppler_hz": 5}
SR = {"channel.sr.doppler_hz": 0}
LATE = DOPPLER | {"link.backoff_db": 3}
QUEUED = {"traffic.model": "poisson", "traffic.rate_mbps": 1}
LINE = {"mobility.model": "line"}


def trace(amplitude=1.0, blocks=10):
    h = amplitude * np.exp(1j * np.arange(blocks * 12.0)).reshape(blocks, 3, 4)
    return ofdma.Trace(h[:, 0], h[:, 1:2], h[:, 2:])


STRONG_RELAY_LINK = ofdma.Trace(np.ones(4), np.full((1, 4), 1e-3), np.full((1, 4), 1e-3))


def said(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work()
    return [str(warning.message) for warning in caught]


# The key, its value, keys under which it has no effect, and keys under which it has one.
IDLE = [
    ("link.step_db", 1, {}, {"link.target_error_rate": 0.1, "link.backoff_db": 3}),
    ("link.target_error_rate", 0.1, {}, {"csi.error_db": -10}),
    ("traffic.packet_bytes", 50, {"traffic.model": "on-off"}, {"traffic.model": "poisson"}),
    ("traffic.on_ms", 5, {"traffic.model": "poisson"}, {"traffic.model": "on-off"}),
    ("traffic.deadline_ms", 2, {"traffic.model": "full-buffer"}, {"traffic.model": "poisson"}),
    ("user.1.traffic.off_ms", 5, {"traffic.model": "constant"}, {"traffic.model": "on-off"}),
    ("user.1.weight", 3, {"user.1.active": False}, {}),
    (
        "mobility.pause_ms",
        3,
        LINE,
        {"mobility.model": "random-waypoint", "mobility.speed_mps": 9999},
    ),
    ("mobility.heading_deg", 3, {"mobility.model": "random-waypoint"}, LINE),
    ("system.carrier_ghz", 28, {}, {"system.power_dbm": 30}),
    ("system.noise_figure_db", 3, {}, {"system.power_dbm": 30}),
    ("relay.blockage_db", 10, {"relay.enabled": False}, {}),
    ("channel.ru.k_factor_db", 10, {"system.protocol": "direct"}, {}),
    ("channel.taps", 3, {"channel.profile": "EVA"}, {}),
    ("channel.sr.delay_spread_ns", 30, {}, {"channel.profile": "TDL-A"}),
    ("channel.taps", 3, {f"channel.{link}.taps": 2 for link in ("sr", "su", "ru")}, {}),
    ("channel.shadowing_distance_m", 5, {}, {"channel.su.shadowing_db": 6}),
    ("channel.reference_m", 5, {"system.power_dbm": 30}, {}),
    ("users.weight_range", [1, 5], {"users.count": 1, "user.0.weight": 1}, {}),
    ("users.radius_m", 5, {"users.count": 1, "user.0.position_m": [900, 0]}, {}),
    ("source.power_db", 20, {"system.power_db": 20}, {"system.power_db": 40}),
    ("relay.power_dbm", 0, {"system.power_dbm": -5}, {"system.power_dbm": 40}),
    ("system.power_db", 15, {"source.power_db": 10, "relay.power_db": 10}, {}),
    ("csi.period_ms", 0.5, {}, {"csi.error_db": -3, "system.frames_per_block": 2}),
]


@pytest.mark.parametrize(("key", "value", "idle", "live"), IDLE, ids=[row[0] for row in IDLE])
def test_a_key_is_said_to_have_no_effect_exactly_where_the_run_stays_the_same(
    key, value, idle, live
):
    for others, expected in ((idle, True), (live, False)):
        keys = {"blocks": 40} | others
        texts = said(lambda keys=keys: ofdma.load_scenario(keys | {key: value}))
        assert any(key in text and "has no effect" in text for text in texts) == expected
        with warnings.catch_warnings(action="ignore"):
            before, after = (ofdma.simulate(each).users for each in (keys, keys | {key: value}))
        numbers = [table.to_numpy(float) for table in (before, after)]
        assert np.allclose(*numbers, rtol=1e-9, atol=0, equal_nan=True) == expected


DOUBTFUL = [
    ({"system.subcarrier_spacing_khz": 15, "system.slot_ms": 0.5}, "cannot fit in system.slot_ms"),
    ({"system.symbols_per_slot": 28}, "symbols_per_slot"),
    ({"channel.profile": "ETU", "system.subcarrier_spacing_khz": 120}, "cyclic prefix"),
    ({"channel.profile": "ETU", "system.subcarriers_per_unit": 48}, "varies within a unit"),
    ({"system.subcarriers": 4096, "system.subcarriers_per_unit": 48}, "wider than"),
    ({"mobility.model": "line", "mobility.speed_mps": 30} | DOPPLER, "doppler_hz = 5.*speed_mps"),
    ({"mobility.model": "line", "mobility.speed_mps": 0}, "speed_mps = 0.*still.*frozen"),
    ({"mobility.model": "line"}, "frozen.*channel.sr.doppler_hz"),
    ({"user.0.mobility.model": "line"} | SR, "frozen.*channel.su.doppler_hz"),
    ({"events": [event(5, mobility__model="line")]}, "frozen.*channel.sr.doppler_hz"),
    ({"csi.error_db": -100}, "csi.error_db.*link.backoff_db"),
    ({"csi.delay_ms": 1, "mobility.model": "line"} | SR, "csi.delay_ms.*link.backoff_db"),
    ({"control.latency_ms": 1}, "drawn anew"),
    ({"channel.trace": trace(1e-6)}, "system.power_dbm"),
    ({"channel.trace": trace(2e-6**0.5)}, "typically -57 dB.*system.power_dbm"),
    ({"channel.trace": STRONG_RELAY_LINK}, "typically -60 dB"),
    ({"channel.reference_m": 1}, "loss of 75 dB.*system.power_dbm"),
    ({"link.rates": [[2, 1], [6, 1.5], [10, 2.5], [20, 5]]}, "20 bits.*5 dB.*limit is 2.06"),
    (
        {"extends": "paper", "source.power_db": 40, "relay.power_db": 30},
        "source.power_db has no effect.*system.power_db = 20 binds.*relay.power_db",
    ),
    ({"system.power_db": 5, "events": [event(3, relay__power_db=9)]}, "relay.power_db.*= 5 binds"),
    ({"csi.period_ms": 2.5} | LATE, "period_ms = 2.5 counts as 2 and 3"),
    (QUEUED | {"events": [event(1, user__2__traffic__deadline_ms=1.5)]}, "1.5 counts as 1,"),
    ({"traffic": {"model": "constant", "buffer_bytes": 20}}, "rate_mbps brings 25 bytes"),
    ({"channel.trace": trace(), "channel.su.shadowing_db": 3}, "no effect: channel.trace sets"),
    ({"extends": "urban-cell", "control.tolerance": 1e-3}, "tolerance = 0.001 .* 0.007"),
    ({"source.power_db": 9, "relay.power_db": 9, "control.tolerance": 1e-4}, "gap of 0.002"),
    ({"channel.taps": 40}, "taps = 40 counts as 32"),
    ({"user.0.position_m": [503, 4]}, "user.0.position_m makes a link of 5 m.*= 10"),
    ({"channel.trace": trace(30), "system.power_dbm": 30}, "set system.power_db"),
    ({"channel.trace": trace(), "channel.trace_start": "random"}, "trace_start"),
    ({"channel.trace": trace(), "system.subcarriers": 64}, "subcarriers has no effect.*to 4"),
    ({"channel.reference_loss_db": 128}, "system.power_dbm"),
    ({"channel.reference_loss_db": 0, "system.power_dbm": 30}, "free space"),
    ({"traffic": {"model": "poisson", "buffer_bytes": 100}}, "packet_bytes"),
    ({"blocks": 5, "events": [event(4.5, system__power_db=3)]}, "before 1 of its events"),
    ({"events": [event(1, traffic__model="on-off", traffic__packet_bytes=9)]}, "packet_bytes"),
]


@pytest.mark.parametrize(("keys", "message"), DOUBTFUL, ids=[row[1] for row in DOUBTFUL])
def test_doubtful_keys_warn(keys, message):
    assert any(re.search(message, text) for text in said(lambda: ofdma.load_scenario(keys)))


FRAMES = {"system.frames_per_block": 10}
# Other keys, the key, its value, and the value that counts.
ROUNDED = [
    (LATE, "csi.delay_ms", 1.2, 2),
    (LATE | FRAMES, "control.latency_ms", 2.5, 3),
    (QUEUED | {"traffic.drop_penalty_ms": 9}, "traffic.deadline_ms", 2.9, 2),
    ({"events": [event(0, system__power_db=3)]} | FRAMES, "events.0.at_ms", 12, 20),
]


@pytest.mark.parametrize(("others", "key", "value", "counted"), ROUNDED)
def test_a_rounded_time_gives_the_run_of_the_value_that_it_is_said_to_count_as(
    others, key, value, counted
):
    keys = {"blocks": 20} | others
    with pytest.warns(UserWarning, match=f"{key.split('.')[-1]} = {value} counts as {counted},"):
        rounded = ofdma.load_scenario(keys, {key: value})
    assert ofdma.simulate(rounded).users.equals(ofdma.simulate(keys | {key: counted}).users)


def test_the_controller_sees_a_report_as_late_as_it_is_said_to():
    with pytest.warns(UserWarning, match="csi.delay_ms = 0.01 counts as 10,"):
        run = ofdma.Simulation(LATE | FRAMES | {"csi.delay_ms": 0.01})
    run.step(ofdma.Allocation.idle(32))
    assert run.observation.csi_age_ms == 10


def test_short_bursts_last_as_long_as_they_are_said_to():
    with pytest.warns(UserWarning, match="on_ms = 0.5 .* count as 1.36 and 5.45"):
        scenario = ofdma.load_scenario({"traffic": {"model": "on-off", "on_ms": 0.5, "off_ms": 2}})
    on = np.fromiter(on_off(np.random.default_rng(0), 1e-3, scenario.traffic), float, 50_000) > 0
    bursts = (on[1:] & ~on[:-1]).sum()
    assert [on.sum() / bursts, (~on).sum() / bursts] == pytest.approx([1.36, 5.45], rel=0.03)


@pytest.mark.parametrize(
    "keys",
    [
        {"link.rates": [[1, 0], [2, 4.7]]},  # Shannon's 4.77 dB, as someone might round it
        {"link.rates": [[2, 2]], "link.gap_db": 3},
        {"system.slot_ms": 0.7, "csi.delay_ms": 4.2, "control.latency_ms": 9.8} | LATE,
        {"channel.trace": ofdma.Trace(np.ones(4), np.full((1, 4), 1e-5), np.ones((1, 4)))},
        {"system.power_db": "none", "source.power_db": 40, "relay.power_db": 30},
        {"system.power_db": -30},
        {"control.tolerance": 1e-4},
        {"control.tolerance": 1e-2, "link.rates": "cqi1"},
    ],
)
def test_keys_that_only_come_near_a_doubt_do_not_warn(keys):
    assert said(lambda: ofdma.load_scenario({}, keys)) == []


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_no_episode_of_a_task_warns(task):
    episodes = [(split, n) for split, count in task.episodes.items() for n in range(count)]
    assert (
        said(lambda: [ofdma.load_scenario(task.episode(*e), {"seed": 0}) for e in episodes]) == []
    )


@pytest.mark.parametrize("name", ready_scenarios())
def test_the_ready_scenarios_give_no_warning_also_once_saved(name, here):
    (here / "saved.toml").write_text(ofdma.load_scenario(name).to_toml())
    assert said(lambda: [ofdma.load_scenario(source) for source in (name, "saved.toml")]) == []


def test_a_key_that_a_later_event_or_script_gives_an_effect_does_not_warn():
    def script(sim):
        yield sim.wait(3)
        sim.set({"traffic.model": "poisson"})

    keys = {"blocks": 9, "traffic": {"model": "on-off", "packet_bytes": 9}}
    for later in ({"events": [event(3, traffic__model="poisson")]}, {"scripts": [script]}):
        assert said(lambda later=later: ofdma.simulate(keys | later)) == []


def test_a_key_that_a_script_sets_in_vain_warns_once():
    def script(sim):
        while True:
            sim.set({"traffic.on_ms": 3})
            yield sim.wait(1)

    with pytest.warns(NoEffectWarning, match="traffic.on_ms") as caught:
        ofdma.simulate({"blocks": 5, "traffic.model": "poisson", "scripts": [script]})
    assert [warning.message.keys for warning in caught] == [["traffic.on_ms"]]


def test_seeds_differ_on_a_trace_only_with_a_random_start_traffic_or_weights():
    def differ(**keys):
        fixed = {"blocks": 5, "channel.trace": trace(), "users.weight_range": [1, 1]}
        return seeds_can_differ(ofdma.load_scenario(fixed, keys))

    assert not differ()
    assert differ(users={"weight_range": [1, 2]})
    assert differ(channel={"trace_start": "random"})
    assert differ(traffic={"model": "poisson"})
