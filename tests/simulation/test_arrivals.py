"""The traffic models `periodic` and `file`."""

import copy
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.stats
from running import event, flat_trace, peak_bytes, scenario

import ofdma_sim as ofdma
from ofdma_sim.scenario.advice import seeds_can_differ
from ofdma_sim.simulation.traffic import periodic
from ofdma_sim.studies.jobs import Loader
from ofdma_sim.support.limits import MAX_ARRIVALS

TABLE = "time_ms,bytes,user\n7,5,1\n0,1,0\n2.5,2,0\n3,3,0\n2,4,1\n9,6,0\n"
BYTES = [[1, 0, 0, 5, 0, 0, 0, 0, 0, 6], [0, 0, 4, 0, 0, 0, 0, 5, 0, 0]]
PERIODIC = {"model": "periodic", "packet_bytes": 1}
FILE = {"model": "file", "file": "packets.csv"}


def small(traffic, blocks=10, **keys):
    keys = {"users__count": 2, "system__subcarriers": 2, "controller": "round-robin"} | keys
    return scenario(blocks=blocks, traffic=traffic, **keys)


def arrived(loaded):
    """Bytes by user and block."""
    users = ofdma.simulate(loaded).users
    return users.pivot(index="user", columns="block", values="arrived_bits").to_numpy() / 8


def frames(count, seed=0, **keys):
    model = periodic(np.random.default_rng(seed), 1e-3, small(PERIODIC | keys).traffic)
    return np.array([next(model).number for _ in range(count)])


@pytest.fixture
def table(here):
    (path := here / "packets.csv").write_text(TABLE)
    return path


@pytest.mark.parametrize(
    ("interval_us", "phase_us"), [(100, 0), (300, 700), (2500, 0), (7000, 9100)]
)
def test_a_periodic_packet_joins_the_first_frame_at_or_after_its_time(interval_us, phase_us):
    expected = np.bincount(-(-np.arange(phase_us, 3 * 10**6, interval_us) // 1000))[:2000]
    found = frames(2000, interval_ms=interval_us / 1000, phase_ms=phase_us / 1000)
    assert found.tolist() == expected.tolist()


@pytest.mark.parametrize("rate_mbps", [0, 1e-4, 0.003, 0.2, 1e5])
def test_the_rate_sets_the_periodic_load_to_within_a_packet(rate_mbps):
    assert frames(1000, rate_mbps=rate_mbps).sum() == pytest.approx(rate_mbps * 125_000, abs=1)


def test_each_user_has_its_own_uniform_phase():
    sizes = arrived(small(PERIODIC | {"interval_ms": 5}, users__count=300))
    assert (sizes[:, :5] == sizes[:, 5:]).all() and (sizes.sum(axis=1) == 2).all()
    assert scipy.stats.chisquare(sizes[:, :5].sum(axis=0)).pvalue > 0.01


@pytest.mark.parametrize("jitter_ms", [4, 10])
def test_jitter_is_uniform_and_does_not_add_up(jitter_ms):
    times = np.repeat(
        np.arange(20_001), frames(20_001, interval_ms=10, phase_ms=0, jitter_ms=jitter_ms)
    )
    late = np.bincount(times - np.arange(0, 20_000, 10))
    assert late[0] == 0 and len(late) == jitter_ms + 1
    assert scipy.stats.chisquare(late[1:]).pvalue > 0.01


def test_jitter_is_at_most_the_interval():
    with pytest.raises(ofdma.InputError, match="traffic.jitter_ms = 6: at most the interval, 5 ms"):
        small({"model": "periodic", "rate_mbps": 0.2, "jitter_ms": 6})


def test_a_drawn_phase_outlasts_other_changes():
    traffic = PERIODIC | {"interval_ms": 7, "jitter_ms": 3}
    events = [event(ms, traffic__deadline_ms=ms + 1) for ms in range(50)]
    assert (arrived(small(traffic, 50, events=events)) == arrived(small(traffic, 50))).all()


@pytest.mark.parametrize("traffic", [PERIODIC | {"interval_ms": 3, "phase_ms": 1}, FILE])
@pytest.mark.parametrize("frames_per_block", [1, 2])
def test_times_are_the_runs_after_a_switch_or_an_absence(traffic, frames_per_block, table):
    keys = {"blocks": 10 // frames_per_block, "system__frames_per_block": frames_per_block}
    expected = arrived(small(traffic, **keys))
    expected[:, : 4 // frames_per_block] = 0
    silence, switch = (
        {"model": "constant", "rate_mbps": 0},
        {"at_ms": 4, "set": {"traffic": traffic}},
    )
    assert (arrived(small(silence, events=[switch], **keys)) == expected).all()
    back = [event(4, user__0__active=True)]
    assert (
        arrived(small(traffic, user__0__active=False, events=back, **keys))[0] == expected[0]
    ).all()


@pytest.mark.parametrize("traffic", [PERIODIC | {"interval_ms": 3, "jitter_ms": 3}, FILE])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda run: pickle.loads(pickle.dumps(run))])
def test_a_copy_gets_the_same_packets(traffic, clone, table):
    loaded, idle = small(traffic), ofdma.Allocation.idle(2)
    simulation, bits = ofdma.Simulation(loaded), []
    while not simulation.finished:
        left, simulation = simulation, clone(simulation)
        left.step(idle)
        bits.append(simulation.step(idle).arrived_bits)
    assert (np.transpose(bits) == 8 * arrived(loaded)).all()


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "# note\nUE;Time (s);Size [bits]\n1;0,007;40\n0;0;8\n0;0,0025;16\n0;0,003;24\n1;0,002;32\n"
        "0;0,009;48\n",
    ],
)
def test_a_table_is_replayed_in_any_order_and_unit(text, table):
    table.write_text(text)
    assert arrived(small(FILE)).tolist() == BYTES


@pytest.mark.parametrize("name", ["p.npz", "p.mat", "p.h5"])
def test_arrays_are_replayed_and_a_bad_entry_is_named(name, table):
    def save(**arrays):
        if name == "p.h5":
            with h5py.File(name, "w") as file:
                file.update(arrays)
        else:
            np.savez(name, **arrays) if name == "p.npz" else scipy.io.savemat(name, arrays)
        return FILE | {"file": name}

    times_ms, sizes, users = np.loadtxt(table, delimiter=",", skiprows=1).T
    assert arrived(small(save(time_us=1000 * times_ms, bytes=sizes, user=users))).tolist() == BYTES
    with pytest.raises(ofdma.InputError, match=r"bits(\[1\]|\(2\)) is -3"):
        small(save(time_s=[0, 1], bits=[1, -3]))
    with pytest.raises(ofdma.InputError, match="one entry for each packet"):
        small(save(time_s=np.arange(99), bits=[1]))


def test_without_a_user_column_every_user_of_the_file_gets_every_row(table):
    table.write_text("time_ms,bytes\n0,1\n1,2\n")
    Path("own.csv").write_text("time_ms,bytes\n1,7\n")
    own = {"user__1__traffic__file": "own.csv"}
    assert arrived(small(FILE, 2, users__count=3, **own)).tolist() == [[1, 2], [0, 7], [1, 2]]
    both = small({"model": "file"}, 2, user__0__traffic__file=table, **own)
    assert arrived(both).tolist() == [[1, 2], [0, 7]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE + "-1,1,0", "line 8: time_ms is -1"),
        (TABLE + "nan,1,0", "line 8: time_ms is nan"),
        (TABLE + "inf,1,0", "line 8: time_ms is inf"),
        (TABLE + "1,0,0", "line 8: bytes is 0"),
        (TABLE + "1,1.500,0", "line 8: bytes is 1.5"),
        (TABLE + "1,1+2i,0", "line 8: bytes is"),
        (TABLE + "1,1 kB,0", "line 8: bytes is '1 kB'"),
        (TABLE + "1,1", "line 8: user is missing"),
        (TABLE + "1,1,-1", "line 8: user is -1"),
        ("times,bytes\n1,1", "no time with a unit; it has 'times', 'bytes'"),
        ("time_ms,size\n1,1", "no size with a unit"),
        ("time_ms,bytes,bits\n1,1,8", "bytes and bits both give the size"),
        ("1,1\n2,2", "No header"),
        ("", "empty"),
    ],
)
def test_a_bad_table_is_refused_as_the_scenario_loads(text, message, table):
    table.write_text(text)
    with pytest.raises(ofdma.InputError, match=f"traffic.file: .*packets.csv: .*{message}"):
        small(FILE)


def test_a_missing_file_is_refused_also_in_an_event(here):
    with pytest.raises(ofdma.InputError, match='traffic.file: the model "file" needs the path'):
        small({"model": "file"})
    with pytest.raises(ofdma.InputError, match="event at 3 ms: user.1.traffic.file: There is no"):
        small({}, events=[event(3, user__1__traffic=FILE)])


@pytest.mark.parametrize("name", ["long.csv", "long.npz"])
def test_too_many_rows_are_refused_before_they_are_read(name, here):
    ones = np.ones(MAX_ARRIVALS + 1, np.uint8)
    if name.endswith("csv"):
        Path(name).write_bytes(b"time_s,bits\n" + b"1,1\n" * ones.size)
    else:
        np.savez(name, time_s=ones, bits=ones)

    def load():
        Path(name).touch()
        with pytest.raises(ofdma.InputError, match="limit of 10,000,000 rows"):
            small(FILE | {"file": name})

    assert peak_bytes(load) < ones.size


@pytest.mark.parametrize(
    ("traffic", "keys", "message"),
    [
        (
            PERIODIC | {"interval_ms": 5, "rate_mbps": 1},
            {},
            "rate_mbps has no effect: traffic.interval",
        ),
        (FILE | {"rate_mbps": 1}, {}, "rate_mbps has no effect: traffic.file"),
        (FILE | {"model": "poisson"}, {}, "file has no effect"),
        ({"model": "poisson", "jitter_ms": 1}, {}, "jitter_ms has no effect"),
        ({"model": "periodic", "buffer_bytes": 5}, {}, "packet_bytes brings 125 bytes at once"),
        (FILE | {"buffer_bytes": 5}, {}, "file brings 6 bytes at once"),
        (FILE, {"blocks": 20}, "ends at 9 ms"),
        (FILE, {"users__count": 1}, "2 of its rows are left out"),
        (FILE, {"users__count": 3}, "no row for user 2"),
        (FILE | {"file": "epoch.csv"}, {}, r"starts at 1.7e\+12 ms"),
        (FILE | {"file": "flows.csv"}, {}, "no column user.*'flow'"),
    ],
)
def test_what_is_unlikely_to_be_meant_warns_once(traffic, keys, message, table):
    Path("epoch.csv").write_text("time_s,bytes\n1700000000,1\n")
    Path("flows.csv").write_text("time_ms,bytes,flow\n9,1,0\n")
    with pytest.warns(UserWarning, match=message) as caught:
        small(traffic, **keys)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "traffic",
    [
        FILE,
        *(
            PERIODIC | {"interval_ms": 4} | keys
            for keys in ({}, {"phase_ms": 0}, {"phase_ms": 0, "jitter_ms": 4})
        ),
    ],
)
def test_seeds_are_said_to_differ_exactly_where_they_do(traffic, table, here):
    table.write_text("time_ms,bytes\n29,1\n")
    keys = {"channel__trace": flat_trace(here, 1, 1, np.ones(30)), "user__0__weight": 1}
    runs = [scenario(traffic=traffic, seed=seed, **keys) for seed in range(3)]
    assert seeds_can_differ(runs[0]) == (len({arrived(run).tobytes() for run in runs}) > 1)


def test_paths_are_relative_to_the_scenario_file_and_a_stored_run_repeats(here):
    (folder := here / "cell").mkdir()
    for name in "abc":
        (folder / f"{name}.csv").write_text(TABLE)
    (folder / "cell.toml").write_text(
        'blocks = 10\nusers.count = 2\ntraffic = { model = "file", file = "a.csv" }\n'
        'user.1.traffic.file = "b.csv"\n[[events]]\nat_ms = 3\nset.traffic.file = "c.csv"\n'
    )
    ofdma.simulate("cell/cell.toml").save("stored")
    assert arrived(ofdma.load_scenario("stored")).tolist() == BYTES


def test_a_sweep_runs_on_workers_and_notices_a_changed_file(table):
    def arrived_bits():
        metrics = {"bits": lambda result: result.users.arrived_bits.sum()}
        grid = {"system.power_db": [0, 9]}
        study = ofdma.sweep(small(FILE), grid, "greedy", 1, workers=2, out="out", metrics=metrics)
        return study.runs.bits.tolist()

    assert arrived_bits() == [8 * np.sum(BYTES)] * 2
    table.write_text("# the same packets\n" + TABLE)
    assert arrived_bits() == [8 * np.sum(BYTES)] * 2
    table.write_text(TABLE + "1,1,1\n")
    with pytest.raises(ofdma.InputError, match="traffic file's content"):
        arrived_bits()


def test_a_remote_worker_needs_no_file(table):
    loaded = small(
        {"model": "file", "file": table}, events=[event(3, user__1__traffic__file=table)]
    )
    sent = pickle.dumps(Loader(remote=True).portable(loaded))
    table.unlink()
    assert arrived(pickle.loads(sent)).tolist() == BYTES
