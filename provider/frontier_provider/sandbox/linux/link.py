"""A host's ends of the descriptors that `child` gave it."""

from __future__ import annotations

import os
import select
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager

from frontier_provider.sandbox.channel import CHANNEL_FD, STOP, STOPS_FD

assert sys.platform == "linux"


class DescriptorLink:
    """Implements `guest.Link`."""

    def __init__(self) -> None:
        self._reader = open(CHANNEL_FD, "rb", closefd=False)  # noqa: SIM115
        self._wakes, self._wake = os.pipe()
        self._poll = select.poll()
        self._poll.register(STOPS_FD, select.POLLIN)
        self._poll.register(self._wakes, select.POLLIN)

    def read(self, size: int) -> bytes:
        return self._reader.read(size)

    def write(self, head: bytes, body: bytes) -> None:
        sent = os.writev(CHANNEL_FD, (head, body))
        # Only a signal cuts a write short.
        while sent < len(head) + len(body):
            rest = head[sent:], memoryview(body)[max(0, sent - len(head)) :]
            sent += os.writev(CHANNEL_FD, rest)

    def wait(self, seconds: float | None) -> int | None:
        ready = dict(self._poll.poll(None if seconds is None else seconds * 1000))
        if self._wakes in ready:
            os.read(self._wakes, 64)
        if STOPS_FD in ready:
            return int(STOP.unpack(os.read(STOPS_FD, STOP.size))[0])
        return 0 if ready else None

    def wake(self) -> None:
        os.write(self._wake, b"\0")

    def printing(self, send: Callable[[bytes], None]) -> AbstractContextManager[None]:
        return _OWN_STREAMS


class _OwnStreams:
    """The engine reads descriptors 1 and 2 itself, but a task may have swapped the streams."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__


_OWN_STREAMS = _OwnStreams()
