"""How much of the engine one host may have.

All that a host makes the engine do has a price in seconds. A host that runs up more than the time
that has passed is left unread until it has caught up, so its writes block: nothing is dropped, and
an honest but talkative task only slows down.
"""

from __future__ import annotations

from frontier.task.limits import MAX_VALUE_BYTES, MIB

_SHARE_OF_ENGINE = 0.25
_FRAMES_PER_SECOND = 5000
_OUTPUT_BYTES_PER_SECOND = 8 * MIB
_VALUE_BYTES_PER_SECOND = 32 * MIB
_FREE_VALUE_BYTES = 2 * MAX_VALUE_BYTES
_CREDIT_SECONDS = 0.25
# A longer turn says more about the machine's load than about the host.
_LONGEST_TURN_SECONDS = 0.1


class Pace:
    def __init__(self) -> None:
        self.forgive()

    def forgive(self) -> None:
        """Start afresh, with room for the largest results and the largest checkpoint."""
        self._paid_until = 0.0
        self._free_bytes = _FREE_VALUE_BYTES

    def charge(
        self, started: float, now: float, *, frames: int = 0, received: int = 0, output: int = 0
    ) -> float:
        """Account for one turn of the engine, and say how many seconds the host must now wait."""
        free = min(received, self._free_bytes)
        self._free_bytes -= free
        self._paid_until = (
            max(self._paid_until, started)
            + min(now - started, _LONGEST_TURN_SECONDS) / _SHARE_OF_ENGINE
            + frames / _FRAMES_PER_SECOND
            + (received - free) / _VALUE_BYTES_PER_SECOND
            + output / _OUTPUT_BYTES_PER_SECOND
        )
        return max(0.0, self._paid_until - now - _CREDIT_SECONDS)
