"""The variables of a NumPy .npz file."""

import math
from typing import BinaryIO
from zipfile import ZipFile, ZipInfo

import numpy as np
from numpy.lib import format as npy

from ..support.errors import InputError
from .arrays import Variable, unreadable

_MAX_TEXT_BYTES = 4096  # room for `axes`


def npz_variables(file: BinaryIO) -> dict[str, Variable]:
    """Lists the arrays from their headers, which `np.load` does not offer."""
    archive = ZipFile(file)
    if "xl/workbook.xml" in archive.namelist():
        raise InputError("It is an Excel workbook. Save the sheet as CSV.")
    return {
        member.filename.removesuffix(".npy"): _variable(archive, member)
        for member in archive.infolist()
        if member.filename.endswith(".npy")
    }


def _variable(archive: ZipFile, member: ZipInfo) -> Variable:
    with archive.open(member) as stream:
        if npy.read_magic(stream) == (1, 0):
            shape, _, dtype = npy.read_array_header_1_0(stream)
        else:
            shape, _, dtype = npy.read_array_header_2_0(stream)
        size = stream.tell() + math.prod(shape) * dtype.itemsize
    name = member.filename.removesuffix(".npy")
    if dtype.hasobject:
        return unreadable(f"{name} holds pickled Python objects, which are never loaded")
    if dtype.kind not in "iufc" and (dtype.kind not in "SU" or size > _MAX_TEXT_BYTES):
        return unreadable(f"{name} holds values of type {dtype}")

    def read() -> np.ndarray:
        if size != member.file_size:  # the checksum is tested only by reading to the end
            raise ValueError(f"{name} is not as long as its header says")
        with archive.open(member) as stream:
            return npy.read_array(stream, allow_pickle=False)

    return Variable(shape, read)
