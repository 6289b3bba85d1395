"""A program's stdout and stderr, the same for native programs and WebAssembly."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Mapping

from frontier.task.limits import MAX_OUTPUT_BYTES, MIB

MAX_STREAM_BYTES = 16 * MIB
STREAMS = ("stdout", "stderr")

_LOG_FD = 1
_ECHO_BYTES_PER_SECOND = MIB
_ECHO_CREDIT_SECONDS = 0.25


class Stream:
    """The first `MAX_STREAM_BYTES` of stdout or stderr, and a count of the rest."""

    def __init__(self, kept: bytes = b"", dropped: int = 0) -> None:
        self.kept = bytearray(kept)
        self.dropped = dropped

    def write(self, data: memoryview) -> None:
        room = MAX_STREAM_BYTES - len(self.kept)
        if len(data) > room:
            self.dropped += len(data) - room
            data = data[:room]
        self.kept += data


class Echo:
    """Copies output to the logs: at once, unless it comes faster than the engine reads them.

    The logs keep only their end, so of a flood only that much is held, for the next `flush`.
    """

    def __init__(self) -> None:
        self._held = bytearray()
        self._paid_until = 0.0

    def write(self, data: memoryview) -> None:
        self._held += data[-MAX_OUTPUT_BYTES:]
        if len(self._held) > 2 * MAX_OUTPUT_BYTES:
            del self._held[:-MAX_OUTPUT_BYTES]
        if time.monotonic() + _ECHO_CREDIT_SECONDS >= self._paid_until:
            self.flush()

    def flush(self) -> None:
        held, self._held = self._held[-MAX_OUTPUT_BYTES:], bytearray()
        cost = len(held) / _ECHO_BYTES_PER_SECOND
        self._paid_until = max(self._paid_until, time.monotonic()) + cost
        log(memoryview(held))


def log(data: bytes | memoryview) -> None:
    """Add to the attempt's logs. No program fails for want of them."""
    with contextlib.suppress(OSError):
        while data:
            data = data[os.write(_LOG_FD, data) :]


def stream_results(streams: Mapping[str, Stream]) -> dict[str, bytes | int]:
    """What was dropped is counted in the results, and noted in the logs."""
    results: dict[str, bytes | int] = {}
    for name, stream in streams.items():
        results[name] = bytes(stream.kept)
        if stream.dropped:
            results[f"{name}_dropped"] = stream.dropped
            log(
                f"\nfrontier: the results keep the first {MAX_STREAM_BYTES // MIB} MiB of "
                f"{name}; {stream.dropped} more bytes were dropped\n".encode()
            )
    return results
