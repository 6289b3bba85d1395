"""The server's end of one provider's stream."""

from __future__ import annotations

import asyncio

from frontier.server.gate import Context
from frontier.server.stream import Stream
from frontier.task.limits import MIB
from frontier.wire.v1.provider_pb2 import WorkResponse

_MAX_UNSENT_BYTES = 32 * MIB
_MESSAGE_OVERHEAD_BYTES = 2048


class Link(Stream):
    def __init__(self) -> None:
        super().__init__()
        self._unsent: asyncio.Queue[tuple[WorkResponse, int]] = asyncio.Queue()
        self._unsent_bytes = 0
        self.room = asyncio.Event()
        """A provider that does not read its orders is not heard either, until its lease ends."""
        self.room.set()

    def send(self, responses: list[WorkResponse]) -> None:
        for response in responses:
            size = response.ByteSize() + _MESSAGE_OVERHEAD_BYTES
            self._unsent.put_nowait((response, size))
            self._unsent_bytes += size
        if self._unsent_bytes > _MAX_UNSENT_BYTES:
            self.room.clear()

    async def write_to(self, context: Context) -> None:
        while True:
            response, size = await self._unsent.get()
            await context.write(response)
            self._unsent_bytes -= size
            if self._unsent_bytes <= _MAX_UNSENT_BYTES:
                self.room.set()
