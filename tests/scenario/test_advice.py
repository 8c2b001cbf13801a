"""Input that is valid but does not do what it seems to: each gets a warning that names the keys."""

import warnings

import numpy as np
import pytest
from running import event

import ofdma_sim as ofdma
from ofdma_sim.scenario.advice import NoEffectWarning, seeds_can_differ
from ofdma_sim.scenario.files import ready_scenarios

DOPPLER = {"channel.doppler_hz": 5}
SR = {"channel.sr.doppler_hz": 0}
LINE = {"mobility.model": "line"}


def trace(amplitude=1.0, blocks=10):
    h = amplitude * np.exp(1j * np.arange(blocks * 12.0)).reshape(blocks, 3, 4)
    return ofdma.Trace(h[:, 0], h[:, 1:2], h[:, 2:])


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
    ({"channel.trace": trace(30), "system.power_dbm": 30}, "set system.power_db"),
    ({"channel.trace": trace(), "channel.trace_start": "random"}, "trace_start"),
    ({"channel.trace": trace(), "system.subcarriers": 64}, "system.subcarriers has no effect"),
    ({"channel.reference_loss_db": 128}, "system.power_dbm"),
    ({"channel.reference_loss_db": 0, "system.power_dbm": 30}, "free space"),
    ({"traffic": {"model": "poisson", "buffer_bytes": 100}}, "packet_bytes"),
    ({"blocks": 5, "events": [event(4.5, system__power_db=3)]}, "before 1 of its events"),
    ({"events": [event(1, traffic__model="on-off", traffic__packet_bytes=9)]}, "packet_bytes"),
]


@pytest.mark.parametrize(("keys", "message"), DOUBTFUL, ids=[row[1] for row in DOUBTFUL])
def test_doubtful_keys_warn(keys, message):
    with pytest.warns(UserWarning, match=message):
        ofdma.load_scenario(keys)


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
    assert len(caught) == 1


def test_seeds_differ_on_a_trace_only_with_a_random_start_or_random_traffic():
    def differ(**keys):
        return seeds_can_differ(ofdma.load_scenario({"blocks": 5, "channel.trace": trace()} | keys))

    assert not differ()
    assert differ(channel={"trace_start": "random"})
    assert differ(traffic={"model": "poisson"})
