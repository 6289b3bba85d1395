"""The inside of a host: runs one task after another, and is their `Door`.

The main thread reads the channel and runs the tasks. One more thread, asleep unless needed,
delivers stops and sends progress that was held back. Nothing here guards the machine: a task can
replace all of it, and the engine checks whatever comes out.
"""

from __future__ import annotations

import _thread
import os
import select
import site
import sys
from collections.abc import Mapping
from typing import Any, NoReturn

import msgpack

from frontier.task.bundle import Bundle, BundleError
from frontier.task.door import Ending, Outcome
from frontier.task.limits import MIB
from frontier.task.runner import Run
from frontier_provider.sandbox.channel import (
    CHANNEL_FD,
    HEADER,
    OUT_OF_MEMORY_EXIT_CODE,
    STOP,
    STOPS_FD,
    Up,
    frame_head,
)

_PROGRESS_INTERVAL_MS = 50
# Stacks count against the memory limit in full, and the usual one is four times this.
_THREAD_STACK_BYTES = 2 * MIB


def serve() -> NoReturn:
    # Scripts expect exit() and quit(), which `site` would have defined.
    site.setquit()
    _thread.stack_size(_THREAD_STACK_BYTES)
    try:
        _Guest().serve()
    except BaseException as error:
        _give_up(error)


class _Guest:
    def __init__(self) -> None:
        self._reader = open(CHANNEL_FD, "rb", closefd=False)  # noqa: SIM115
        self._sending = _thread.RLock()
        self._reading = _thread.RLock()
        self._elements: Mapping[str, int] = {}
        self._current: tuple[int, Run] | None = None
        self._stopped_number = 0
        self._latest_progress: tuple[float, float | None] | None = None
        self._sent_progress: tuple[float, float | None] | None = None
        self._progress_floor = self._checkpoint_floor = 0.0
        self._throttling = False
        self._wakes, self._wake = os.pipe()

    def serve(self) -> NoReturn:
        _thread.start_new_thread(self._attend, ())
        self._send(Up.READY)
        unusable = None
        try:
            Bundle.from_bytes(self._receive()[1]).install()
        except BundleError as error:
            unusable = Ending(Outcome.EXCEPTION, str(error), {})
        number = 0
        while True:
            number += 1
            run = self._receive_run()
            self._current = number, run
            if self._stopped_number == number:
                run.request_stop()
            outcome, error_text, counters = unusable or run.execute()
            self._current = None
            del run
            sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
            self._send_after_progress(Up.END, (outcome.name, error_text, counters))

    def _receive_run(self) -> Run:
        (task_class, progress, counters, self._elements, interval), parameters = self._receive()
        self._progress_floor = self._checkpoint_floor = progress
        return Run(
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
        if not self._throttling:
            self._throttling = True
            self._send_progress()
            os.write(self._wake, b"\0")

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
                return self._receive()[1]
            except BaseException as error:
                _give_up(error)

    # The second thread

    def _attend(self) -> None:
        try:
            poll = select.poll()
            poll.register(STOPS_FD, select.POLLIN)
            poll.register(self._wakes, select.POLLIN)
            while True:
                ready = dict(poll.poll(_PROGRESS_INTERVAL_MS if self._throttling else None))
                if STOPS_FD in ready:
                    self._deliver_stop(*STOP.unpack(os.read(STOPS_FD, STOP.size)))
                if self._wakes in ready:
                    os.read(self._wakes, 64)
                if not ready:
                    # In this order, a report made meanwhile is sent by one thread or the other.
                    self._throttling = False
                    if self._send_progress():
                        self._throttling = True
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
            # A task's threads can overtake one another on their way here.
            self._progress_floor = max(self._progress_floor, latest[0])
            self._send(Up.PROGRESS, (self._progress_floor, latest[1]))
            return True

    def _send_after_progress(self, kind: Up, fields: tuple[object, ...], body: bytes = b"") -> None:
        with self._sending:
            self._send_progress()
            self._send(kind, fields, body)

    def _send(self, kind: Up, fields: tuple[object, ...] = (), body: bytes = b"") -> None:
        head = frame_head(kind, fields, len(body))
        with self._sending:
            sent = os.writev(CHANNEL_FD, (head, body))
            # Only a signal cuts a write short.
            while sent < len(head) + len(body):
                rest = head[sent:], memoryview(body)[max(0, sent - len(head)) :]
                sent += os.writev(CHANNEL_FD, rest)

    def _receive(self) -> tuple[Any, bytes]:
        header = self._reader.read(HEADER.size)
        if len(header) < HEADER.size:
            raise EOFError("the engine closed the channel")
        _, fields_size, body_size = HEADER.unpack(header)
        return msgpack.unpackb(self._reader.read(fields_size)), self._reader.read(body_size)


def _give_up(error: BaseException) -> NoReturn:
    """Exit at once: a frame may be half sent or half read, so the channel is of no more use."""
    if isinstance(error, MemoryError):
        os._exit(OUT_OF_MEMORY_EXIT_CODE)
    try:
        os.write(2, f"the host cannot go on using its channel: {error!r}\n".encode())
    finally:
        os._exit(1)
