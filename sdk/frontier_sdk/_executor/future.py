"""The future of one call."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from typing import Any


class CallFuture(Future[Any]):
    def __init__(self, on_cancel: Callable[[CallFuture], None]) -> None:
        super().__init__()
        self._on_cancel = on_cancel
        self._claimed = False
        self._index: int | None = None
        """Its task's, once that is stored."""

    def cancel(self) -> bool:
        if not super().cancel():
            return False
        self._claim()
        return True

    def _claim(self) -> None:
        """Leave the pending state, once: to run or, if cancelled, to wake those in `wait`."""
        with self._condition:
            claimed, self._claimed = self._claimed, True
            if claimed or self.set_running_or_notify_cancel():
                return
        self._on_cancel(self)

    def _settle(self, value: Any, error: BaseException | None) -> None:
        self._claim()
        with suppress(InvalidStateError):  # It was cancelled, or its client closed just now.
            if error is None:
                self.set_result(value)
            else:
                self.set_exception(error)
