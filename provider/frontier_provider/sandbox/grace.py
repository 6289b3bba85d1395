"""The time that a task has left to stop in, which passes only while its host is not frozen."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Callable


class Grace:
    """It begins paused, and endless."""

    def __init__(self, on_expiry: Callable[[], None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._on_expiry = on_expiry
        self._left = math.inf
        self._timer: asyncio.TimerHandle | None = None

    def shorten(self, seconds: float) -> None:
        """This pauses it too."""
        self.pause()
        self._left = min(self._left, seconds)

    def resume(self) -> None:
        if self._timer is None:
            self._timer = self._loop.call_later(self._left, self._on_expiry)

    def pause(self) -> None:
        if self._timer is not None:
            self._left = self._timer.when() - self._loop.time()
            self._timer.cancel()
            self._timer = None
