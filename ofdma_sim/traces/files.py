"""Loading a channel file of any format."""

import os
from pathlib import Path
from typing import BinaryIO

from ..support.errors import InputError, errors_about
from .arrays import trace_from
from .axes import Order, parse_axes
from .csv_file import read_csv
from .mat5 import mat5_variables
from .mat73 import mat73_variables
from .npz import npz_variables
from .trace import Trace

_FORMATS = "Channels are read from .npz, .mat (v5 to v7.3) and CSV files."
_HDF5 = b"\x89HDF\r\n\x1a\n"
_WRONG_CONTENT = {
    ".npz": "It is not a NumPy .npz archive. Write it with np.savez.",
    ".npy": "A .npy file holds one array. Write all three with np.savez(file, h_sr=..., ...).",
    ".mat": "It is not a MATLAB file of v5 or later. Save it with the option -v7.",
}


def load_trace(path: str | os.PathLike[str], axes: str | None = None) -> Trace:
    """Read channels from a .npz, .mat (v5 to v7.3) or CSV file.

    Names say what the values are: complex `h_sr`, `h_su` and `h_ru`, linear power gains `g_sr`,
    ..., or gains in dB `g_sr_db`, .... `axes` gives the order of `h_su`'s axes, such as
    "subcarrier,user,block". It is needed where that is not "block,user,subcarrier", or where two
    axes are equally long. A CSV file has no use for it.
    """
    with errors_about(path):
        return _load(Path(path).expanduser(), None if axes is None else parse_axes(axes))


def _load(path: Path, axes: Order | None) -> Trace:
    try:
        if path.exists() and not path.is_file():  # opening a pipe would wait for ever
            raise InputError(f"It is a folder or a device, not a file. {_FORMATS}")
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{error.strerror}.") from None
    with file:
        try:
            return _read(file, path.suffix.lower(), axes)
        except InputError:
            raise
        except MemoryError:
            raise InputError("There is not enough memory to read it.") from None
        except Exception as error:  # zipfile, zlib, NumPy and h5py raise a dozen kinds on bad bytes
            raise InputError(f"It is damaged or cut short ({error}).") from error


def _read(file: BinaryIO, suffix: str, axes: Order | None) -> Trace:
    head = file.read(520)
    file.seek(0)
    if not head:
        raise InputError("It is empty.")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return trace_from(npz_variables(file), axes, matlab=False)
    if _HDF5 in (head[:8], head[512:]):
        with mat73_variables(file, has_header=head.startswith(b"MATLAB")) as variables:
            return trace_from(variables, axes, matlab=True)
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return trace_from(mat5_variables(file), axes, matlab=True)
    if suffix == ".mat" and head.startswith(b"MATLAB"):
        raise ValueError("its header is incomplete")
    if suffix in _WRONG_CONTENT:
        raise InputError(_WRONG_CONTENT[suffix])
    return read_csv(file)
