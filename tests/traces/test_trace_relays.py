"""Traces with several relays: in memory, in files and in runs."""

import csv
import itertools
import pickle

import numpy as np
import pytest
import scipy.io
from running import event, scenario

import ofdma_sim as ofdma
from ofdma_sim import InputError, Trace, load_trace

AXES = ("block", "relay", "user", "subcarrier")


def channels(blocks=5, relays=2, users=3, subcarriers=4):
    shape = (3, blocks, relays, users, subcarriers, 2)
    h = np.random.default_rng(0).normal(size=shape) @ [1, 1j]
    return {"h_sr": h[0, :, :, 0], "h_su": h[1, :, 0], "h_ru": h[2]}


def in_order(h, order):
    letters = "".join(axis[0] for axis in order)
    own = {"h_sr": "brs", "h_su": "bus", "h_ru": "brus"}
    return {n: h[n].transpose([own[n].index(a) for a in letters if a in own[n]]) for n in h}


def loaded(arrays, axes=None):
    np.savez("h.npz", **arrays)
    return load_trace("h.npz", axes)


def holds(trace, arrays):
    return all(np.array_equal(getattr(trace, name), h) for name, h in arrays.items())


def test_a_trace_keeps_its_relays():
    h = channels()
    trace = pickle.loads(pickle.dumps(Trace(**h)))
    assert repr(trace) == "Trace(blocks=5, relays=2, users=3, subcarriers=4)"
    assert holds(trace, h) and not trace.h_ru.flags.writeable
    for part, blocks in ((trace[-1], [4]), (trace[-2], [3]), (trace[::2], [0, 2, 4])):
        assert holds(part, {name: h[name][blocks] for name in h})


def test_a_single_relay_loses_its_axis(here):
    h = channels(relays=1)
    for trace in (Trace(**h), loaded(h), loaded(h, "T,R,U,K")):
        assert trace == Trace(h["h_sr"][:, 0], h["h_su"], h["h_ru"][:, 0])


@pytest.mark.parametrize(
    ("h", "message"),
    [
        ({name: h[0] for name, h in channels().items()}, "do not fit.*block, relay, user"),
        (channels() | {"h_sr": np.ones((5, 4))}, "do not fit"),
        (channels(relays=17), "17 relays.*limits are 16 relays"),
    ],
)
def test_the_constructor_guesses_nothing(h, message):
    with pytest.raises(InputError, match=message):
        Trace(**h)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".csv"])
def test_every_size_reads_back(here, suffix):
    for sizes in [(5, 12, 3, 4), *itertools.product((1, 2), [2], (1, 2), (1, 2))]:
        Trace(**channels(*sizes)).save(f"h{suffix}", overwrite=True)
        assert holds(load_trace(f"h{suffix}"), channels(*sizes))


def test_other_programs_find_the_relays_and_the_next_version(here):
    h = channels()
    for suffix in (".npz", ".mat", ".csv"):
        Trace(**h).save(f"h{suffix}")
    with np.load("h.npz") as archive:
        for file in (archive, scipy.io.loadmat("h.mat")):
            assert all(np.array_equal(file[name], h[name]) for name in h)
            assert (file["axes"].item(), file["ofdma_format_version"].item()) == (",".join(AXES), 2)
    for row in csv.DictReader((here / "h.csv").read_text().splitlines()):
        t, r, u, k = (int(row[axis]) for axis in AXES)
        found = [float(row[name]) for name in ("h_sr_re", "h_su_re", "h_ru_re")]
        assert found == [
            h["h_sr"][t, r, k].real,
            h["h_su"][t, u, k].real,
            h["h_ru"][t, r, u, k].real,
        ]
        assert row["ofdma_format_version"] == "2"


@pytest.mark.parametrize("sizes", [(5, 2, 3, 4), (5, 3, 3, 4), (2, 2, 2, 2), (1, 2, 3, 4)], ids=str)
@pytest.mark.parametrize("squeeze", [False, True])
def test_an_order_is_stated_or_the_documented_one(here, sizes, squeeze):
    h, read = channels(*sizes), set()
    for order in itertools.permutations(AXES):
        arrays = {n: a.squeeze() if squeeze else a for n, a in in_order(h, order).items()}
        stored = [axis for axis in order if not squeeze or sizes[AXES.index(axis)] > 1]
        assert holds(loaded(arrays, ",".join(stored)), h)
        try:
            assert holds(loaded(arrays), h) == (order == AXES)
            read.add(order)
        except InputError as error:
            assert "ambiguous" in str(error)
    is_plain = len(set(sizes)) == 4 and not (squeeze and 1 in sizes)
    # As with one relay, shapes cannot tell blocks from subcarriers.
    assert read == ({AXES, ("subcarrier", "relay", "user", "block")} if is_plain else set())


@pytest.mark.parametrize(
    ("shapes", "axes", "message"),
    [
        ([(5, 4), (3, 4), (5, 3, 4)], None, "ambiguous.*'relay,user,subcarrier'"),
        ([(4, 2), (4, 3), (4, 2, 3)], "T,K,R,U", "does not fit"),
        ([(2, 2), (2, 2), (2, 2, 2)], "T,R,U,K", "does not fit"),
        ([(5, 2, 4), (5, 3, 4), (5, 2, 3, 4)], "T,U,K", "'block,relay,user,subcarrier'"),
        ([(5, 4), (5, 3, 4), (5, 2, 3, 4)], None, r"h_ru \[5, 2, 3, 4\] do not fit"),
        ([(5, 2, 4), (5, 3, 4), (5, 3, 4)], None, "do not fit"),
        ([(5, 17, 4), (5, 3, 4), (5, 17, 3, 4)], None, "limits are 16 relays"),
    ],
)
def test_doubtful_shapes_are_refused(here, shapes, axes, message):
    with pytest.raises(InputError, match=message):
        loaded(dict(zip(("g_sr", "g_su", "g_ru"), map(np.ones, shapes), strict=True)), axes)


TABLE = """\
user,Relay ID,subcarrier,h_sr,h_su,h_ru
0,2,0,2i,3i,7i
0,1,0,1i,3i,5i
1,1,0,1i,4i,6i
1,2,0,2i,4i,8i
"""


def from_csv(folder, text):
    (folder / "h.csv").write_text(text)
    return load_trace(folder / "h.csv")


def test_a_table_by_hand(here):
    h = {"h_sr": [[[1j], [2j]]], "h_su": [[[3j], [4j]]], "h_ru": [[[[5j], [6j]], [[7j], [8j]]]]}
    assert holds(from_csv(here, TABLE), h)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2i,4i", "2i,9i", "h_su differs between lines 4 and 5.*every relay"),
        ("2i,4i", "9i,4i", "h_sr differs between lines 2 and 5.*every user"),
        ("0,2,0,2i,3i,7i\n", "", "row for relay 2, user 0, subcarrier 0 is missing"),
        ("1,2,0", "1,1,0", "relay 1, user 1, subcarrier 0 is repeated"),
        ("1,2,0", "1,B,0", "line 5: Relay ID is 'B'"),
        ("1,2,0", "1,2.5,0", "line 5: Relay ID is 2.5"),
        ("Relay ID", "node", "repeated.*no column 'relay'"),
    ],
)
def test_faults_in_a_table_are_named(here, old, new, message):
    with pytest.raises(InputError, match=message):
        from_csv(here, TABLE.replace(old, new))


def test_with_one_relay_its_column_is_a_note(here):
    text = "relay,r,R,k,h_sr,h_su,h_ru\nroof,1.5,,0,1i,2i,3i\n{},2.5,,1,4i,5i,6i\n"
    expected = Trace([1j, 4j], [2j, 5j], [3j, 6j])
    assert from_csv(here, text.format("roof")) == expected
    with pytest.warns(UserWarning, match="column of relays is ignored"):
        assert from_csv(here, text.format("mast")) == expected


def test_a_trace_sets_the_number_of_relays():
    several, one = Trace(**channels()), Trace(**channels(relays=1))
    first = scenario(channel__trace=several, relay__1__blockage_db=10)
    gains = ofdma.Simulation(first, bound=False).observation.gains
    assert gains.sr == pytest.approx(abs(several.h_sr[0]) ** 2 * [[1], [0.1]])
    assert gains.ru == pytest.approx(abs(several.h_ru[0]) ** 2)
    assert scenario(scenario(channel__trace=several), channel__trace=one).relay.count == 1
    with pytest.warns(UserWarning, match="relay.count.*channel.trace sets it to 2"):
        assert scenario(channel__trace=several, relay__count=3).relay.count == 2


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".csv"])
def test_an_export_replays_to_the_same_result(here, suffix):
    def by_best_relay(seen):
        each = np.arange(6)
        users, powers = each % 3, np.full((3, 6), seen.power / 20)
        relay = np.minimum(seen.gains.sr, seen.gains.ru[:, users, each]).argmax(axis=0)
        return ofdma.Allocation(each, users, users, *powers, relay=relay)

    keys = {"blocks": 4, "users__count": 3, "system__subcarriers": 6, "controller": by_best_relay}
    keys["events"] = [event(2, relay__0__blockage_db=40)]
    first = ofdma.simulate(scenario(**keys, relay__count=3), export_channels=f"h{suffix}")
    again = ofdma.simulate(scenario(**keys, channel__trace=f"h{suffix}"))
    assert set(first.users.relay) >= {0, 1, 2}
    assert again.users.equals(first.users) and again.relays.equals(first.relays)
    assert again.blocks.equals(first.blocks)


def test_a_file_that_changed_to_as_many_links_is_noticed(here):
    Trace(**channels(relays=1, users=2)).save("h.npz")
    before = scenario(channel__trace="h.npz")
    Trace(**channels(relays=2, users=1)).save("h.npz", overwrite=True)
    with pytest.raises(InputError, match="has changed"):
        ofdma.Simulation(before)
