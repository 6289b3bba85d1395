"""The guest's side of the boundary: a task's `Door`, its printed output and its sleep."""

from __future__ import annotations

import io
import json
from binascii import a2b_base64, b2a_base64
from collections.abc import Iterator, Mapping
from importlib import import_module
from time import monotonic
from typing import Any

_host: Any = import_module("wit_world")  # Generated from world.wit during the build.

_PIECE_BYTES = 192 * 1024
_POLL_SECONDS = 0.02
_REPORTS_PER_POLL = 4
"""A few go out at once, since no thread can send a held-back one while the task computes."""


class GuestDoor:
    """Serves one run. Calls of the host are slow, so the frequent ones are rationed."""

    def __init__(self) -> None:
        self._next_poll = 0.0
        self._reports_left = _REPORTS_PER_POLL
        self._held: tuple[float, float | None] | None = None

    def poll_stop(self) -> bool:
        if monotonic() < self._next_poll:
            return False
        return self.await_stop(0.0)

    def await_stop(self, seconds: float) -> bool:
        self.flush()
        stop: bool = _host.await_stop(seconds)
        self._next_poll = 0.0 if stop else monotonic() + _POLL_SECONDS
        return stop

    def flush(self) -> None:
        self._reports_left = _REPORTS_PER_POLL
        if self._held is not None:
            _host.report_progress(*self._held)
            self._held = None

    def report_progress(self, value: float, total: float | None) -> None:
        if self._reports_left:
            self._reports_left -= 1
            _host.report_progress(value, total)
        else:
            self._held = value, total

    def post_results(self, results: bytes) -> None:
        self._send("results", [], results)

    def log_checkpoint(
        self, task_class: str, parameters: bytes, progress: float, counters: Mapping[str, float]
    ) -> None:
        self._send("checkpoint", [task_class, progress, counters], parameters)

    def element_length(self, digest: str) -> int:
        length: int = _host.element_length(digest)
        if length < 0:
            raise ValueError(f"data element {digest} was not sent with this task")
        return length

    def read_element(self, digest: str, offset: int, size: int) -> bytes:
        _make_room(size)
        return a2b_base64(_host.read_element(digest, offset, size))

    def _send(self, kind: str, fields: list[object], body: bytes) -> None:
        self.flush()
        try:
            for piece in _pieces(body):
                _host.put(piece)
        except BaseException:
            _host.send("discard", "[]")
            raise
        _host.send(kind, json.dumps(fields))


class Output(io.RawIOBase):
    """Both of a task's streams, unbuffered, so that they stay in order and survive a kill."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def fileno(self) -> int:
        return self._descriptor

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        for piece in _pieces(view):
            _host.write(piece)
        return len(view)


def receive(size: int) -> bytes:
    message = io.BytesIO(bytes(size))
    _make_room(min(size, _PIECE_BYTES))
    while message.tell() < size:
        message.write(a2b_base64(_host.take()))
    return message.getvalue()


def sleep(seconds: float) -> None:
    _host.sleep(seconds)


def _pieces(data: bytes | memoryview) -> Iterator[str]:
    view = memoryview(data)
    _make_room(min(len(view), _PIECE_BYTES))
    for start in range(0, len(view), _PIECE_BYTES):
        yield b2a_base64(view[start : start + _PIECE_BYTES], newline=False).decode("ascii")


def _make_room(size: int) -> None:
    """Raise `MemoryError` here, rather than trap in the bindings, which copy what crosses."""
    bytes(6 * size)
