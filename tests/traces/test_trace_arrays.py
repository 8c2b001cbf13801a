"""Reading .npz and .mat files."""

import io
import itertools
import struct
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from running import in_subprocess, peak_bytes

from ofdma_sim import InputError, load_trace
from ofdma_sim.traces.hdf5 import hdf5_variables
from ofdma_sim.traces.mat5 import mat5_variables
from ofdma_sim.traces.trace import channels_of

AXES = ("block", "user", "subcarrier")
QUICK = settings(max_examples=80)


def channels(blocks=5, users=2, subcarriers=3):
    h = np.random.default_rng(0).normal(size=(3, blocks, users, subcarriers, 2)) @ [1, 1j]
    return {"h_sr": h[0, :, 0], "h_su": h[1], "h_ru": h[2]}


def save_mat73(path, variables):
    """As MATLAB does: a 512-byte header, axes reversed, `real` and `imag`, text as UTF-16."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            text = isinstance(value, str)
            array = np.atleast_2d(np.uint16([*map(ord, value)]) if text else value).T
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            dataset = file.create_dataset(name, data=array, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


SAVERS = {
    "plain.npz": lambda path, variables: np.savez(path, **variables),
    "packed.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "v5.mat": scipy.io.savemat,
    "v7.mat": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v73.mat": save_mat73,
    "plain.h5": save_hdf5,
}


def saved(folder, variables, name="plain.npz"):
    SAVERS[name](folder / name, variables)
    return folder / name


@pytest.fixture(params=SAVERS)
def save(request, tmp_path):
    return lambda variables: saved(tmp_path, variables, request.param)


def assert_holds(trace, expected):
    for name, h in expected.items():
        np.testing.assert_allclose(getattr(trace, name), h, rtol=1e-13, strict=False)
        assert getattr(trace, name).shape == h.shape


def in_order(h, order):
    sr_order = [("block", "subcarrier").index(axis) for axis in order if axis != "user"]
    su_order = [AXES.index(axis) for axis in order]
    return {name: h[name].transpose(sr_order if name == "h_sr" else su_order) for name in h}


# Names and values


def test_the_documented_layout_needs_no_option(save):
    assert_holds(load_trace(save(channels() | {"note": "lab 3", "d_sr": 1.0})), channels())


@pytest.mark.parametrize(
    ("name", "stored", "amplitude"),
    [
        ("H_{}", 3 - 4j, 3 - 4j),
        ("h{}", np.complex64(3 - 4j), 3 - 4j),
        ("{}", 3 - 4j, 3 - 4j),
        ("h_{}", -0.5, -0.5),
        ("h_{}_abs", 7, 7),
        ("{}", 9.0, 3),
        ("g_{}", np.uint8(9), 3),
        ("G_{}", 9 + 1e-17j, 3),
        ("gain_{}", 0, 0),
        ("g_{}_db", -60, 1e-3),
        ("{}_dB", np.int16(40), 100),
        ("snr_{}_db", -9999, 0),
        ("g_{}_db", -np.inf, 0),
    ],
)
def test_a_name_says_what_its_values_are(save, name, stored, amplitude):
    path = save({name.format(n[2:]): np.full(h.shape, stored) for n, h in channels().items()})
    np.testing.assert_allclose(channels_of(load_trace(path)), amplitude, rtol=1e-14)


def test_links_may_be_of_different_kinds(tmp_path):
    h = channels()
    mixed = {"h_sr_re": h["h_sr"].real, "h_sr_im": h["h_sr"].imag, "h_su": h["h_su"]}
    trace = load_trace(saved(tmp_path, mixed | {"h_ru": 5 * abs(h["h_ru"])}))
    assert_holds(trace, h | {"h_ru": 5 * abs(h["h_ru"])})


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("h_{}", -80.0, "may be in dB.*g_sr_db"),
        ("h_{}", 25.0, "may be in dB"),
        ("{}", -80.0, "cannot be negative.*g_sr_db"),
        ("g_{}", 1 + 1j, "real values.*h_sr"),
        ("g_{}_db", 1e6, "too large for dB"),
        ("g_{}_db", np.inf, "must be finite"),
        ("g_{}", -np.inf, "must be finite"),
        ("h_{}", 1e200j, "square does not fit"),
        ("h_{}_re", 1.0, "h_sr_im"),
        ("chan_{}", 1j, "no h_su; it has .*'chan_su'"),
    ],
)
def test_doubtful_values_are_refused(tmp_path, name, value, message):
    variables = {name.format(n[2:]): np.full(h.shape, value) for n, h in channels().items()}
    with pytest.raises(InputError, match=message):
        load_trace(saved(tmp_path, variables))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"h_sr": np.full((5, 3), -70.0)}, "may be in dB"),
        ({"g_sr": np.ones((5, 3))}, "h_sr and g_sr give the same link"),
        ({"h_sr": np.ones((4, 3))}, r"h_sr \[4, 3\] and h_su \[5, 2, 3\] do not fit"),
        ({"h_ru": np.ones((5, 3, 2))}, r"h_su \[5, 2, 3\] with h_ru \[5, 3, 2\] do not fit"),
        ({"h_sr": np.ones((0, 3))}, "h_sr is empty"),
        ({"h_sr": np.ones((5, 3), bool)}, "plain array"),
        ({"h_sr": np.full((5, 3), "1")}, "plain array"),
        ({"h_sr": np.ones((5, 3), object)}, "pickled"),
        ({"axes": "block,usr,subcarrier"}, "Did you mean 'user'"),
        ({"axes": "block,block,user"}, "each once"),
        ({"axes": "user,block,subcarrier"}, "does not fit"),
    ],
)
def test_bad_variables_are_named(tmp_path, change, message):
    with pytest.raises(InputError, match=f"plain.npz: .*{message}"):
        load_trace(saved(tmp_path, channels() | change))


@pytest.mark.parametrize(
    "others",
    [{"RU": 4, "snr_sr": 10.0}, {"SR": 2e7, "SU": "yes", "hru": 1.5}, {"snr_su": np.arange(7.0)}],
)
def test_a_workspace_may_hold_variables_named_like_channels(save, others):
    assert_holds(load_trace(save(channels() | others)), channels())
    gains = {f"g_{name[2:]}": abs(h) ** 2 for name, h in channels().items()}
    trace = load_trace(save(gains | {"RU": 4, "h_sr": 10.0}))
    assert_holds(trace, {name: abs(h) for name, h in channels().items()})


def test_a_look_alike_does_not_stand_in_for_a_channel_that_cannot_be_read(tmp_path):
    variables = channels() | {"h_su": np.ones(3, object), "snr_su": np.ones((5, 2, 3))}
    with pytest.raises(InputError, match="h_su"):
        load_trace(saved(tmp_path, variables, "v7.mat"))


@pytest.mark.parametrize(
    ("shape", "axes", "sizes"),
    [
        ((5, 2, 3), None, (5, 2, 3)),
        ((5, 3), None, (5, 1, 3)),
        ((3,), None, (1, 1, 3)),
        ((3, 1), None, (1, 1, 3)),
        ((2, 3), "user,subcarrier", (1, 2, 3)),
        ((5, 2), "block,user", (5, 2, 1)),
        ((3, 3, 3), "block,user,subcarrier", (3, 3, 3)),
    ],
)
def test_the_direct_link_alone(save, shape, axes, sizes):
    h_su = channels(*sizes)["h_su"]
    with pytest.warns(UserWarning, match=f"no relay.* {sizes[0]} block.* {sizes[1]} user") as said:
        trace = load_trace(save({"h_su": h_su.reshape(shape), "RU": 4}), axes)
    assert len(said) == 1
    assert ("channel.trace_axes" in str(said[0].message)) == (axes is None)
    assert_holds(trace, {"h_su": h_su, "h_ru": 0 * h_su, "h_sr": 0 * h_su[:, 0]})


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"h_su": np.ones((5, 3)), "h_ru": np.ones((5, 3))}, "no h_sr"),
        ({"h_su": np.ones((5, 3)), "h_sr": np.ones((5, 3))}, "no h_ru"),
        ({"h_su": np.ones((5, 2, 4, 3))}, "too many axes"),
        ({"H": np.ones((5, 3)), "SU": 1}, "no h_su; it has .*'H'"),
    ],
)
def test_what_is_not_the_direct_link_alone(save, variables, message):
    with pytest.raises(InputError, match=message):
        load_trace(save(variables))


def test_bare_names_must_be_all_real_or_all_complex(tmp_path):
    with pytest.raises(InputError, match="h_sr or g_sr"):
        load_trace(saved(tmp_path, {"sr": [1, 4], "su": [1j, 2], "ru": [1j, 2]}))


def test_nan_is_placed_as_the_files_own_tool_counts(save):
    h = channels()
    h["h_su"][4, 0, 1] = np.nan
    path = save(h)
    place = r"\[4, 0, 1\]" if path.suffix != ".mat" else r"\(5, 1, 2\)"
    with pytest.raises(InputError, match=f"h_su{place} is .*nan"):
        load_trace(path)


def test_a_newer_format_says_so(save):
    with pytest.raises(InputError, match="version 3, newer"):
        load_trace(save({"ofdma_format_version": 3.0, "something": "else"}))


# Axes


@pytest.mark.parametrize("order", list(itertools.permutations(AXES)), ids=",".join)
def test_a_stated_order_is_followed(save, order):
    h = channels(3, 3, 3)
    assert_holds(load_trace(save(in_order(h, order)), " ".join(order).upper()), h)
    assert_holds(load_trace(save(in_order(h, order) | {"axes": ",".join(order)})), h)


@pytest.mark.parametrize(
    ("sr", "su", "choice"),
    [
        ((5, 3), (5, 3, 2), "block,subcarrier,user"),
        ((5, 3), (2, 5, 3), "user,block,subcarrier"),
        ((3, 5), (5, 2, 3), "block,user,subcarrier"),
        ((3, 5), (1, 3, 5), "user,subcarrier,block"),
        ((5, 3), (5, 3, 3), "block,subcarrier,user"),
        ((5, 3), (5, 5, 3), "user,block,subcarrier"),
        ((5, 5), (5, 2, 5), "subcarrier,user,block"),
        ((5, 5), (5, 5), "subcarrier,block"),
        ((4,), (4, 4), "subcarrier,user"),
    ],
)
def test_an_ambiguous_order_says_how_to_state_it(tmp_path, sr, su, choice):
    path = saved(tmp_path, ones(sr, su))
    with pytest.raises(InputError, match=f"ambiguous.*channel.trace_axes.*--axes.*'{choice}'"):
        load_trace(path)
    assert load_trace(path, choice)


@pytest.mark.parametrize(
    ("sizes", "sr", "su"),
    [
        ((1, 2, 3), (3,), (2, 3)),
        ((1, 2, 3), (1, 3), (2, 3)),
        ((1, 2, 3), (3, 1), (2, 3)),
        ((1, 2, 3), (3,), (1, 2, 3)),
        ((1, 1, 3), (3,), (3,)),
        ((1, 1, 3), (3, 1), (3, 1)),
        ((5, 1, 3), (5, 3), (5, 3)),
        ((5, 2, 3), (5, 1, 3), (5, 2, 3)),
        ((5, 2, 1), (5, 1), (5, 2, 1)),
        ((1, 1, 1), (), ()),
    ],
)
def test_axes_of_length_one_may_come_and_go(save, sizes, sr, su):
    h = channels(*sizes)
    variables = {name: h[name].reshape(sr if name == "h_sr" else su) for name in h}
    if not sr:
        variables = {name: value.item() for name, value in variables.items()}
    assert_holds(load_trace(save(variables)), h)
    assert_holds(load_trace(save(variables), "block,user,subcarrier"), h)


def test_every_format_holds_several_relays(save):
    h = np.random.default_rng(0).normal(size=(3, 5, 4, 2, 3, 2)) @ [1, 1j]
    h = {"h_sr": h[0, :, :, 0], "h_su": h[1, :, 0], "h_ru": h[2]}
    assert_holds(load_trace(save(h)), h)
    turned = {name: h[name].T for name in h} | {"axes": "subcarrier,user,relay,block"}
    assert_holds(load_trace(save(turned)), h)


def test_one_block_may_have_a_column_for_each_user(save):
    h = channels(1, 2, 3)
    assert_holds(load_trace(save({name: h[name][0].T for name in h})), h)


def ones(sr, su):
    return {"g_sr": np.ones(sr), "g_su": np.ones(su), "g_ru": np.ones(su)}


@pytest.mark.parametrize(
    ("su", "axes"), [((3000, 4), "block,user"), ((4, 1000), "user,block"), ((1000,), "block")]
)
def test_a_narrowband_series_is_not_read_as_one_block_in_silence(save, su, axes, recwarn):
    path = save(ones(max(su), su))
    assert load_trace(path, axes).blocks == max(su)
    assert not recwarn
    with pytest.warns(UserWarning, match=f"1 block.*--axes.*'{axes}' for a narrowband series"):
        assert load_trace(path).subcarriers == max(su)


def test_a_series_too_long_for_one_block_points_to_axes(save):
    with pytest.raises(InputError, match="4,096 subcarriers.*--axes.*'block,user' for a narrow"):
        load_trace(save(ones(5000, (5000, 3))))


def test_a_series_with_a_constant_h_sr_is_not_read_as_many_users_in_silence(save):
    with pytest.warns(UserWarning, match="500 users.*give h_sr a row for each block"):
        load_trace(save(ones(64, (500, 64))))


@pytest.mark.parametrize("su", [(4, 2048), (4, 3276), (64, 4), (1200,)])
def test_one_wide_block_gives_no_warning(save, su):
    assert load_trace(save(ones(max(su), su))).subcarriers == max(su)


def test_an_option_may_not_contradict_the_file(tmp_path):
    path = saved(tmp_path, channels() | {"axes": list(AXES)})
    assert load_trace(path, "T,U,K").blocks == 5
    with pytest.raises(InputError, match="states its axes as 'block,user,subcarrier'"):
        load_trace(path, "subcarrier,user,block")


@QUICK
@given(
    st.tuples(st.integers(1, 4), st.integers(1, 4), st.integers(2, 4)),
    st.permutations(AXES),
    st.booleans(),
)
def test_no_order_is_misread_unless_it_has_the_documented_shape(
    tmp_path_factory, sizes, order, squeeze
):
    h = channels(*sizes)
    variables = {n: a.squeeze() if squeeze else a for n, a in in_order(h, order).items()}
    path = saved(tmp_path_factory.getbasetemp(), variables)
    assert_holds(load_trace(path, ",".join(order)), h)
    try:
        trace = load_trace(path)
    except InputError as error:
        assert "ambiguous" in str(error)
        return
    if trace.h_su.shape == sizes:
        assert_holds(trace, h)
    else:  # the one thing that shapes cannot show
        assert trace.h_su.shape == sizes[::-1]
        assert order.index("subcarrier") < order.index("block")


# Files


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("h.npz", b"", "empty"),
        ("h.npz", b"\x80\x04pickle", "np.savez"),
        ("h.npy", b"\x93NUMPY", "np.savez"),
        ("h.mat", b"# Created by Octave", "-v7"),
        ("h.png", b"\x89PNG\r\n\x1a\n\0\0", "not a .npz file"),
    ],
)
def test_a_file_of_another_type(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        load_trace(tmp_path / name)


def test_no_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.npz: No such file"):
        load_trace(tmp_path / "absent.npz")
    with pytest.raises(InputError, match="folder"):
        load_trace(tmp_path)


def test_a_file_cut_short(save):
    path = save(channels())
    whole = path.read_bytes()
    for length in (50, 300, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=f"{path.name}: It is damaged or cut short"):
            load_trace(path)


def test_the_type_code_that_crashes_loadmat(tmp_path):
    path = saved(tmp_path, channels(), "v5.mat")
    path.write_bytes(path.read_bytes().replace(b"h_sr\x09", b"h_sr\x00"))
    with pytest.raises(InputError, match="damaged"):
        load_trace(path)


def headers_only(path, sr, su):
    """A small file whose headers promise arrays of any size."""
    shapes = {"h_sr": sr, "h_su": su, "h_ru": su}
    if path.name == "h.npz":
        with zipfile.ZipFile(path, "w") as archive:
            for name, shape in shapes.items():
                with archive.open(f"{name}.npy", "w") as member:
                    header = {"descr": "<c16", "fortran_order": False, "shape": shape}
                    np.lib.format.write_array_header_1_0(member, header)
    elif path.name == "v5.mat":
        scipy.io.savemat(path, channels(7, 11, 13))
        content = path.read_bytes()
        for old, new in (((7, 11, 13), su), ((7, 13), sr)):
            content = content.replace(*(struct.pack(f"{len(s)}i", *s) for s in (old, new)))
        path.write_bytes(content)
    else:
        with h5py.File(path, "w") as file:
            for name, shape in shapes.items():
                file.create_dataset(name, shape[::-1], "f8").attrs["MATLAB_class"] = b"double"


@pytest.mark.parametrize("name", ["h.npz", "v5.mat", "v73.mat"])
@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ((10**6, 5, 32), "2 GiB once unpacked"),
        ((64, 2, 5000), "4,096 subcarriers.*axes in another order"),
        ((3, 2000, 64), "1,024 users"),
    ],
)
def test_limits_are_checked_before_memory_is_taken(tmp_path, name, sizes, message):
    headers_only(tmp_path / name, sizes[::2], sizes)

    def refuse():
        with pytest.raises(InputError, match=message):
            load_trace(tmp_path / name)

    assert peak_bytes(refuse) < 2**20


def test_a_struct_gets_a_hint(tmp_path):
    with pytest.raises(InputError, match=r"it has 'data'.*-struct"):
        load_trace(saved(tmp_path, {"data": channels()}, "v7.mat"))


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_hdf5_never_reaches_into_another_file(tmp_path, way):
    h = channels()
    other = saved(tmp_path, {"h_sr": h.pop("h_sr")}, "v73.mat").rename(tmp_path / "other.mat")
    path = saved(tmp_path, h, "v73.mat")
    with h5py.File(path, "r+") as file:
        if way == "link":
            file["h_sr"] = h5py.ExternalLink(str(other), "h_sr")
        elif way == "storage":
            file.create_dataset("h_sr", (3, 5), "u1", external=str(other))
        else:
            layout = h5py.VirtualLayout((3, 5), "f8")
            layout[:] = h5py.VirtualSource(str(other), "h_sr", (3, 5))
            file.create_virtual_dataset("h_sr", layout)
    with pytest.raises(InputError, match=r"h_sr (is a link|keeps its values in another file)"):
        load_trace(path)


def test_hdf5_with_a_damaged_number_type_is_not_read(tmp_path):
    path = saved(tmp_path, channels(), "v73.mat")
    bias = b"\x34\x0b\x00\x34\xff\x03"  # how HDF5 describes a double, ending in its exponent bias
    path.write_bytes(path.read_bytes().replace(bias, bias[:-1] + b"\x30", 1))
    with pytest.raises(InputError, match="h_sr holds values of type"):
        load_trace(path)


@pytest.mark.parametrize("text", [str, np.bytes_, lambda axes: axes.split(",")])
@pytest.mark.parametrize("holder", ["/", "lab/run", "lab/run/h_su", None])
def test_plain_hdf5_in_a_group_with_its_axes_stated(tmp_path, holder, text):
    h, axes = channels(3, 3, 3), text("subcarrier,block,user")
    with h5py.File(tmp_path / "h.h5", "w") as file:
        group = file.create_group("lab/run")
        group.update(in_order(h, ("subcarrier", "block", "user")))
        group["h_sr"].attrs["axes"] = "subcarrier,block"
        group["loop"], file["SU"] = file, 1
        (file[holder].attrs if holder else group)["axes"] = axes
    assert_holds(load_trace(tmp_path / "h.h5"), h)


@pytest.mark.parametrize("fields", ["r,i", "re,im", "real,imag", None])
def test_plain_hdf5_with_complex_numbers_in_two_parts(tmp_path, fields):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        for name, h in channels().items():
            if fields:
                file[name] = np.rec.fromarrays([h.real, h.imag], names=fields)
            else:
                file[f"{name}/real"], file[f"{name}/imag"] = h.real, h.imag
    assert_holds(load_trace(tmp_path / "h.h5"), channels())


def test_plain_hdf5_that_leaves_a_doubt(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["train/h_su"] = file["test/h_su"] = channels()["h_su"]
    with pytest.raises(InputError, match="/test and /train both hold channels"):
        load_trace(tmp_path / "h.h5")
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("h_su", (5, 2, 3), complex)
    with pytest.raises(InputError, match="never written"):
        load_trace(tmp_path / "h.h5")


def test_hdf5_text_whose_damage_would_hang_the_library(tmp_path):
    path = saved(tmp_path, channels() | {"axes": ",".join(AXES)}, "plain.h5")
    content = bytearray(path.read_bytes())
    first_object = content.index(b"GCOL") + 16
    content[first_object : first_object + 16] = bytes(16)
    path.write_bytes(content)
    assert "impossible length" in in_subprocess("solve", path, "--power-db", 10).err


def test_without_h5py_the_extra_is_named(tmp_path, monkeypatch):
    path = saved(tmp_path, channels(), "v73.mat")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"ofdma-sim\[mat\]"):
        load_trace(path)


MATLABS_OWN = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"


@pytest.mark.skipif(not MATLABS_OWN.is_dir(), reason="this SciPy ships without its test files")
def test_files_that_matlab_itself_wrote():
    for kind in ("3dmatrix", "complex", "minus", "string"):
        for release in ("6.1_SOL2", "6.5.1_GLNX86", "7.4_GLNX86"):  # big-endian, plain, packed
            path = MATLABS_OWN / f"test{kind}_{release}.mat"
            variables = mat5_variables(io.BytesIO(path.read_bytes()))
            expected = scipy.io.loadmat(path)[f"test{kind}"]
            assert np.array_equal(variables[f"test{kind}"].read(), expected)
    file = io.BytesIO((MATLABS_OWN / "testhdf5_7.4_GLNX86.mat").read_bytes())
    with hdf5_variables(file, matlab_header=True) as (variables, _):
        np.testing.assert_allclose(variables["testdouble"].read(), [np.arange(9) * np.pi / 4])
