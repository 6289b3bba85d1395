"""A running program's standard streams."""

from __future__ import annotations

import contextlib
import os
import select
import sys
from collections.abc import Iterator, Mapping

from frontier.task.limits import KIB, MIB
from frontier_provider.sandbox.streams import Echo, Stream

assert sys.platform == "linux"

_READ_BYTES = 64 * KIB
_TURN_MILLISECONDS = 100
_TAIL_BYTES = 2 * KIB


class Pipes(contextlib.ExitStack):
    def __init__(self, stdin: Iterator[bytes], streams: Mapping[str, Stream]) -> None:
        super().__init__()
        self.stderr_tail = b""
        self._stdin, self._unsent = stdin, memoryview(b"")
        self._echo = Echo()
        self._poll = select.poll()
        (their_stdin, feed), (out, their_out), (err, their_err) = (os.pipe() for _ in range(3))
        self.theirs = their_stdin, their_out, their_err
        self._stderr = err
        self._streams = {out: streams["stdout"], err: streams["stderr"]}
        self._feed = self.enter_context(open(feed, "wb", buffering=0))  # noqa: SIM115
        # Their ends stay open here too, so no pipe breaks, and only the exit ends the exchange.
        for descriptor in (*self.theirs, out, err):
            self.callback(os.close, descriptor)
        for descriptor in (feed, out, err):
            os.set_blocking(descriptor, False)
            self._poll.register(descriptor, select.POLLOUT if descriptor == feed else select.POLLIN)

    def wake_on(self, descriptor: int) -> None:
        self._poll.register(descriptor, select.POLLIN)

    def exchange(self) -> None:
        """Pass on what is ready, waiting a moment if nothing is."""
        ready = self._poll.poll(_TURN_MILLISECONDS)
        if not ready:
            self._echo.flush()
        for descriptor, _ in ready:
            if descriptor in self._streams:
                self._take(descriptor, _READ_BYTES)
            elif not self._feed.closed and descriptor == self._feed.fileno():
                self._give()

    def drain(self) -> None:
        """For when no writer is left."""
        for descriptor in self._streams:
            self._take(descriptor, MIB)
        self._echo.flush()

    def _take(self, descriptor: int, size: int) -> None:
        with contextlib.suppress(BlockingIOError):
            data = os.read(descriptor, size)
            self._streams[descriptor].write(memoryview(data))
            self._echo.write(memoryview(data))
            if descriptor == self._stderr:
                self.stderr_tail = (self.stderr_tail + data[-_TAIL_BYTES:])[-_TAIL_BYTES:]

    def _give(self) -> None:
        self._unsent = self._unsent or memoryview(next(self._stdin, b""))
        if self._unsent:
            self._unsent = self._unsent[self._feed.write(self._unsent) or 0 :]
        else:
            self._poll.unregister(self._feed)
            self._feed.close()
