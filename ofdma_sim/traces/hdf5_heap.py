"""A guard against the damage to an HDF5 file that makes the HDF5 library loop for ever.

Strings of variable length lie in heaps. The library steps through a heap by the sizes of its
objects, and never ends if a step is zero. So each heap is checked as the library reads it.
"""

import io
import struct
from typing import Any, BinaryIO

_SIGNATURE = b"GCOL\x01"
_HEADER = struct.Struct("<H6xQ")  # of an object, its number and size; the heap's own is as long


class HeapCheckedFile(io.RawIOBase):
    """A file to hand to h5py."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        start = self._file.tell()
        if self._file.read(len(_SIGNATURE)) == _SIGNATURE:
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
