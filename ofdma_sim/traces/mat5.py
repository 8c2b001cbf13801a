"""The variables of a MATLAB file of v5 to v7.

`scipy.io.loadmat` trusts the type codes and lengths in a file, and one damaged byte can crash the
interpreter. Plain arrays need little of the format, so they are read here.

After a 128-byte header the file is a row of elements: a type code, a length and the data. A
variable is a matrix element, perhaps inside a compressed one. It holds further elements: flags,
shape, name, real part and imaginary part.
"""

import math
import os
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from .arrays import Variable, unreadable
from .format import complex_of

_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBERS |= {12: "i8", 13: "u8", 16: "u1", 17: "u2", 18: "u4"}  # the last three are characters
_CHAR_CLASS, _OBJECT_CLASS, _NUMBER_CLASSES = 4, 17, range(6, 16)
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_HEAD_BYTES = 4096  # room for flags, shape and name


def mat5_variables(file: BinaryIO) -> dict[str, Variable]:
    """Lists the arrays from their headers."""
    endian = "<" if file.read(128).endswith(b"IM") else ">"
    variables = {}
    start, end = 128, file.seek(0, os.SEEK_END)
    while start < end:
        matrix = _Matrix(file, endian, start)
        if matrix.end > end:
            raise ValueError(f"{matrix.name} ends after the file does")
        variables[matrix.name] = matrix.variable()
        start = matrix.end
    return variables


def text_of(codes: np.ndarray) -> np.ndarray:
    """The rows of a MATLAB character array, as strings."""
    return np.array(["".join(map(chr, row)) for row in np.atleast_2d(codes)])


class _Matrix:
    def __init__(self, file: BinaryIO, endian: str, start: int) -> None:
        self._file, self._endian, self._start = file, endian, start
        file.seek(start)
        self._code, length = struct.unpack(f"{endian}II", file.read(8))
        if self._code not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"no variable starts at byte {start}")
        self.end = start + 8 + length
        elements = self._elements(self._content(_HEAD_BYTES, whole=False))
        self._flags = int(next(elements)[0])
        self._class = self._flags & 0xFF
        self.shape = () if self._class == _OBJECT_CLASS else tuple(next(elements).tolist())
        self.name = next(elements).tobytes().decode("latin-1")

    def variable(self) -> Variable:
        if self._class not in (_CHAR_CLASS, *_NUMBER_CLASSES) or self._flags & _LOGICAL_FLAG:
            return unreadable(f"{self.name} is a cell, struct, string, sparse or logical array")
        return Variable(self.shape, self._read)

    def _read(self) -> np.ndarray:
        elements = self._elements(self._content(_HEAD_BYTES + 16 * math.prod(self.shape)))
        _, _, _, *parts = elements
        if len(parts) != (2 if self._flags & _COMPLEX_FLAG else 1):
            raise ValueError(f"{self.name} does not have the parts that its header lists")
        values, *imaginary = (part.reshape(self.shape, order="F") for part in parts)
        if imaginary:
            return complex_of(values, *imaginary)
        return text_of(values) if self._class == _CHAR_CLASS else values

    def _content(self, limit: int, whole: bool = True) -> memoryview:
        """What the matrix element holds, up to `limit` bytes."""
        self._file.seek(self._start + 8)
        data = self._file.read(min(self.end - self._start - 8, 2 * limit))
        if self._code == _MATRIX:
            return memoryview(data)
        unpacker = zlib.decompressobj()
        data = unpacker.decompress(data, limit)
        if whole and not unpacker.eof:  # the checksum is at the end
            raise ValueError(f"{self.name} is not as long as its header says")
        if struct.unpack_from(f"{self._endian}I", data) != (_MATRIX,):
            raise ValueError(f"no variable is packed at byte {self._start}")
        return memoryview(data)[8:]

    def _elements(self, data: memoryview) -> Iterator[np.ndarray]:
        while data:
            code, length = struct.unpack_from(f"{self._endian}II", data)
            if code >> 16:  # up to four bytes share a word with their code and length
                code, length, start, end = code & 0xFFFF, code >> 16, 4, 8
            else:
                start, end = 8, 8 + length + -length % 8
            if start + length > min(end, len(data)):
                raise ValueError(f"an element of {length} bytes does not fit in its place")
            if code not in _NUMBERS:
                raise ValueError(f"{code} is not a type of number")
            yield np.frombuffer(data[start : start + length], self._endian + _NUMBERS[code])
            data = data[end:]
