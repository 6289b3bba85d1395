"""Checks what a host says during one run, and passes it on to the listener."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from typing import NamedTuple

from frontier.task.limits import MAX_CLASS_NAME_CHARS, MAX_COUNTER_NAME_CHARS, MAX_ERROR_CHARS
from frontier_provider.sandbox.channel import MAX_READ_BYTES, Up, Violation
from frontier_provider.sandbox.contract import Listener, Outcome, Spec, StoredValue
from frontier_provider.sandbox.inbox import Frame

_CLAIMABLE = {outcome.name: outcome for outcome in Outcome if outcome is not Outcome.CRASHED}


class Read(NamedTuple):
    digest: str
    offset: int
    size: int


class End(NamedTuple):
    outcome: Outcome
    error: str


class Reports:
    def __init__(self, spec: Spec, elements: Mapping[str, int], listener: Listener) -> None:
        self.listener = listener
        self.counters = spec.counters
        """The last totals heard."""
        self._progress = self._checkpointed = spec.progress
        self._elements = elements

    def hear(self, frame: Frame) -> Read | End | None:
        """Tell the listener, or return what the host must act on. Raises `Violation`."""
        try:
            return self._hear(frame)
        except Violation:
            if isinstance(frame.body, StoredValue):
                with contextlib.suppress(OSError):
                    frame.body.path.unlink()
            raise

    def _hear(self, frame: Frame) -> Read | End | None:
        match frame:
            case Up.END, [str(outcome), str(error), counters], _ if (
                outcome in _CLAIMABLE and len(error) <= MAX_ERROR_CHARS
            ):
                self.counters = _counters(counters)
                return End(_CLAIMABLE[outcome], error)
            case Up.RESULTS, [], body:
                self.listener.on_results(body)
            case Up.PROGRESS, [value, total], _:
                total = None if total is None else _at_least(0.0, total)
                self._progress = _at_least(self._progress, value)
                self.listener.on_progress(self._progress, total)
            case Up.CHECKPOINT, [str(task_class), progress, counters], body if (
                0 < len(task_class) <= MAX_CLASS_NAME_CHARS
            ):
                # It may lie below the last report, which another thread can have made meanwhile.
                progress = self._checkpointed = _at_least(self._checkpointed, progress)
                self._progress = max(self._progress, progress)
                self.counters = _counters(counters)
                self.listener.on_checkpoint(Spec(task_class, body, progress, self.counters))
            case Up.READ, [str(digest), int(offset), int(size)], _:
                if digest not in self._elements:
                    raise Violation("a request for a data element that is not the task's")
                if not (
                    0 < size <= MAX_READ_BYTES and 0 <= offset <= self._elements[digest] - size
                ):
                    raise Violation("a request outside a data element, or for too much at once")
                return Read(digest, int(offset), int(size))
            case _:
                raise Violation(f"a malformed {frame.kind.name} message")
        return None


def _at_least(floor: float, value: object) -> float:
    if isinstance(value, int | float) and floor <= value < math.inf:
        return float(value)
    raise Violation("progress that falls or is not a finite number")


def _counters(counters: object) -> dict[str, float]:
    if not isinstance(counters, dict):
        raise Violation("malformed counters")
    for name, amount in counters.items():
        named = isinstance(name, str) and len(name) <= MAX_COUNTER_NAME_CHARS
        if not (named and type(amount) in (int, float) and math.isfinite(amount)):
            raise Violation("malformed counters")
    return counters
