"""Run a task in this process, for its author's unit tests and debugger.

Values, setters and checkpoints go through the same code as on a grid. There is no sandbox.
"""

from __future__ import annotations

import hashlib
import io
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Literal

from frontier.task.base import Task
from frontier.task.codec import EMPTY, decode, encode
from frontier.task.errors import TaskStoppedException
from frontier.task.runner import Run
from frontier.task.setups import Setups
from frontier.task.values import DataElementID

__all__ = ["Report", "data_element", "run_task"]

_USUAL_INTERVAL_SECONDS = 30.0

_contents: dict[str, bytes | Path] = {}


@dataclass(frozen=True)
class Report:
    """What a task had to show when it completed."""

    results: dict[str, Any]
    progress: float
    counters: dict[str, float]
    checkpoints: int
    restarts: int


def data_element(content: bytes | os.PathLike[str]) -> DataElementID:
    """Make bytes or a file readable by the tasks that `run_task` runs, until the process ends."""
    if isinstance(content, str):
        raise TypeError("pass text as text.encode(), and a file as pathlib.Path(name)")
    source = Path(content).resolve() if isinstance(content, os.PathLike) else bytes(content)
    with _open(source) as stream:
        digest = hashlib.file_digest(stream, "sha256").hexdigest()  # type: ignore[call-overload]
    _contents[digest] = source
    return DataElementID(digest)


def run_task(
    task_class: type[Task],
    parameters: Mapping[str, Any] | None = None,
    *,
    interrupt: Literal["stop", "kill"] | None = None,
    max_restarts: int = 1000,
    checkpoint_interval: float | None = None,
) -> Report:
    """Run a task to completion. Whatever it raises passes to the caller.

    With `interrupt`, each new checkpoint is followed by a request to `"stop"` or by a `"kill"`
    without warning, and a new instance resumes. After `max_restarts` the task is left to finish.
    While it is being interrupted, `should_checkpoint()` is always true unless
    `checkpoint_interval` is given.

    One call stands for one host: `setup()` is called once for each class, and `teardown()` when
    the task has completed.
    """
    if interrupt not in (None, "stop", "kill"):
        raise ValueError(f'interrupt is "stop", "kill" or None, not {interrupt!r}')
    encoded = encode({} if parameters is None else parameters)
    if unknown := encoded.elements - _contents.keys():
        raise ValueError(
            f"data element {min(unknown)} has no content here: "
            "make its ID with frontier.testing.data_element"
        )
    door = _Door(encoded.data)
    setups = Setups()
    restarts = 0
    while True:
        door.begin(interrupt if restarts < max_restarts else None)
        usual = 0.0 if door.interrupt else _USUAL_INTERVAL_SECONDS
        run = Run(
            door,
            task_class,
            door.parameters,
            progress=door.checkpoint_progress,
            counters=door.counters,
            checkpoint_interval=usual if checkpoint_interval is None else checkpoint_interval,
            poll_stop=door.poll_stop,
            setups=setups,
        )
        try:
            run.call()
        except (_Killed, TaskStoppedException):
            if not door.interrupted:
                raise
        else:
            if not (door.interrupted and door.interrupt == "kill"):  # A bare `except` hid it.
                setups.tear_down()
                results = decode(door.results)
                return Report(results, door.progress, run.counters, door.checkpoints, restarts)
        task_class = run.checkpoint_class
        restarts += 1


class _Killed(BaseException):
    """Unwinds the task. Raised again each time that it touches its context on the way out."""


class _Door:
    """Keeps what a grid would keep between the runs of one task."""

    def __init__(self, parameters: bytes) -> None:
        self.parameters = parameters
        self.counters: Mapping[str, float] = {}
        self.results = EMPTY
        self.progress = self.checkpoint_progress = 0.0
        self.checkpoints = 0
        self.interrupt: str | None = None
        self.interrupted = False
        self._class_name = ""

    def begin(self, interrupt: str | None) -> None:
        self.interrupt, self.interrupted = interrupt, False
        self.progress = self.checkpoint_progress

    def poll_stop(self) -> bool:
        if self.interrupted and self.interrupt == "kill":
            raise _Killed
        return self.interrupted

    def report_progress(self, value: float, total: float | None) -> None:
        self.poll_stop()
        self.progress = value

    def post_results(self, results: bytes) -> None:
        self.results = results

    def log_checkpoint(
        self, task_class: str, parameters: bytes, progress: float, counters: Mapping[str, float]
    ) -> None:
        self.poll_stop()
        # A task that checkpoints before its first step must be let past it.
        if self.interrupt and (task_class, parameters) != (self._class_name, self.parameters):
            self.interrupted = True
        self._class_name, self.parameters = task_class, parameters
        self.checkpoint_progress, self.counters = progress, counters
        self.checkpoints += 1

    def element_length(self, digest: str) -> int:
        with _open(_contents[digest]) as stream:
            return stream.seek(0, io.SEEK_END)

    def read_element(self, digest: str, offset: int, size: int) -> bytes:
        with _open(_contents[digest]) as stream:
            stream.seek(offset)
            return stream.read(size)


def _open(source: bytes | Path) -> BinaryIO:
    return source.open("rb") if isinstance(source, Path) else io.BytesIO(source)
