"""The variables of a MATLAB v7.3 file, which is HDF5 with every array's axes reversed."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from .._errors import InputError
from .._limits import MAX_TRACE_BYTES
from ._trace_arrays import Variable, unreadable
from ._trace_mat5 import text_of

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
        variables = {}
        from_matlab = has_header
        for name in root:
            # Any other kind of link may lead to another file, so it is not followed.
            if not isinstance(root.get(name, getlink=True), h5py.HardLink):
                variables[name] = Variable((), partial(_refuse, f"{name} is a link"))
            elif isinstance(item := root[name], h5py.Dataset):
                from_matlab |= "MATLAB_class" in item.attrs
                shape = (0, 0) if "MATLAB_empty" in item.attrs else (item.shape or ())[::-1]
                variables[name] = Variable(shape, partial(_read, name, item))
            else:
                variables[name] = Variable((), partial(_refuse, f"{name} is a struct or sparse"))
        if not from_matlab:
            raise InputError("It is HDF5, but not a MATLAB file. Write the arrays with np.savez.")
        yield variables


def _refuse(what: str) -> np.ndarray:
    raise unreadable(what)


def _read(name: str, dataset: "h5py.Dataset") -> np.ndarray:
    if dataset.external or dataset.is_virtual:
        raise unreadable(f"{name} keeps its values in another file")
    kind = np.asarray(dataset.attrs.get("MATLAB_class", "double")).astype(str).item()
    if not kind.startswith((*_NUMBER_CLASSES, "char")):
        raise unreadable(f"{name} is of the MATLAB class {kind}")
    dtype = dataset.dtype
    parts = [dtype["real"], dtype["imag"]] if dtype.names == ("real", "imag") else [dtype]
    if any(part.kind not in "iufc" for part in parts) or dtype.itemsize > 32:
        raise unreadable(f"{name} holds values of type {dtype}")
    if math.prod(dataset.chunks or ()) * dtype.itemsize > MAX_TRACE_BYTES:
        raise ValueError(f"{name} is stored in chunks larger than any trace")
    stored = np.asarray(dataset[()]).T
    if dtype.names:
        values = stored["real"].astype(np.complex128)
        values.imag = stored["imag"]
        return values
    return text_of(stored) if kind == "char" else stored
