"""The variables of an HDF5 file: a plain one, or MATLAB's v7.3, which reverses every array."""

import io
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from ..support.errors import InputError
from ..support.limits import MAX_TRACE_BYTES
from .arrays import Variable, unreadable
from .format import AXES_NAME, VERSION_NAME, complex_of
from .mat5 import text_of
from .names import link_of

if TYPE_CHECKING:
    import h5py

_MATLAB_CLASSES = ("double", "single", "int", "uint", "char")
_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"))  # h5py itself converts ("r", "i")
_MAX_TEXT_BYTES = 4096  # room for `axes`
_HEAP_MARK = b"GCOL\x01"
_HEADER = struct.Struct("<H6xQ")  # of an object, its number and size; the heap's own is as long


@contextmanager
def hdf5_variables(
    file: BinaryIO, matlab_header: bool
) -> Iterator[tuple[dict[str, Variable], bool]]:
    """The arrays, which can be read until the `with` ends, and whether MATLAB wrote them."""
    try:
        import h5py
    except ImportError:
        raise InputError(
            "An HDF5 or MATLAB v7.3 file needs h5py. Install it with pip install 'ofdma-sim[mat]', "
            "or save the file with np.savez or MATLAB's option -v7."
        ) from None
    with h5py.File(_HeapCheckedFile(file), "r") as root:
        datasets = _datasets(root)
        matlab = matlab_header or any("MATLAB_class" in own.attrs for own in datasets.values())
        group = root if matlab else root[_channel_group(datasets)]
        variables = {name: unreadable(f"{name} is a link or a group") for name in group}
        if matlab:
            variables |= {n: _matlab_array(n, datasets[n]) for n in variables if n in datasets}
        else:
            within = _datasets(group)
            direct = [dataset for name, dataset in within.items() if link_of(name) == "su"]
            for name in within:
                variables.pop(name.partition("/")[0], None)  # a group that holds parts of a name
            variables |= _attributes([root, group, *direct])
            variables |= {name: _array(name, dataset) for name, dataset in within.items()}
        yield variables, matlab


def _datasets(group: "h5py.Group") -> dict[str, "h5py.Dataset"]:
    """All below `group`. Links by name may lead to another file, and are not followed."""
    import h5py

    found = {}

    def collect(name: str, link: object) -> None:
        if isinstance(link, h5py.HardLink) and isinstance(item := group[name], h5py.Dataset):
            found[name] = item

    group.visititems_links(collect)
    return found


def _channel_group(datasets: dict[str, "h5py.Dataset"]) -> str:
    """The outermost group that holds h_su. A name may span groups, as "h_su/real" does."""
    by_depth: dict[int, set[str]] = {}
    for name, dataset in datasets.items():
        path = PurePosixPath("/", name)
        for group in path.parents:
            if link_of(str(path.relative_to(group))) == "su" and dataset.shape:
                by_depth.setdefault(len(group.parts), set()).add(str(group))
    first, *others = sorted(by_depth[min(by_depth)]) if by_depth else ["/"]
    if others:
        raise InputError(
            f"The groups {first} and {others[0]} both hold channels. "
            "Read one with h5py, and pass its arrays to Trace."
        )
    return first


def _attributes(holders: list["h5py.HLObject"]) -> dict[str, Variable]:
    """The notes that may be stored as attributes. Those of a later holder take precedence."""

    def variable(holder: "h5py.HLObject", name: str) -> Variable:
        header = holder.attrs.get_id(name)
        if not (_is_text(header.dtype) or _is_number(header.dtype)):
            return unreadable(f"{name} holds values of type {header.dtype}")
        return Variable(header.shape or (), lambda: _decoded(holder.attrs[name]))

    return {
        name: variable(holder, name)
        for holder in holders
        for name in holder.attrs
        if name.casefold() in (AXES_NAME, VERSION_NAME)
    }


def _is_text(dtype: np.dtype) -> bool:
    import h5py

    return h5py.check_string_dtype(dtype) is not None and dtype.itemsize <= _MAX_TEXT_BYTES


def _is_number(dtype: np.dtype) -> bool:
    """Damage can yield a type whose fields overlap, and h5py overruns its buffer reading that."""
    if dtype.names in _COMPLEX_FIELDS:
        part = dtype[0]
        return _is_number(part) and dtype == np.dtype([(name, part) for name in dtype.names])
    return dtype.kind in "iufc" and dtype.char not in "gG"  # long doubles differ between machines


def _decoded(stored: object) -> np.ndarray:
    values = np.asarray(stored)
    if values.dtype.names:
        return complex_of(*(values[name] for name in values.dtype.names))
    return values.astype(str) if values.dtype.kind in "OS" else values


def _array(name: str, dataset: "h5py.Dataset") -> Variable:
    if dataset.external or dataset.is_virtual:
        return unreadable(f"{name} keeps its values in another file")
    dtype = dataset.dtype
    if not (_is_number(dtype) or (_is_text(dtype) and name.casefold() == AXES_NAME)):
        return unreadable(f"{name} holds values of type {dtype}")
    if math.prod(dataset.chunks or ()) * dtype.itemsize > MAX_TRACE_BYTES:
        return unreadable(f"{name} is stored in chunks larger than any trace")

    def read() -> np.ndarray:
        if not dataset.id.get_storage_size():  # HDF5 would give zeros
            raise InputError(f"{name} was created, but its values were never written.")
        return _decoded(dataset[()])

    return Variable((0,) if dataset.shape is None else dataset.shape, read)


def _matlab_array(name: str, dataset: "h5py.Dataset") -> Variable:
    kind = ""
    if "MATLAB_class" in dataset.attrs and _is_text(dataset.attrs.get_id("MATLAB_class").dtype):
        kind = _decoded(dataset.attrs["MATLAB_class"]).item()
    if kind and not kind.startswith(_MATLAB_CLASSES):
        return unreadable(f"{name} is of the MATLAB class {kind}")
    stored = _array(name, dataset)

    def read() -> np.ndarray:
        return text_of(stored.read().T) if kind == "char" else stored.read().T

    shape = (0, 0) if "MATLAB_empty" in dataset.attrs else stored.shape[::-1]
    return stored._replace(shape=shape, read=read)


class _HeapCheckedFile(io.RawIOBase):
    """A file to hand to h5py, guarded against damage that makes the HDF5 library loop for ever.

    Strings of variable length lie in heaps. The library steps through a heap by the sizes of its
    objects, and never ends if a step is zero. So each heap is checked as the library reads it.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        start = self._file.tell()
        if self._file.read(len(_HEAP_MARK)) == _HEAP_MARK:
            self._check_heap(start)
        self._file.seek(start)
        return self._file.readinto(buffer)  # type: ignore[attr-defined]

    def _check_heap(self, start: int) -> None:
        end = start + self._header_at(start)[1]
        position = start + _HEADER.size
        while position + _HEADER.size <= end:
            number, size = self._header_at(position)
            # Object 0 is the free space, whose size includes its header.
            step = _HEADER.size + size + -size % 8 if number else size
            if not _HEADER.size <= step <= end - position:
                raise ValueError(f"the text at byte {position} has an impossible length")
            position += step

    def _header_at(self, position: int) -> tuple[int, ...]:
        self._file.seek(position)
        return _HEADER.unpack(self._file.read(_HEADER.size))
