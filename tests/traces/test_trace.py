"""`Trace` itself, and writing it."""

import copy
import csv
import pickle

import numpy as np
import pydantic
import pytest
import scipy.io
from running import peak_bytes

from ofdma_sim import InputError, Trace, load_trace
from ofdma_sim.support.atomic import atomic_file
from ofdma_sim.traces.trace import channels_of
from ofdma_sim.traces.writer import TraceWriter

SUFFIXES = [".npz", ".mat", ".csv"]


def random_links(blocks=4, users=2, subcarriers=3):
    return np.random.default_rng(0).normal(size=(blocks, 1 + 2 * users, subcarriers, 2)) @ [1, 1j]


def trace_of(links):
    return Trace(links[:, 0], *np.split(links[:, 1:], 2, axis=1))


def test_a_trace_is_a_frozen_copy_even_after_pickling():
    links = random_links()
    original = trace_of(links)
    links[:] = 0
    for trace in (original, pickle.loads(pickle.dumps(original))):
        assert (trace.blocks, trace.users, trace.subcarriers) == (4, 2, 3)
        assert channels_of(trace).flags.c_contiguous
        assert (channels_of(trace) == random_links()).all()
        assert (trace.h_ru == random_links()[:, 3:]).all()
        for h in (trace.h_sr, trace.h_su, trace.h_ru):
            assert h.base is channels_of(trace)
            assert not h.flags.writeable
        with pytest.raises(AttributeError):
            trace.h_sr = links[:, 0]


def test_one_block():
    trace = trace_of(random_links())
    assert (channels_of(trace.block(-1)) == random_links()[3:]).all()
    for index in (4, -5, 1.0):
        with pytest.raises(InputError, match="from 0 to 3"):
            trace.block(index)


@pytest.mark.parametrize("blocks", np.s_[1:3, :2, -1:, 2:99, ::2, ::-1], ids=str)
def test_a_slice_is_a_trace_of_those_blocks(blocks):
    trace = trace_of(random_links())
    part, expected = trace[blocks], random_links()[blocks]
    assert np.array_equal(channels_of(part), expected)
    assert len(part) == len(expected)
    assert not np.shares_memory(part.h_su, trace.h_su)


def test_a_trace_is_a_sequence_of_blocks():
    trace = trace_of(random_links())
    assert list(trace) == [trace[0], trace[1:2], trace.block(2), trace[np.int64(-1)]]
    assert trace[0]
    for blocks in np.s_[2:2, 4:, 3:1, 4, (0, 1)]:
        with pytest.raises(InputError, match="from 0 to 3"):
            trace[blocks]
    for blocks in np.s_[:2.5, ::0]:
        with pytest.raises(InputError, match="whole numbers"):
            trace[blocks]


def test_a_trace_is_a_value():
    class Holder(pydantic.BaseModel, frozen=True):
        trace: str | pydantic.InstanceOf[Trace]

    one, same = (Holder(trace=trace_of(random_links())) for _ in range(2))
    assert one == same == Holder(trace=pickle.loads(pickle.dumps(one.trace)))
    assert one != Holder(trace="h.npz")
    assert len({one, same, Holder(trace=one.trace[::-1])}) == 2
    assert copy.deepcopy(one).model_dump()["trace"] is one.trace
    assert trace_of(np.ones((2, 3, 4))) != trace_of(np.ones((4, 3, 2)))


@pytest.mark.parametrize(
    ("sr", "su", "sizes"),
    [
        ((5, 3), (5, 3), (5, 1, 3)),
        ((3,), (5, 3), (1, 5, 3)),
        ((3,), (3, 3), (1, 3, 3)),
        ((3,), (3,), (1, 1, 3)),
        (None, (5, 2, 3), (5, 2, 3)),
        (None, (5, 3), (5, 1, 3)),
        (None, (3,), (1, 1, 3)),
    ],
)
def test_axes_and_the_relay_may_be_left_out(sr, su, sizes):
    h = np.random.default_rng(0).normal(size=su)
    if sr:
        trace = Trace(np.ones(sr), h, h)
    else:
        with pytest.warns(UserWarning, match=f"no relay.* {sizes[0]} block"):
            trace = Trace(h_su=h)
        assert not trace.h_sr.any() and not trace.h_ru.any()
    assert np.array_equal(trace.h_su, h.reshape(sizes))


@pytest.mark.parametrize("names", [["h_sr"], ["h_sr", "h_su"], ["h_su", "h_ru"], []])
def test_half_a_relay_is_refused(names):
    with pytest.raises(InputError, match=r"Trace\(h_su="):
        Trace(**dict.fromkeys(names, (1, 2)))


@pytest.mark.parametrize(
    ("h_sr", "message"),
    [
        ([1, np.nan], r"h_sr\[1\] is nan"),
        ([1, 1e160], "square does not fit"),
        ([1, 1e-170j], "square does not fit"),
        ([1, 2, 3], r"h_sr \[3\], h_su \[1, 2\]"),
        (["1", "2"], "must hold numbers"),
        ([[1], [2, 3]], "different lengths"),
        (np.ma.array([1, 2], mask=[0, 1]), "masked"),
    ],
)
def test_the_constructor_checks(h_sr, message):
    with pytest.raises(InputError, match=message):
        Trace(h_sr, [[1, 0]], [[0, 1]])


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    "sizes", [(4, 2, 3), (3, 3, 3), (1, 1, 1), (5, 1, 1), (1, 4, 1), (2, 2, 1)]
)
def test_a_saved_trace_reads_back_bit_for_bit(tmp_path, suffix, sizes):
    links = random_links(*sizes)
    links[0, :3, 0] = complex(-0.0, 1e-150), complex(-1e153, -0.0), 0
    trace_of(links).save(tmp_path / f"à b{suffix}")
    assert channels_of(load_trace(tmp_path / f"à b{suffix}")).tobytes() == links.tobytes()
    assert len(list(tmp_path.iterdir())) == 1


def test_other_programs_can_read_what_is_saved(tmp_path):
    links = random_links()
    for suffix in SUFFIXES:
        trace_of(links).save(tmp_path / f"h{suffix}")
    with np.load(tmp_path / "h.npz") as archive:
        for file in (archive, scipy.io.loadmat(tmp_path / "h.mat")):
            assert (file["h_su"] == links[:, 1:3]).all()
            assert file["axes"].item() == "block,user,subcarrier"
            assert file["ofdma_format_version"].item() == 1
    *_, last = csv.DictReader((tmp_path / "h.csv").read_text().splitlines())
    assert (last["block"], last["user"], last["subcarrier"]) == ("3", "1", "2")
    assert float(last["h_ru_im"]) == links[3, 4, 2].imag


def test_save_overwrites_only_when_told(tmp_path):
    path = tmp_path / "h.npz"
    path.write_text("mine")
    with pytest.raises(InputError, match="overwrite=True"):
        trace_of(random_links()).save(path)
    assert path.read_text() == "mine"
    trace_of(random_links()).save(path, overwrite=True)
    assert load_trace(path).blocks == 4


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_interrupted_writer_keeps_its_blocks(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr("ofdma_sim.traces.writer._CHUNK_BYTES", 500)  # two blocks
    path, links = tmp_path / f"h{suffix}", random_links(5)
    with pytest.raises(KeyboardInterrupt), TraceWriter(path, 2, 3) as writer:
        for block in links:
            writer.append(block[None])
        assert not path.exists()
        raise KeyboardInterrupt
    assert (channels_of(load_trace(path)) == links).all()


def test_a_writer_with_no_blocks_leaves_no_file(tmp_path):
    with TraceWriter(tmp_path / "h.npz", 2, 3) as writer:
        writer.append(random_links(0))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("suffix", "blocks"), [(".npz", 4000), (".csv", 150)])
def test_the_writers_memory_is_flat(tmp_path, suffix, blocks, monkeypatch):
    monkeypatch.setattr("ofdma_sim.traces.writer._CHUNK_BYTES", 2**13)
    block = random_links(1, 1, 32)

    def write(count):
        with TraceWriter(tmp_path / f"h{suffix}", 1, 32) as writer:
            for _ in range(count):
                writer.append(block)

    def peak(count):
        return peak_bytes(lambda: write(count))

    assert peak(blocks) - peak(blocks // 10) < blocks * block.nbytes / 4


@pytest.mark.parametrize(
    ("name", "blocks", "message"),
    [
        ("h.xlsx", 1, r"ends in \.npz, \.mat or \.csv"),
        ("absent/h.npz", 1, "absent"),
        ("folder.npz", 1, "folder"),
        ("h.npz", 10**6, "limit is 2 GiB"),
        ("h.csv", 10**5, r"Use \.npz"),
    ],
)
def test_a_writer_refuses_before_the_first_block(tmp_path, name, blocks, message):
    (tmp_path / "folder.npz").mkdir()
    with pytest.raises(InputError, match=f"Cannot write .*{message}"):
        TraceWriter(tmp_path / name, 5, 32, blocks)


def test_an_atomic_file_is_whole_or_untouched(tmp_path):
    path, plain = tmp_path / "a.txt", tmp_path / "plain"
    plain.touch()
    with atomic_file(path) as temporary:
        temporary.write_text("old")
    with pytest.raises(RuntimeError), atomic_file(path) as temporary:
        temporary.write_text("half")
        raise RuntimeError
    assert path.read_text() == "old"
    assert path.stat().st_mode == plain.stat().st_mode
    assert set(tmp_path.iterdir()) == {path, plain}
