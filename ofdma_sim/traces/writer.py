"""Channel files written block by block."""

import csv
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Self
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from ..model.links import KINDS, link_rows
from ..support.atomic import atomic_file
from ..support.errors import InputError
from ..support.limits import MAX_TRACE_BYTES
from .format import AXES, AXES_NAME, VERSION, VERSION_NAME, axes_for, check_size

_CHUNK_BYTES = 2**20
_MAX_CSV_ROW_BYTES = 172  # the indices, six floats of up to 24 characters, and the version


class TraceWriter:
    """Collects blocks on disk, and on leaving its `with` writes them to `path`, replacing it.

    The file is written even when an exception passes through, unless no block was appended.
    Given `blocks`, the number to come, it refuses at once a file too large to be read back.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        users: int,
        subcarriers: int,
        blocks: int = 1,
        relays: int = 1,
    ) -> None:
        self._path = Path(path).expanduser()
        self._rows = link_rows(users, subcarriers, relays)
        self._axes, self._version = axes_for(relays > 1), VERSION if relays > 1 else 1
        self._notes = {AXES_NAME: ",".join(self._axes), VERSION_NAME: self._version}
        self._block_bytes = 16 * self._rows.size
        writers = {".npz": self._write_npz, ".mat": self._write_mat, ".csv": self._write_csv}
        suffix = self._path.suffix.lower()
        if suffix not in writers:
            raise self._refusal("A channel file's name ends in .npz, .mat or .csv.")
        self._write = writers[suffix]
        try:
            check_size(blocks, relays, users, subcarriers)
        except InputError as error:
            raise self._refusal(str(error)) from None
        csv_rows = blocks * relays * users * subcarriers
        if suffix == ".csv" and csv_rows * _MAX_CSV_ROW_BYTES > MAX_TRACE_BYTES:
            raise self._refusal(f"As CSV it may pass {MAX_TRACE_BYTES / 2**30:g} GiB. Use .npz.")
        try:
            if self._path.exists() and not self._path.is_file():
                raise self._refusal("It is a folder or a device. Give the name of a file.")
            # Beside the target: that proves the folder writable, and /tmp may be held in memory.
            self._spool = tempfile.TemporaryFile(dir=self._path.parent)  # noqa: SIM115
        except OSError as error:
            raise self._refusal(f"{error.strerror}: {self._path.parent}") from None

    def append(self, links: np.ndarray) -> None:
        """Add blocks [n, links, K], laid out as `LinkRows` says."""
        if links.shape[1:] != self._rows.shape:
            raise ValueError(f"Blocks of shape {self._rows.shape} expected, not {links.shape[1:]}")
        try:
            self._spool.write(np.ascontiguousarray(links, np.complex128).data)
        except OSError as error:
            raise self._refusal(f"{error.strerror}.") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            with self._spool:
                # From the spool's length: a counter could be left behind by Ctrl-C.
                blocks = self._spool.tell() // self._block_bytes
                if blocks:
                    with atomic_file(self._path) as temporary:
                        self._write(temporary, blocks)
        except OSError as error:
            raise self._refusal(f"{error.strerror}.") from None

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"Cannot write {self._path}. {reason}")

    def _chunks(self, blocks: int, step: int = 0) -> Iterator[np.ndarray]:
        step = step or max(1, _CHUNK_BYTES // self._block_bytes)
        self._spool.seek(0)
        for start in range(0, blocks, step):
            data = self._spool.read(min(step, blocks - start) * self._block_bytes)
            yield np.frombuffer(data, np.complex128).reshape(-1, *self._rows.shape)

    def _write_npz(self, path: Path, blocks: int) -> None:
        with ZipFile(path, "w") as archive:
            for link, h in zip(KINDS, self._rows.split(np.empty(self._rows.shape)), strict=True):
                rows, shape = self._rows.where(link), (blocks, *h.shape)
                header = {"descr": np.dtype(complex).str, "fortran_order": False, "shape": shape}
                with archive.open(f"h_{link}.npy", "w", force_zip64=True) as member:
                    npy.write_array_header_1_0(member, header)
                    for chunk in self._chunks(blocks):
                        member.write(chunk[:, rows].tobytes())
            for name, note in self._notes.items():
                with archive.open(f"{name}.npy", "w") as member:
                    npy.write_array(member, np.array(note))

    def _write_mat(self, path: Path, blocks: int) -> None:
        from scipy.io import savemat

        (links,) = self._chunks(blocks, step=blocks)
        arrays = {f"h_{link}": h for link, h in zip(KINDS, self._rows.split(links), strict=True)}
        # The notes come first, so that a file cut short cannot lose only them.
        savemat(path, self._notes | arrays, appendmat=False)

    def _write_csv(self, path: Path, blocks: int) -> None:
        with path.open("w", newline="", encoding="utf-8") as file:
            table = csv.writer(file, lineterminator="\n")
            parts = [f"h_{link}_{part}" for link in KINDS for part in ("re", "im")]
            table.writerow([*self._axes, *parts, VERSION_NAME])
            start = 0
            for chunk in self._chunks(blocks):
                sr, su, ru = self._rows.by_relay(chunk)
                index = dict(zip(AXES, np.indices(ru.shape), strict=True))
                index["block"] += start
                indices = (index[axis] for axis in self._axes)
                links = sr[:, :, None], su[:, None], ru
                values = (part for h in links for part in (h.real, h.imag))
                columns = np.broadcast_arrays(*indices, *values, self._version)
                table.writerows(zip(*(column.ravel().tolist() for column in columns), strict=True))
                start += len(chunk)
