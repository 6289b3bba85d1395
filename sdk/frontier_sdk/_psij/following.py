"""Keeping a PSI/J job's status in step with its task's."""

from __future__ import annotations

import threading
from pathlib import Path
from typing import Any

from psij import Job, JobState, JobStatus

from frontier.text import inert
from frontier.wire.v1 import client_pb2 as pb
from frontier_sdk import _records
from frontier_sdk._deadline import NEVER, Deadline
from frontier_sdk._errors import FrontierError, NotFound
from frontier_sdk._handle import TaskHandle
from frontier_sdk._psij.translation import Streams
from frontier_sdk._session import Session
from frontier_sdk._tracker import News

_RETRY_SECONDS = 0.2


def fail(job: Job, message: str) -> None:
    job.status = JobStatus(JobState.FAILED, message=message)


class Follower:
    """It works on the session's callback thread, so a job's callbacks come one at a time."""

    def __init__(
        self, session: Session, job: Job, task: TaskHandle, streams: Streams, grace_seconds: float
    ) -> None:
        """For `grace_seconds`, a task that is not found may be on its way from another process."""
        self._session = session
        self._job = job
        self._task = task
        self._streams = streams
        self._grace_seconds = grace_seconds
        self._grace: Deadline | None = None

    def start(self) -> None:
        self._session.tracker.follow(self._task._target(), False, self._listen)

    def _listen(self, news: News) -> None:
        self._session.callbacks.call_soon(lambda: self._hear(news))

    def _hear(self, news: News) -> None:
        if self._job.status.final:
            return
        if isinstance(news, FrontierError):
            fail(self._job, f"The job can be followed no more, and may still run. {news}")
            return
        try:
            for message in self._task._statuses_in(news):
                self._apply(message)
        except NotFound:
            self._session.tracker.unfollow(news.follow_id)
            self._miss()
        except FrontierError as error:
            fail(self._job, f"The job has ended, but its output cannot be fetched. {error}")
        if self._job.status.final:
            self._session.tracker.unfollow(news.follow_id)

    def _miss(self) -> None:
        self._grace = self._grace or Deadline(self._grace_seconds)
        if self._job.status.state == JobState.NEW and self._grace.left():
            timer = threading.Timer(_RETRY_SECONDS, self.start)
            timer.daemon = True
            timer.start()
        else:
            fail(self._job, f"The grid has no task {self._task.id} of yours, or no longer.")

    def _apply(self, message: pb.TaskStatus) -> None:
        state = JobState[_records.STATES[message.state].name]
        status = self._conclude(state, message) if state.final else JobStatus(state)
        # PSI/J fills in the states that were skipped before COMPLETED, but not before the others.
        self._job.status = JobStatus(JobState.QUEUED)
        if status.exit_code is not None or message.reason == "timed_out":
            self._job.status = JobStatus(JobState.ACTIVE)
        self._job.status = status

    def _conclude(self, state: JobState, message: pb.TaskStatus) -> JobStatus:
        results: dict[str, Any] = {}
        if message.HasField("results"):
            results = self._session.elements.read(message.results, NEVER)
        code = results.get("exit_code")
        status = JobStatus(
            state,
            message=inert(message.error).strip() or None,
            exit_code=code if isinstance(code, int) else None,
            metadata={"reason": message.reason} if message.reason else None,
        )
        for name, path in ("stdout", self._streams.stdout), ("stderr", self._streams.stderr):
            if path and (trouble := self._copy(results, name, path)):
                status.state = JobState.FAILED if state == JobState.COMPLETED else state
                status.message = "\n".join(filter(None, [status.message, trouble]))
        return status

    def _copy(self, results: dict[str, Any], name: str, path: Path) -> str | None:
        """Says why, if the file does not end up with the whole stream."""
        try:
            size = path.write_bytes(_as_bytes(results.get(name)))
        except OSError as error:
            return (
                f"Cannot write {str(path)!r}: {error.strerror}. The output is still on the "
                f"server, in the results of task {self._task.id}."
            )
        dropped = results.get(f"{name}_dropped")
        if isinstance(dropped, int) and dropped:
            return (
                f"{str(path)!r} has only the first {size:,} bytes of {name}, which is all that a "
                "provider keeps. Print less, or use frontier_sdk.Program with an output file."
            )
        return None


def _as_bytes(output: object) -> bytes:
    """Results come from a stranger's machine, and may hold anything."""
    return output if isinstance(output, bytes) else b""
