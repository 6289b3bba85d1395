"""What the server's long-lived streams have in common."""

from __future__ import annotations

import asyncio
from collections.abc import Coroutine
from typing import Any

from frontier.racing import until_one_ends
from frontier.server.refusal import Refusal


class Stream:
    """Used on the event loop only."""

    def __init__(self) -> None:
        self._closed = asyncio.Event()
        self._why: Refusal | None = None

    def close(self, why: Refusal) -> None:
        self._why = self._why or why
        self._closed.set()

    async def run(self, *halves: Coroutine[Any, Any, None]) -> None:
        """Run the reading and the writing half until either ends or the stream is closed."""
        await until_one_ends(*halves, self._closed.wait())
        if self._why:
            raise self._why
