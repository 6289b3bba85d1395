"""Checks what a host says during one run, and passes it on to the listener."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from frontier.task.limits import MAX_CLASS_NAME_CHARS, MAX_COUNTER_NAME_CHARS, MAX_ERROR_CHARS
from frontier_provider.sandbox.channel import MAX_READ_BYTES, Up, Violation
from frontier_provider.sandbox.contract import Listener, Outcome, Spec, Value
from frontier_provider.sandbox.inbox import Frame

_CLAIMABLE = {outcome.name: outcome for outcome in Outcome if outcome is not Outcome.CRASHED}


class Read(NamedTuple):
    digest: str
    offset: int
    size: int


class End(NamedTuple):
    outcome: Outcome
    error: str


class Next(NamedTuple):
    at: float


class Reports:
    def __init__(self, spec: Spec, elements: Mapping[str, int], listener: Listener) -> None:
        self.listener = listener
        self.counters = spec.counters
        """The last totals heard."""
        self._progress = self._checkpointed = spec.progress
        self._elements = elements

    def hear(self, frame: Frame) -> Read | End | Next | None:
        """Tell the listener, or return what the host must act on. Raises `Violation`."""
        kind, fields, body = frame
        try:
            field_count, handler = _HANDLERS[kind]
            if len(fields) != field_count:
                raise Violation(f"a malformed {kind.name} message")
            return handler(self, body, *fields)
        except Violation:
            frame.discard()
            raise

    def _on_ready(self, _: Value) -> None:
        raise Violation("READY in the middle of a task")

    def _on_progress(self, _: Value, value: object, total: object) -> None:
        total = None if total is None else _at_least(0.0, total)
        self._progress = _at_least(self._progress, value)
        self.listener.on_progress(self._progress, total)

    def _on_output(self, body: Value) -> None:
        if not isinstance(body, bytes):
            raise Violation("too much output at once")
        self.listener.on_output(body)

    def _on_results(self, body: Value) -> None:
        self.listener.on_results(body)

    def _on_checkpoint(self, body: Value, name: object, progress: object, counters: object) -> None:
        if not (isinstance(name, str) and 0 < len(name) <= MAX_CLASS_NAME_CHARS):
            raise Violation("a checkpoint with a malformed class name")
        # It may lie below the last report, which another thread can have made meanwhile.
        self._checkpointed = _at_least(self._checkpointed, progress)
        self._progress = max(self._progress, self._checkpointed)
        self.counters = _counters(counters)
        self.listener.on_checkpoint(Spec(name, body, self._checkpointed, self.counters))

    def _on_read(self, _: Value, digest: object, offset: object, size: object) -> Read:
        if not (isinstance(digest, str) and digest in self._elements):
            raise Violation("a request for a data element that is not the task's")
        if not (type(offset) is int and type(size) is int and 0 < size <= MAX_READ_BYTES):
            raise Violation("a malformed request for data, or one for too much at once")
        if not 0 <= offset <= self._elements[digest] - size:
            raise Violation("a request for bytes outside a data element")
        return Read(digest, offset, size)

    def _on_end(self, _: Value, outcome: object, error: object, counters: object) -> End:
        if not (isinstance(outcome, str) and outcome in _CLAIMABLE):
            raise Violation("an unknown ending")
        if not (isinstance(error, str) and len(error) <= MAX_ERROR_CHARS):
            raise Violation("an error that is not text, or is too long")
        self.counters = _counters(counters)
        return End(_CLAIMABLE[outcome], error)

    def _on_next(self, _: Value, counters: object, at: object) -> Next:
        if not (type(at) is float and math.isfinite(at)):
            raise Violation("a malformed time")
        self.counters = _counters(counters)
        return Next(at)


_HANDLERS: dict[Up, tuple[int, Callable[..., Read | End | Next | None]]] = {
    Up.READY: (0, Reports._on_ready),
    Up.PROGRESS: (2, Reports._on_progress),
    Up.RESULTS: (0, Reports._on_results),
    Up.CHECKPOINT: (3, Reports._on_checkpoint),
    Up.READ: (3, Reports._on_read),
    Up.OUTPUT: (0, Reports._on_output),
    Up.END: (3, Reports._on_end),
    Up.NEXT: (2, Reports._on_next),
}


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
