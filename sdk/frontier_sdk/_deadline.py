"""A `timeout` argument, as a moment."""

from __future__ import annotations

import math
import threading
import time


class Deadline:
    def __init__(self, seconds: float | None) -> None:
        self.seconds = seconds
        self._at = math.inf if seconds is None else time.monotonic() + seconds

    def left(self) -> float:
        """Never below zero, nor above what a blocking call accepts."""
        return min(max(0.0, self._at - time.monotonic()), threading.TIMEOUT_MAX / 2)


NEVER = Deadline(None)
