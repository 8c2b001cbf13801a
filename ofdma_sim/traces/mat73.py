"""The variables of a MATLAB v7.3 file, which is HDF5 with every array's axes reversed."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from ..support.errors import InputError
from ..support.limits import MAX_TRACE_BYTES
from .arrays import Variable, unreadable
from .format import complex_of
from .mat5 import text_of

if TYPE_CHECKING:
    import h5py

_NUMBER_CLASSES = ("double", "single", "int", "uint")


@contextmanager
def mat73_variables(file: BinaryIO, has_header: bool) -> Iterator[dict[str, Variable]]:
    """Lists the arrays from their headers. They can be read until the `with` ends."""
    try:
        import h5py
    except ImportError:
        raise InputError(
            "A MATLAB v7.3 file needs h5py. Install it with pip install 'ofdma-sim[mat]', "
            "or save the file with the option -v7."
        ) from None
    with h5py.File(file, "r") as root:
        # Any other kind of link may lead to another file, so it is not followed.
        own = [name for name in root if isinstance(root.get(name, getlink=True), h5py.HardLink)]
        arrays = {name: item for name in own if isinstance(item := root[name], h5py.Dataset)}
        if not has_header and not any("MATLAB_class" in array.attrs for array in arrays.values()):
            raise InputError("It is HDF5, but not a MATLAB file. Write the arrays with np.savez.")
        yield {
            name: _variable(name, arrays[name])
            if name in arrays
            else unreadable(f"{name} is a link, a struct or a sparse array")
            for name in root
        }


def _is_plain(dtype: np.dtype) -> bool:
    """Damage can yield a type whose fields overlap, and h5py overruns its buffer reading that."""
    if dtype.names == ("real", "imag"):
        part = dtype["real"]
        return _is_plain(part) and dtype == np.dtype([("real", part), ("imag", part)])
    return dtype.kind in "iufc" and dtype.char not in "gG"  # MATLAB has no long double


def _variable(name: str, dataset: "h5py.Dataset") -> Variable:
    if dataset.external or dataset.is_virtual:
        return unreadable(f"{name} keeps its values in another file")
    kind = np.asarray(dataset.attrs.get("MATLAB_class", "double")).astype(str).item()
    if not kind.startswith((*_NUMBER_CLASSES, "char")):
        return unreadable(f"{name} is of the MATLAB class {kind}")
    dtype = dataset.dtype
    if not _is_plain(dtype):
        return unreadable(f"{name} holds values of type {dtype}")
    if math.prod(dataset.chunks or ()) * dtype.itemsize > MAX_TRACE_BYTES:
        return unreadable(f"{name} is stored in chunks larger than any trace")

    def read() -> np.ndarray:
        stored = np.asarray(dataset[()]).T
        if dtype.names:
            return complex_of(stored["real"], stored["imag"])
        return text_of(stored) if kind == "char" else stored

    empty = "MATLAB_empty" in dataset.attrs or dataset.shape is None
    return Variable((0, 0) if empty else dataset.shape[::-1], read)
