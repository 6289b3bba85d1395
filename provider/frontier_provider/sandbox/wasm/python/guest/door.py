"""The guest's side of the boundary: a task's `Door`, its printed output and its sleep."""

from __future__ import annotations

import io
import json
from collections.abc import Mapping
from importlib import import_module
from time import monotonic
from typing import Any

_host: Any = import_module("wit_world")  # Generated from world.wit during the build.

_BYTES_HEADER = bytes.__basicsize__ - 1  # The size counts a closing zero.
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
        self.flush()
        _host.post_results(_address(results), len(results))

    def log_checkpoint(
        self, task_class: str, parameters: bytes, progress: float, counters: Mapping[str, float]
    ) -> None:
        self.flush()
        fields = json.dumps([task_class, progress, counters])
        _host.log_checkpoint(fields, _address(parameters), len(parameters))

    def element_length(self, digest: str) -> int:
        length: int = _host.element_length(digest)
        if length < 0:
            raise ValueError(f"data element {digest} was not sent with this task")
        return length

    def read_element(self, digest: str, offset: int, size: int) -> bytes:
        data = bytes(size)
        return data[: _host.read_element(digest, offset, _address(data), size)]


class Output(io.RawIOBase):
    """Both of a task's streams, unbuffered, so that they stay in order and survive a kill."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def fileno(self) -> int:
        return self._descriptor

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        if type(data) is not bytes:
            data = bytes(memoryview(data))
        if data:
            _host.write(_address(data), len(data))
        return len(data)


def receive(size: int) -> bytes:
    message = bytes(size)
    _host.receive(_address(message))
    return message


def sleep(seconds: float) -> None:
    _host.sleep(seconds)


def _address(data: bytes) -> int:
    """Where the content lies. As in CPython's C API, a new `bytes` may be filled before use."""
    return id(data) + _BYTES_HEADER
