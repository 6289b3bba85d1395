"""The server's end of one provider's stream."""

from __future__ import annotations

import asyncio

from grpc import StatusCode

from frontier.server.refusal import Refusal
from frontier.server.stream import Stream
from frontier.wire.v1.provider_pb2 import WorkResponse

_MAX_UNSENT = 20_000


class Link(Stream):
    def __init__(self) -> None:
        super().__init__()
        self.unsent: asyncio.Queue[WorkResponse] = asyncio.Queue()

    def send(self, responses: list[WorkResponse]) -> None:
        if self.unsent.qsize() > _MAX_UNSENT:
            self.close(Refusal(StatusCode.UNAVAILABLE, "The provider is not reading its orders."))
            return
        for response in responses:
            self.unsent.put_nowait(response)
