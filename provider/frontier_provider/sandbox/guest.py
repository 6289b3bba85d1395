"""The inside of a host: runs one task after another, and is their `Door`.

One thread reads the channel and runs the tasks. One more thread, asleep unless needed,
delivers stops and sends progress that was held back. Nothing here guards the machine: a native task
can replace all of it, and the engine checks whatever comes out.
"""

from __future__ import annotations

import _thread
import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from time import monotonic
from typing import Any, NoReturn, Protocol, runtime_checkable

import msgpack

from frontier.task.bundle import BundleError
from frontier.task.door import Door, Ending, Outcome
from frontier_provider.sandbox.channel import HEADER, OUT_OF_MEMORY_EXIT_CODE, Down, Up, frame_head

_PROGRESS_INTERVAL_SECONDS = 0.05
_LONGEST_HELD_SECONDS = 0.4


class Run(Protocol):
    def execute(self) -> Ending: ...

    def request_stop(self) -> None:
        """Called from another thread."""


class Runtime(Protocol):
    """What runs the code: this process's own Python, or WebAssembly."""

    def install(self, code: bytes, /) -> None:
        """Raises `BundleError` if the code is unusable."""

    def new_run(
        self,
        door: Door,
        task_class: str,
        parameters: bytes,
        /,
        *,
        progress: float,
        counters: Mapping[str, float],
        checkpoint_interval: float,
    ) -> Run: ...


@runtime_checkable
class TearsDown(Protocol):
    """A runtime that keeps something from one run to the next."""

    def tear_down(self) -> str:
        """Returns an error, or nothing."""


@runtime_checkable
class GoesOn(Protocol):
    """A runtime that can begin one task after another, with no word from the engine between."""

    def is_quiet(self) -> bool:
        """Whether the last task has left no thread, and no output that the engine has not read."""


class Link(Protocol):
    """A host's ends of what joins it to the engine."""

    def read(self, size: int) -> bytes:
        """Fewer bytes only if the channel is closed."""

    def write(self, head: bytes, body: bytes) -> None: ...

    def wait(self, seconds: float | None) -> int | None:
        """The number in the next stop, 0 if woken, or None if the time ran out."""

    def wake(self) -> None: ...

    def printing(self, send: Callable[[bytes], None]) -> AbstractContextManager[None]:
        """By its end, all that was printed within has gone to the engine or to `send`."""


def serve(link: Link, runtime: Runtime) -> NoReturn:
    try:
        _Guest(link, runtime).serve()
    except BaseException as error:
        _give_up(error)


class _Guest:
    def __init__(self, link: Link, runtime: Runtime) -> None:
        self._link = link
        self._runtime = runtime
        self._sending = _thread.RLock()
        self._reading = _thread.RLock()
        self._elements: Mapping[str, int] = {}
        self._current: tuple[int, Run] | None = None
        self._number = self._stopped_number = 0
        self._is_quiet = runtime.is_quiet if isinstance(runtime, GoesOn) else lambda: False
        self._latest_progress: tuple[float, float | None] | None = None
        self._sent_progress: tuple[float, float | None] | None = None
        self._progress_floor = self._checkpoint_floor = 0.0
        self._progress_due = 0.0
        self._throttling = False

    def serve(self) -> NoReturn:
        _thread.start_new_thread(self._attend, ())
        self._send(Up.READY)
        unusable = None
        try:
            self._runtime.install(self._receive()[2])
        except BundleError as error:
            unusable = Ending(Outcome.EXCEPTION, str(error), {})
        while True:
            self._number += 1
            outcome, error_text, counters = self._obey(unusable)
            self._send_after_progress(Up.END, (outcome.name, error_text, counters))

    def _obey(self, unusable: Ending | None) -> Ending:
        kind, fields, parameters = self._receive()
        if unusable:
            return unusable
        if kind == Down.TEARDOWN:
            return self._tear_down()
        given, (followers, until) = fields[:5], fields[5:] or ((), 0.0)
        run = self._new_run(given, parameters)
        del parameters  # They may be large, and the run lets go of them when it can.
        ending = self._execute(run)
        for parameters in followers:
            wanted = ending.outcome is Outcome.COMPLETED and self._stopped_number != self._number
            if not (wanted and self._is_quiet() and monotonic() < until):
                break
            self._send_after_progress(Up.NEXT, (ending.counters, monotonic()))
            self._number += 1
            ending = self._execute(self._new_run(given, parameters))
        return ending

    def _tear_down(self) -> Ending:
        with self._printing():
            error = self._runtime.tear_down() if isinstance(self._runtime, TearsDown) else ""
        return Ending(Outcome.EXCEPTION if error else Outcome.COMPLETED, error, {})

    def _printing(self) -> AbstractContextManager[None]:
        return self._link.printing(lambda data: self._send(Up.OUTPUT, (), data))

    def _execute(self, run: Run) -> Ending:
        self._current = self._number, run
        if self._stopped_number == self._number:
            run.request_stop()
        with self._printing():
            ending = run.execute()
        self._current = None
        return ending

    def _new_run(self, fields: Any, parameters: bytes) -> Run:
        task_class, progress, counters, self._elements, interval = fields
        self._progress_floor = self._checkpoint_floor = progress
        return self._runtime.new_run(
            self,
            task_class,
            parameters,
            progress=progress,
            counters=counters,
            checkpoint_interval=interval,
        )

    # The door

    def report_progress(self, value: float, total: float | None) -> None:
        self._latest_progress = value, total
        if monotonic() >= self._progress_due:
            self._send_progress()
        elif not self._throttling:
            self._throttling = True
            self._link.wake()

    def post_results(self, results: bytes) -> None:
        self._send_after_progress(Up.RESULTS, (), results)

    def log_checkpoint(
        self, task_class: str, parameters: bytes, progress: float, counters: Mapping[str, float]
    ) -> None:
        with self._sending:
            progress = self._checkpoint_floor = max(self._checkpoint_floor, progress)
            self._progress_floor = max(self._progress_floor, progress)
            self._send_after_progress(Up.CHECKPOINT, (task_class, progress, counters), parameters)

    def element_length(self, digest: str) -> int:
        if digest not in self._elements:
            raise ValueError(f"data element {digest} was not sent with this task")
        return self._elements[digest]

    def read_element(self, digest: str, offset: int, size: int) -> bytes:
        with self._reading:
            try:
                self._send(Up.READ, (digest, offset, size))
                return self._receive()[2]
            except BaseException as error:
                _give_up(error)

    # The second thread

    def _attend(self) -> None:
        try:
            seconds = _PROGRESS_INTERVAL_SECONDS
            while True:
                stop = self._link.wait(seconds if self._throttling else None)
                if stop:
                    self._deliver_stop(stop)
                elif stop is None and monotonic() < self._progress_due:
                    # The task keeps sending by itself, and each look takes the interpreter from it.
                    seconds = min(2 * seconds, _LONGEST_HELD_SECONDS)
                elif stop is None:
                    # In this order, a report made meanwhile is sent by one thread or the other.
                    seconds, self._throttling = _PROGRESS_INTERVAL_SECONDS, False
                    self._send_progress()
        except BaseException as error:
            _give_up(error)

    def _deliver_stop(self, number: int) -> None:
        # The stop may come before its run begins, in which case `serve` finds this.
        self._stopped_number = number
        current = self._current
        if current is not None and current[0] == number:
            current[1].request_stop()

    # The channel

    def _send_progress(self) -> bool:
        with self._sending:
            latest = self._latest_progress
            if latest is None or latest is self._sent_progress:
                return False
            self._sent_progress = latest
            self._progress_due = monotonic() + _PROGRESS_INTERVAL_SECONDS
            # A task's threads can overtake one another on their way here.
            self._progress_floor = max(self._progress_floor, latest[0])
            self._send(Up.PROGRESS, (self._progress_floor, latest[1]))
            return True

    def _send_after_progress(self, kind: Up, fields: tuple[object, ...], body: bytes = b"") -> None:
        head = frame_head(kind, fields, len(body))
        with self._sending:
            if self._latest_progress is not self._sent_progress:
                self._send_progress()
            self._link.write(head, body)

    def _send(self, kind: Up, fields: tuple[object, ...] = (), body: bytes = b"") -> None:
        head = frame_head(kind, fields, len(body))
        with self._sending:
            self._link.write(head, body)

    def _receive(self) -> tuple[int, Any, bytes]:
        header = self._link.read(HEADER.size)
        if len(header) < HEADER.size:
            raise EOFError("the engine closed the channel")
        kind, fields_size, body_size = HEADER.unpack(header)
        return kind, msgpack.unpackb(self._link.read(fields_size)), self._link.read(body_size)


def _give_up(error: BaseException) -> NoReturn:
    """Exit at once: a frame may be half sent or half read, so the channel is of no more use."""
    if isinstance(error, MemoryError):
        os._exit(OUT_OF_MEMORY_EXIT_CODE)
    try:
        os.write(2, f"the host cannot go on using its channel: {error!r}\n".encode())
    finally:
        os._exit(1)
