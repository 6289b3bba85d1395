"""Running users' callbacks, in order, on a thread where they may block."""

from __future__ import annotations

import logging
import queue
import threading
from collections.abc import Callable

_log = logging.getLogger("frontier_sdk")

_FINISH_SECONDS = 5


class Callbacks:
    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="frontier-callbacks", daemon=True)
        self._starting = threading.Lock()

    @property
    def is_calling(self) -> bool:
        """Whether this is asked from within a callback."""
        return self._thread is threading.current_thread()

    def call_soon(self, function: Callable[[], None]) -> None:
        self._calls.put(function)
        with self._starting:
            if self._thread.ident is None:
                self._thread.start()

    def close(self) -> None:
        """Give the calls already due a moment to finish."""
        self._calls.put(None)
        if self._thread.is_alive() and not self.is_calling:
            self._thread.join(_FINISH_SECONDS)

    def _run(self) -> None:
        while function := self._calls.get():
            try:
                function()
            except BaseException:  # One that calls sys.exit() must not silence the others.
                _log.exception("A callback failed.")
