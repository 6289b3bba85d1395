"""Data elements as a task sees them: streams that fetch what is read and no more."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import Any, BinaryIO

from frontier.task.limits import KIB, MIB

_BUFFER_BYTES = 256 * KIB
_MAX_READ_BYTES = MIB

_ReadRange = Callable[[int, int], bytes]


class DataElement:
    """Read-only input of any size. Get one from `TaskContext.get_data_element`."""

    def __init__(self, length: int, read_range: _ReadRange) -> None:
        self._length = length
        self._read_range = read_range

    @property
    def length(self) -> int:
        """The size in bytes."""
        return self._length

    def get_stream(self) -> BinaryIO:
        """A new buffered, seekable stream, at byte 0."""
        return io.BufferedReader(_RawStream(self._length, self._read_range), _BUFFER_BYTES)


class _RawStream(io.RawIOBase):
    def __init__(self, length: int, read_range: _ReadRange) -> None:
        self._length = length
        self._read_range = read_range
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._length}
        if whence not in origins or origins[whence] + offset < 0:
            raise ValueError(f"cannot seek to offset {offset} with whence={whence}")
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self._next(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def readall(self) -> bytes:
        # The inherited method would go through the door for every 8 KiB.
        whole = io.BytesIO()
        while data := self._next(_MAX_READ_BYTES):
            whole.write(data)
        return whole.getvalue()

    def _next(self, size: int) -> bytes:
        size = min(size, _MAX_READ_BYTES, self._length - self._position)
        if size <= 0:
            return b""
        data = self._read_range(self._position, size)
        if not data:
            raise OSError(f"the data element ended at byte {self._position} of {self._length}")
        self._position += len(data)
        return data
