"""Running a server or a provider in the foreground, until a signal."""

from __future__ import annotations

import asyncio
import logging
import signal
from collections.abc import Awaitable, Callable

from frontier.racing import until_one_ends
from frontier.text import inert


class _InertFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return inert(super().format(record))


def run_until_signalled(service: Callable[[asyncio.Event], Awaitable[None]]) -> None:
    """The first SIGTERM or Ctrl-C sets the service's event. The second cancels it."""
    handler = logging.StreamHandler()
    handler.setFormatter(_InertFormatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(level=logging.INFO, handlers=[handler])

    async def run() -> None:
        loop, first, second = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()

        def on_signal() -> None:
            (second if first.is_set() else first).set()

        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(on_signal))
        await until_one_ends(service(first), second.wait())

    asyncio.run(run())
