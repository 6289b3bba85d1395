"""Cuts what a host sends into frames, in bounded memory, believing none of it."""

from __future__ import annotations

import contextlib
import hashlib
import os
import socket
import tempfile
from pathlib import Path
from typing import NamedTuple

import msgpack

from frontier.task.limits import INLINE_BYTES, MAX_COUNTERS, MAX_VALUE_BYTES, MIB
from frontier_provider.sandbox.channel import HEADER, MAX_FIELDS_BYTES, Up, Violation
from frontier_provider.sandbox.contract import StoredValue, Value

_KINDS = {kind.value: kind for kind in Up}
_WITH_BODY = (Up.RESULTS, Up.CHECKPOINT, Up.OUTPUT)
_MAX_FIELDS = 3
_BUFFER_BYTES = 2 * (HEADER.size + MAX_FIELDS_BYTES + INLINE_BYTES)


class Frame(NamedTuple):
    kind: Up
    fields: list[object]
    body: Value

    def discard(self) -> None:
        if isinstance(self.body, StoredValue):
            with contextlib.suppress(OSError):
                self.body.path.unlink()


class Inbox:
    """Call `pop` until it gives None, and only then `receive`."""

    def __init__(self, channel: socket.socket, scratch: Path) -> None:
        self._channel = channel
        self._scratch = scratch
        self._buffer = memoryview(bytearray(_BUFFER_BYTES))
        self._start = self._end = 0
        self._large: _LargeFrame | None = None

    @property
    def empty(self) -> bool:
        return self._start == self._end and self._large is None

    def receive(self) -> int:
        """Read once, and say how many bytes came. Raises `EOFError` when no more ever will."""
        kept = self._end - self._start
        if kept and self._start:
            self._buffer[:kept] = self._buffer[self._start : self._end]
        self._start, self._end = 0, kept
        try:
            count = self._channel.recv_into(self._buffer[kept:])
        except BlockingIOError:
            return 0
        except ConnectionError:
            raise EOFError from None
        if not count:
            raise EOFError
        self._end += count
        return count

    def pop(self) -> Frame | None:
        """The next whole frame. Raises `Violation`, or `OSError` if a body cannot be stored."""
        if self._large is not None:
            return self._continue(self._large)
        if self._end - self._start < HEADER.size:
            return None
        number, fields_size, body_size = HEADER.unpack_from(self._buffer, self._start)
        kind = _check_header(number, fields_size, body_size)
        fields_at = self._start + HEADER.size
        body_at = fields_at + fields_size
        inline = body_size <= INLINE_BYTES
        end = body_at + body_size if inline else body_at
        if end > self._end:
            return None
        self._start = end
        fields = _unpack(self._buffer[fields_at:body_at])
        if inline:
            return Frame(kind, fields, bytes(self._buffer[body_at:end]))
        self._large = _LargeFrame(kind, fields, body_size, self._scratch)
        return self._continue(self._large)

    def discard(self) -> None:
        """Forget what has not been popped, and delete the file of a body cut short."""
        self._start = self._end = 0
        if self._large is not None:
            self._large.delete()
            self._large = None

    def _continue(self, large: _LargeFrame) -> Frame | None:
        end = min(self._end, self._start + large.missing)
        large.write(self._buffer[self._start : end])
        self._start = end
        if large.missing:
            return None
        frame = large.finish()
        self._large = None
        return frame


class _LargeFrame:
    """A frame whose body is on its way to a file."""

    def __init__(self, kind: Up, fields: list[object], size: int, scratch: Path) -> None:
        self.missing = self._size = size
        self._kind = kind
        self._fields = fields
        self._hash = hashlib.sha256()
        descriptor, name = tempfile.mkstemp(prefix="value-", dir=scratch)
        self._path = Path(name)
        self._file = os.fdopen(descriptor, "wb")

    def write(self, data: memoryview) -> None:
        self._file.write(data)
        self._hash.update(data)
        self.missing -= len(data)

    def finish(self) -> Frame:
        self._file.close()
        body = StoredValue(self._path, self._hash.hexdigest(), self._size)
        return Frame(self._kind, self._fields, body)

    def delete(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
        with contextlib.suppress(OSError):
            self._path.unlink()


def _check_header(number: int, fields_size: int, body_size: int) -> Up:
    kind = _KINDS.get(number)
    if kind is None or fields_size > MAX_FIELDS_BYTES or (body_size and kind not in _WITH_BODY):
        raise Violation("bytes that are not a message")
    if body_size > MAX_VALUE_BYTES:
        raise Violation(f"a value over the limit of {MAX_VALUE_BYTES // MIB} MiB")
    return kind


def _unpack(data: memoryview) -> list[object]:
    try:
        fields = msgpack.unpackb(
            data, max_array_len=_MAX_FIELDS, max_map_len=MAX_COUNTERS, max_bin_len=0, max_ext_len=0
        )
    except (ValueError, msgpack.UnpackException):
        fields = None
    if not isinstance(fields, list):
        raise Violation("a message that cannot be decoded")
    return fields
