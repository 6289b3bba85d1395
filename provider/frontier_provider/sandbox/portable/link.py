"""A host's ends of the sockets that `child` gave it."""

from __future__ import annotations

import os
import select
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from frontier.task.limits import INLINE_BYTES
from frontier_provider.sandbox.channel import STOP


class SocketLink:
    """Implements `guest.Link`."""

    def __init__(self, channel: Any, stops: Any) -> None:
        self._channel, self._stops = _adopt(channel), _adopt(stops)
        self._reader = self._channel.makefile("rb")
        self._wakes, self._wake = socket.socketpair()
        self._nowhere = os.dup(1)

    def read(self, size: int) -> bytes:
        return self._reader.read(size)

    def write(self, head: bytes, body: bytes) -> None:
        for part in [head + body] if len(body) <= INLINE_BYTES else [head, body]:
            self._channel.sendall(part)

    def wait(self, seconds: float | None) -> int | None:
        ready = select.select([self._stops, self._wakes], [], [], seconds)[0]
        if self._wakes in ready:
            self._wakes.recv(64)
        if self._stops not in ready:
            return 0 if ready else None
        stop = self._stops.recv(STOP.size, socket.MSG_WAITALL)
        if len(stop) < STOP.size:
            # This is what ends a host whose engine was killed, whatever its task is doing.
            raise EOFError("the engine is gone")
        return int(STOP.unpack(stop)[0])

    def wake(self) -> None:
        self._wake.send(b"\0")

    @contextmanager
    def printing(self, send: Callable[[bytes], None]) -> Iterator[None]:
        """Each run has a pipe of its own, whose end tells that all its output has been sent."""
        reading, writing = os.pipe()

        def relay() -> None:
            while data := os.read(reading, INLINE_BYTES):
                send(data)

        thread = threading.Thread(target=relay, daemon=True)
        thread.start()
        os.dup2(writing, 1)
        os.close(writing)
        try:
            yield
        finally:
            os.dup2(self._nowhere, 1)
            thread.join()
            os.close(reading)


def _adopt(ticket: Any) -> socket.socket:
    if sys.platform == "win32":
        adopted = socket.fromshare(ticket)
    else:
        adopted = socket.socket(fileno=ticket)
    adopted.setblocking(True)
    return adopted
