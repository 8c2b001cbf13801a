"""Loading a file of any format, which its content tells."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import BinaryIO, TypeVar

from ..support.errors import InputError, errors_about, warn
from .arrays import Variable, trace_from
from .axes import parse_axes
from .csv_file import read_csv
from .hdf5 import hdf5_variables
from .mat5 import mat5_variables
from .npz import npz_variables
from .trace import Trace

Content = TypeVar("Content")
FromArrays = Callable[[Mapping[str, Variable], bool], Content]
"""Takes the variables of a file, and whether MATLAB wrote them."""

_FORMATS = "The formats are .npz, .mat (v5 to v7.3), HDF5 and CSV."
_HDF5 = b"\x89HDF\r\n\x1a\n"
_WRONG_CONTENT = {
    ".npz": "It is not a NumPy .npz archive. Write it with np.savez.",
    ".npy": "A .npy file holds one array. Give it a name with np.savez(file, name=...).",
    ".mat": "It is not a MATLAB file of v5 or later. Save it with the option -v7.",
    **dict.fromkeys((".h5", ".hdf5"), "It is not an HDF5 file. Write it with h5py."),
}


def load_trace(path: str | os.PathLike[str], axes: str | None = None) -> Trace:
    """Read channels from a .npz, .mat (v5 to v7.3), HDF5 or CSV file.

    Names say what the values are: complex `h_sr`, `h_su` and `h_ru`, linear power gains `g_sr`,
    ..., or gains in dB `g_sr_db`, .... `axes` gives the order of `h_su`'s axes, such as
    "subcarrier,user,block". It is needed where that is not "block,user,subcarrier", or where two
    axes are equally long. With several relays it gives those of `h_ru`, by default
    "block,relay,user,subcarrier". A CSV file has no use for it. A file with only `h_su` is read
    with no relay, and a warning.
    """
    warnings: list[str] = []
    with errors_about(path):
        order = None if axes is None else parse_axes(axes)
        trace = read_file(
            Path(path).expanduser(),
            lambda variables, matlab: trace_from(variables, order, warnings, matlab),
            lambda file: read_csv(file, warnings),
        )
    if warnings:
        warn(f"{path}: {' '.join(warnings)}")
    return trace


def read_file(
    path: Path, from_arrays: FromArrays[Content], from_csv: Callable[[BinaryIO], Content]
) -> Content:
    """What one of the two makes of the file. Every failure is an `InputError`."""
    try:
        if path.exists() and not path.is_file():  # opening a pipe would wait for ever
            raise InputError(f"It is a folder or a device, not a file. {_FORMATS}")
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{error.strerror}.") from None
    with file:
        try:
            return _read(file, path.suffix.lower(), from_arrays, from_csv)
        except InputError:
            raise
        except MemoryError:
            raise InputError("There is not enough memory to read it.") from None
        except Exception as error:  # zipfile, zlib, NumPy and h5py raise a dozen kinds on bad bytes
            raise InputError(f"It is damaged or cut short ({error}).") from error


def _read(
    file: BinaryIO,
    suffix: str,
    from_arrays: FromArrays[Content],
    from_csv: Callable[[BinaryIO], Content],
) -> Content:
    head = file.read(520)
    file.seek(0)
    if not head:
        raise InputError("It is empty.")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return from_arrays(npz_variables(file), False)
    if _HDF5 in (head[:8], head[512:]):
        with hdf5_variables(file, head.startswith(b"MATLAB")) as (variables, matlab):
            return from_arrays(variables, matlab)
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return from_arrays(mat5_variables(file), True)
    if suffix == ".mat" and head.startswith(b"MATLAB"):
        raise ValueError("its header is incomplete")
    if suffix in _WRONG_CONTENT:
        raise InputError(_WRONG_CONTENT[suffix])
    return from_csv(file)
