import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st
from running import event, flat_trace, scenario

import ofdma_sim as ofdma
from ofdma_sim.scenario.files import ready_scenarios
from ofdma_sim.scenario.schema import propagation_of, traffic_of
from ofdma_sim.scenario.validation import all_keys

CLEAN = """# Débit à 20 dB
blocks = 3
[system]
power_db = 20.0
[channel]
profile = "TDL-A"
[traffic]
model = "on-off"
"""


def load(text, name="s.toml", **options):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return ofdma.load_scenario(name, **options)


def refusal(text):
    with pytest.raises(ofdma.InputError) as refused:
        load(text)
    return str(refused.value)


def test_an_empty_file_runs_and_paper_comes_first(here):
    assert load("").system.subcarriers == 32
    assert next(iter(ready_scenarios())) == "paper"


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("TDL-A", "tdl-a").replace("on-off", "On_Off"),
        CLEAN.replace("20.0", "20").replace("= 3", "= 3.0"),
        CLEAN.replace("[system]\npower_db", '"system.power_db"'),
    ],
)
def test_a_file_as_people_save_it_is_the_clean_one(here, saved):
    assert load(saved).to_toml() == load(CLEAN).to_toml()
    assert load(saved).channel.profile == "TDL-A"


def test_paths_are_relative_to_the_file_that_holds_them(here):
    (folder := here / "mes données" / "é t").mkdir(parents=True)
    flat_trace(folder, [1, 2, 3], 1, 1)
    (folder / "base.toml").write_text('channel.trace = "flat.npz"\nseed = 4\nsystem.power_db = 1')
    loaded = load("extends = 'é t\\base.toml'\nsystem.power_db = 2", "mes données/top.toml")
    assert (loaded.name, loaded.seed, loaded.system.power_db) == ("top", 4, 2)
    assert (loaded.blocks, loaded.system.subcarriers, loaded.users.count) == (3, 1, 1)


def test_a_trace_sets_the_sizes_also_of_a_ready_scenario_and_is_not_repeated_unasked(here):
    trace = flat_trace(here, [1, 2, 3], 1, 1)
    assert scenario("paper", channel__trace=trace).blocks == 3
    with pytest.raises(ofdma.InputError, match="holds 3 blocks.*trace_loop"):
        scenario(channel__trace=trace, blocks=4)


@pytest.mark.parametrize("name", ready_scenarios())
def test_a_resolved_scenario_loads_as_itself_and_pickles(here, name):
    ready = ofdma.load_scenario(name)
    assert load(ready.to_toml()).model_dump() == ready.model_dump()
    assert pickle.loads(pickle.dumps(ready)) == ready


def test_per_user_and_per_link_tables_stay_partial_when_resolved(here):
    keys = {"user__1__traffic__model": "poisson", "channel__sr__doppler_hz": "none"}
    stored = scenario(channel__doppler_hz=9, **keys).to_toml()
    again = load(stored, overrides={"traffic.rate_mbps": 3, "channel.taps": 2})
    assert (traffic_of(again, 1).model, traffic_of(again, 1).rate_mbps) == ("poisson", 3)
    assert (propagation_of(again, "sr").doppler_hz, propagation_of(again, "sr").taps) == (None, 2)


def test_overrides_take_nested_tables_numpy_values_and_list_items():
    overrides = {"system": {"subcarriers": np.int64(8)}, "relay.position_m.0": np.float32(250)}
    for base in ("paper", {}):
        loaded = ofdma.load_scenario(base, overrides)
        assert (loaded.system.subcarriers, loaded.relay.position_m) == (8, (250, 0))
    assert scenario("relay-failure", events__1__at_ms=900).events[1].at_ms == 900


def test_either_form_of_the_power_displaces_the_other():
    assert scenario("paper", system__power_dbm=30).system.power_db is None
    assert scenario("nr-100mhz", system__power_db=30).system.power_dbm is None


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[system]\nsubcarrier = 8", "system.subcarrier is not a key. Did you mean 'subcarriers'"),
        ("[sytem]\nsubcarriers = 8", "Did you mean 'system'"),
        ("power_db = 8", "Did you mean 'system.power_db'"),
        ("[csi]\ndelay = 8", "Did you mean 'delay_ms'"),
        ("[system]\nseed = 8", "Did you mean 'seed'? It goes above"),
        (
            "[channel]\ndelay_spread_ns = 3e-7",
            "delay_spread_ns = 3e-07: must be a number from 1 to 100000 ns",
        ),
        ("[system]\npower_db = nan", "system.power_db = nan"),
        ("[system]\npower_db = true", "system.power_db = true"),
        ("[system]\nsubcarriers = 5000", "whole number from 1 to 4096"),
        ("[system]\nsubcarriers = 3.5", "whole number"),
        ("[system]\nprotocol = 'propsed'", "Did you mean 'proposed'"),
        ("[system]\npower_db = 1\npower_dbm = 1", "exactly one"),
        ("[relay]\nposition_m = [inf, 0]", "relay.position_m = [inf, 0]: must be a point"),
        ("[relay]\nposition_m = 500", "must be a point"),
        ("[users]\ncount = 1_000_000_000", "from 1 to 1024"),
        ("[users]\nweight_range = [2, 1]", "lower end comes first"),
        ("[user.5]\nweight = 1", "numbered 0 to 4"),
        ("[user]\ncount = 1", "did you mean 'users'"),
        (
            "[user.1.traffic]\nrate = 1",
            "user.1.traffic.rate is not a key. Did you mean 'rate_mbps'",
        ),
        ("[traffic]\nrate_mbps = 1", "no effect until traffic.model is set"),
        ("[traffic]\nmodel = 'poison'", "Did you mean 'poisson'"),
        ("[traffic]\nmodel = 'poisson'\ndeadline_ms = 0.1", "at least a frame"),
        ("[traffic]\nmodel = 'poisson'\noptions.x = [nan]", "traffic.options"),
        ("extends = 'paper'\n[mobility]\nmodel = 'line'", 'users.redraw = "never"'),
        ("[csi]\ndelay_ms = 5000", "at most 1000 blocks"),
        ("controller = 'gredy'", "Did you mean 'greedy'"),
        ("extends = 'papre'", "Did you mean 'paper'"),
        ("system = 5", "system = 5: must be a table"),
        ("format_version = 2\nnovelty = 1", "newer ofdma-sim"),
        ("[channel]\ntrace = 'gone.npz'", "channel.trace: There is no file"),
        ("[channel]\nprofile = EVA", "profile = EVA\nText goes in quotes"),
        ('[channel]\ntrace = "C:\\Users\\h.npz"', "single quotes"),
        ("name = 'é'".encode("cp1252"), "name is in a legacy code page"),
        ("[[events]]\nset = {'relay.enabled' = false}", "events.0.at_ms is missing"),
        ("[[events]]\nat_ms = 5\nset = {'relay.enabeld' = false}", "event at 5 ms: relay.enabeld"),
        ("[[events]]\nat_ms = 1e9\nset = {user.7.active = false}", "user.7"),
        ("[[events]]\nat_ms = 5\nset = {system.subcarriers = 8}", "fixed for a run"),
        ("[[events]]\nat_ms = 5\nset = {system.power_dbm = 8}", "it began with"),
        ("[[events]]\nat_ms = 5\nset = {mobility.model = 'waypoints'}", "at least one point"),
        ("[[events]]\nat_ms = 5\nset = {traffic.model = 'poison'}", "Did you mean 'poisson'"),
    ],
)
def test_a_mistake_is_named_with_what_would_be_right(here, text, said):
    assert said in refusal(text)


def test_all_of_a_files_errors_come_at_once(here):
    message = refusal(
        "blocks = 0\ncontroller = 'x'\n[system]\npowr_db = 1\n[user.9]\nweight = 1\n"
        "[[events]]\nat_ms = -1\nset = {}\n[[events]]\nat_ms = 1\nset = {relay.enabled = 3}"
    )
    assert "6 errors" in message
    for key in ("blocks", "controller", "powr_db", "user.9", "events.0.at_ms", "relay.enabled"):
        assert key in message


def test_a_cycle_of_extends_is_named(here):
    (here / "a.toml").write_text("extends = 'b.toml'")
    (here / "b.toml").write_text("extends = 'a.toml'")
    assert "a.toml -> b.toml -> a.toml" in refusal("extends = 'a.toml'")


def test_too_many_events_and_too_large_a_file_are_refused(here):
    with pytest.raises(ofdma.InputError, match="100001 events are over the limit"):
        scenario(events=[event(0)] * 100_001)
    assert "more events than the limit" in refusal("[[events]]\n" * 100_001)
    assert "over the limit of 16 MiB" in refusal(b"#" * (2**24 + 1))


@pytest.mark.parametrize(
    "text",
    [
        "controller = 'trap.py:f'",
        "scripts = ['trap.py:f']",
        "scripts = [['trap.py:f']]",
        "extends = 'trap.py'",
        "traffic.model = 'trap:f'",
        "'user.0.mobility.model' = 'trap.py:f'",
        "[channel.sr]\nmodel = 'trap.py:f'",
        "[[events]]\nat_ms = 1\nset = {'traffic.model' = 'trap.py:f'}",
    ],
)
def test_a_toml_file_runs_no_code_unless_allowed(here, text):
    (here / "trap.py").write_text("open('ran', 'w').close()\nscenario = {}\nf = print")
    assert "--allow-code" in refusal(text)
    assert not (here / "ran").exists()


def test_code_runs_where_it_is_allowed_and_from_a_python_scenario(here):
    (here / "own").mkdir()
    (here / "own" / "study.py").write_text(
        "def tens(rng, frame_s, settings):\n    while True: yield 10\n"
        "def script(sim):\n    yield sim.wait(1)\n    sim.set({'user.0.active': False})\n"
        "scenario = {'extends': 'paper', 'blocks': 2, 'traffic.model': tens}"
    )
    ofdma.simulate("own/study.py", out="out")
    allowed = load("extends = 'study.py'", "own/s.toml", allow_code=True)
    for loaded in (allowed, ofdma.load_scenario("out", allow_code=True)):
        assert ofdma.simulate(loaded).blocks.arrived_bits.tolist() == [50, 40]


KEYS = st.sampled_from([key.replace(".N.", ".0.") for key, _ in all_keys(ofdma.Scenario)])
PARTS = KEYS | KEYS.map(lambda key: key.rpartition(".")[0]) | KEYS.map("{}.0".format)
VALUES = st.recursive(
    st.integers(-5, 50)
    | st.floats()
    | st.booleans()
    | st.text("ab0-/. é", max_size=4)
    | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(PARTS, inner, max_size=2),
    max_leaves=4,
)


def assert_clear_or_valid(text):
    try:
        loaded = load(text)
    except ofdma.InputError as error:
        assert "s.toml" in str(error)
    else:
        assert load(loaded.to_toml()).to_toml() == loaded.to_toml()
        assert not re.search(r"= -?(nan|inf)", loaded.to_toml())


@settings(max_examples=600)
@given(st.dictionaries(PARTS | st.just("extends"), VALUES, max_size=3), st.booleans())
@pytest.mark.filterwarnings("ignore::UserWarning")  # random values are often doubtful
def test_any_values_give_a_clear_error_or_a_valid_scenario(here, keys, in_an_event):
    assert_clear_or_valid(
        tomli_w.dumps({"events": [{"at_ms": 1, "set": keys}]} if in_an_event else keys)
    )


@settings(max_examples=300)
@given(st.integers(0, len(CLEAN)), st.binary(max_size=4), st.integers(0, 4))
def test_any_damage_gives_a_clear_error_or_a_valid_scenario(here, place, noise, cut):
    assert_clear_or_valid(CLEAN.encode()[:place] + noise + CLEAN.encode()[place + cut :])


def test_another_trace_or_none_undoes_the_sizes_of_the_first(here):
    short = scenario("paper", channel__trace=flat_trace(here, [1, 2], 1, 1).rename("short.npz"))
    assert scenario(short, channel__trace=flat_trace(here, [1, 2, 3], 1, 1)).blocks == 3
    assert scenario(short, channel__trace="none").model_dump() == scenario("paper").model_dump()


@pytest.mark.parametrize(
    ("base", "key", "value"),
    [
        ({"channel.trace": "flat.npz"}, "users.count", 2),
        ({"channel.trace": "flat.npz"}, "relay.position_m.0", 2),
        ({"channel.profile": "EVA"}, "channel.delay_spread_ns", 30),
        ({"channel.profile": "EVA"}, "channel.taps", 3),
        ({}, "system.noise_figure_db", 3),
        ({"traffic.model": "full-buffer"}, "traffic.rate_mbps", 3),
        ({"mobility.model": "still"}, "mobility.speed_mps", 3),
    ],
)
def test_an_override_without_effect_warns(here, base, key, value):
    flat_trace(here, 1, 1, 1)
    with pytest.warns(UserWarning, match=f"{key} has no effect"):
        ofdma.load_scenario(base, {key: value})


def test_a_shared_key_may_be_for_the_one_user_with_a_model():
    assert scenario(user__0__traffic__model="poisson", traffic__rate_mbps=1).traffic.rate_mbps == 1
