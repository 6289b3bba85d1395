"""When the event loop reads a host: its channel and its output, both or neither."""

from __future__ import annotations

import asyncio
import os
from collections.abc import Callable

from frontier_provider.sandbox.channel import OUTPUT_PIPE_BYTES
from frontier_provider.sandbox.warden import Process


class Readers:
    def __init__(
        self, process: Process, on_channel: Callable[[], None], on_output: Callable[[], None]
    ) -> None:
        self.output_open = True
        self._loop = asyncio.get_running_loop()
        self._process = process
        self._on_channel, self._on_output = on_channel, on_output
        self._rest: asyncio.TimerHandle | None = None
        self._closed = False
        self._listen()

    def read_output(self) -> bytes:
        """One read empties the pipe, so it gets all that was printed before this moment."""
        if self._process.output is None:
            return b""
        try:
            data = os.read(self._process.output, OUTPUT_PIPE_BYTES)
        except BlockingIOError:
            return b""
        if not data:
            self.output_open = False
            self._loop.remove_reader(self._process.output)
        return data

    def rest_for(self, seconds: float) -> None:
        if not self._closed:
            self._stop_listening()
            self._rest = self._loop.call_later(seconds, self._on_rested)

    def close(self) -> None:
        self._closed = True
        self._stop_listening()

    def _listen(self) -> None:
        self._loop.add_reader(self._process.channel.fileno(), self._on_channel)
        if self.output_open and self._process.output is not None:
            self._loop.add_reader(self._process.output, self._on_output)

    def _stop_listening(self) -> None:
        self._loop.remove_reader(self._process.channel.fileno())
        if self._process.output is not None:
            self._loop.remove_reader(self._process.output)
        if self._rest is not None:
            self._rest.cancel()

    def _on_rested(self) -> None:
        self._rest = None
        self._listen()
        # Both get a turn, or a flood on one would start the next rest before the other is read.
        self._on_output()
        if not self._closed:
            self._on_channel()
