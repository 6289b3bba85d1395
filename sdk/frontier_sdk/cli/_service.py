"""Running a server or a provider in the foreground, until a signal."""

from __future__ import annotations

import asyncio
import logging
import signal
import sys
from collections.abc import Awaitable, Callable

from frontier.racing import until_one_ends
from frontier.text import inert


class _InertFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return inert(super().format(record))


def log_to_stderr() -> None:
    """With control characters made harmless, since logs quote what others sent."""
    handler = logging.StreamHandler()
    handler.setFormatter(_InertFormatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(level=logging.INFO, handlers=[handler])


def run_until_signalled(
    service: Callable[[asyncio.Event], Awaitable[None]],
    new_loop: Callable[[], asyncio.AbstractEventLoop] | None = None,
) -> None:
    """The first SIGTERM or Ctrl-C sets the service's event. The second cancels it."""
    log_to_stderr()

    async def run() -> None:
        loop, first, second = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()

        def on_signal() -> None:
            (second if first.is_set() else first).set()

        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(on_signal))
        if sys.platform == "win32":
            _keep_waking(loop)
        await until_one_ends(service(first), second.wait())

    with asyncio.Runner(loop_factory=new_loop) as runner:
        runner.run(run())


def _keep_waking(loop: asyncio.AbstractEventLoop) -> None:
    """On Windows a signal does not interrupt `select`, so its handler waits for the next turn."""
    loop.call_later(0.25, _keep_waking, loop)
