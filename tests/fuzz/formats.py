"""For each format: a sound file, how to damage it, and what a right reading of the result is."""

import io
import json
import re
import shutil
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import h5py
import mutations
import numpy as np
import scipy.io

import ofdma_envs
from ofdma_sim import Trace, load_trace
from ofdma_sim.traces.arrivals import load_arrivals
from ofdma_sim.traces.trace import channels_of

NAMES = ("h_sr", "h_su", "h_ru")
AXES = "block,user,subcarrier"
H = np.random.default_rng(0).normal(size=(3, 4, 2, 3, 2)).round(2) @ [1, 1j]
TRACE = Trace(H[0, :, 0], H[1], H[2])
ARRAYS = {name: getattr(TRACE, name) for name in NAMES}
POLICY = Path(__file__).parents[1] / "envs" / "fixtures" / "version-1-shared.npz"
load_policy = ofdma_envs.load_policy  # imported here, and not by each child under its cap


class Format(NamedTuple):
    suffix: str
    write: Callable
    mutate: Callable
    is_right: Callable
    load: Callable = load_trace
    own_faults: tuple = (MemoryError, RuntimeWarning)


def save(path):
    TRACE.save(path, overwrite=True)


def save_compressed(path):
    np.savez_compressed(path, **ARRAYS)


def save_hdf5(path):
    with h5py.File(path, "w") as file:
        group = file.create_group("run")
        group.attrs["axes"] = AXES
        for name, h in ARRAYS.items():
            group.create_dataset(name, data=h, compression="gzip" if name == "h_ru" else None)


def save_mat73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, h in ARRAYS.items():
            file[name] = np.rec.fromarrays([h.T.real, h.T.imag], names="real,imag")
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def holds(trace, arrays):
    """A link that the file no longer names must be zero."""
    return all(
        np.array_equal(np.squeeze(getattr(trace, name)), np.squeeze(arrays[name]))
        if name in arrays
        else not getattr(trace, name).any()
        for name in NAMES
    )


def as_written(trace, path):
    """For a format with checksums. Damage to an archive's directory can hide the relay's links."""
    return trace == TRACE or holds(trace, {"h_su": TRACE.h_su})


def as_read_by(read):
    """Where nothing shows the damage, another program must find the same values."""

    def is_right(trace, path):
        try:
            return trace == TRACE or holds(trace, read(path))
        except Exception:  # it stumbled over damage elsewhere; only values that were hit may differ
            changed = channels_of(trace) != channels_of(TRACE)
            return changed.sum() <= mutations.MAX_EDITS

    return is_right


def by_link(names, read):
    """Case and punctuation in a name do not count, so damage to them is harmless."""
    links = {name: re.sub(r"[\W_]|h", "", name.lower()) for name in names}
    return {f"h_{link}": read(name) for name, link in links.items() if f"h_{link}" in NAMES}


def with_numpy(path):
    with np.load(path) as archive:
        return by_link(archive, archive.get)


def with_h5py(path):
    with h5py.File(path) as file:
        if path.suffix == ".h5":
            (group,) = file.values()
            return by_link(group, lambda name: group[name][()])
        return by_link(file, lambda name: (file[name]["real"] + 1j * file[name]["imag"]).T)


def with_scipy(path):
    names = [name for name, *_ in scipy.io.whosmat(path)]
    return by_link(names, lambda name: scipy.io.loadmat(path, variable_names=[name])[name])


def as_in_csv(trace, path):
    """Each line that is plainly a row is in the trace, and at most one cell is not so covered."""
    rows = []
    for line in path.read_bytes().splitlines():
        try:
            numbers = [float(cell.strip(b'" ')) for cell in line.split(b",")[:9]]
        except ValueError:
            continue
        rows += [numbers] * (len(numbers) == 9)
    table = np.array(rows)
    t, u, k = (np.unique(column, return_inverse=True)[1] for column in table[:, :3].T)
    found = np.stack([trace.h_sr[t, k], trace.h_su[t, u, k], trace.h_ru[t, u, k]], axis=1)
    expected = table[:, 3::2] + 1j * table[:, 4::2]
    return trace == TRACE or (np.array_equal(found, expected) and len(rows) >= trace.h_su.size - 1)


def save_arrivals(path):
    path.write_text(
        "time_ms,bits,user\n" + "".join(f"{n % 7}.5,{n + 8},{n % 3}\n" for n in range(20))
    )


def arrivals_as_in_csv(arrivals, path):
    """Each line that is plainly a row is a packet, and the damage has made few others."""
    plain = re.findall(r"^(\d+\.5),(\d+),\d+$", path.read_text(errors="replace"), re.MULTILINE)
    rows = Counter((float(ms), float(bits)) for ms, bits in plain)
    found = Counter(zip(arrivals.times_ms, arrivals.bits, strict=True))
    return rows <= found and (not rows or (found - rows).total() <= mutations.MAX_EDITS)


def copy_policy(path):
    shutil.copyfile(POLICY, path)


def policy_json(data, rng):
    with np.load(io.BytesIO(data)) as archive:
        arrays = dict(archive)
    arrays["header"] = np.frombuffer(mutations.text(arrays["header"].tobytes(), rng), np.uint8)
    np.savez(packed := io.BytesIO(), **arrays)
    return packed.getvalue()


def policy_as_stored(policy, path):
    with np.load(path) as archive:
        header = json.loads(archive["header"].tobytes())
        same = [np.array_equal(archive[name], array) for name, array in policy.weights.items()]
        return all(same) and header.items() <= policy.header.model_dump(mode="json").items()


FORMATS = {
    "csv": Format(".csv", save, mutations.text, as_in_csv, own_faults=(Exception,)),
    "npz": Format(".npz", save_compressed, mutations.binary, as_written),
    "npz-header": Format(".npz", save, mutations.npz_header, as_read_by(with_numpy)),
    "mat5": Format(".mat", save, mutations.binary, as_read_by(with_scipy)),
    "mat7": Format(".mat", save, mutations.mat_compressed, as_read_by(with_scipy)),
    "mat73": Format(".mat", save_mat73, mutations.in_place, as_read_by(with_h5py)),
    "hdf5": Format(".h5", save_hdf5, mutations.in_place, as_read_by(with_h5py)),
    "arrivals": Format(
        ".csv", save_arrivals, mutations.text, arrivals_as_in_csv, load_arrivals, (Exception,)
    ),
    "policy": Format(".npz", copy_policy, mutations.binary, policy_as_stored, load_policy),
    "policy-header": Format(
        ".npz", copy_policy, mutations.npz_header, policy_as_stored, load_policy
    ),
    "policy-json": Format(".npz", copy_policy, policy_json, policy_as_stored, load_policy),
}
