"""A `timeout` argument, as a moment."""

from __future__ import annotations

import math
import threading
import time

GRACE_SECONDS = 2
"""Even a timeout of 0 gives the server this long to say what has happened already."""


class Deadline:
    def __init__(self, seconds: float | None) -> None:
        self.seconds = seconds
        self._at = math.inf if seconds is None else time.monotonic() + seconds

    def left(self) -> float:
        """Never below zero, nor above what a blocking call accepts."""
        return min(max(0.0, self._at - time.monotonic()), threading.TIMEOUT_MAX / 2)

    def for_a_call(self) -> float | None:
        """A frozen server neither answers nor hangs up, so each call needs a timeout of its own."""
        return None if self.seconds is None else min(self.left(), 86_400) + GRACE_SECONDS


NEVER = Deadline(None)
