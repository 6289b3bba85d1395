"""PSI/J's four operations on a grid, with the SDK's errors turned into PSI/J's."""

from __future__ import annotations

import atexit
import os
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial

from psij import InvalidJobException, Job, JobExecutor, JobState, JobStatus, SubmitException

from frontier.wire.v1 import client_pb2 as pb
from frontier_sdk._client import _TASK_ID, Client
from frontier_sdk._deadline import Deadline
from frontier_sdk._errors import FrontierError, InvalidSpec, NotFound, ServerUnavailable
from frontier_sdk._handle import TaskHandle
from frontier_sdk._job import Job as GridJob
from frontier_sdk._psij.following import Follower, fail
from frontier_sdk._psij.outbox import MARK, PROBE_SECONDS, Outbox
from frontier_sdk._psij.translation import Streams, translate
from frontier_sdk._session import Session

_ATTACH_GRACE_SECONDS = 3


@contextmanager
def _psij_errors() -> Iterator[None]:
    try:
        yield
    except InvalidSpec as error:
        raise InvalidJobException(str(error), exception=error) from None
    except FrontierError as error:
        transient = isinstance(error, ServerUnavailable)
        raise SubmitException(str(error), exception=error, transient=transient) from None


def _check_new(job: Job) -> None:
    if job.status.state != JobState.NEW or job.executor is not None:
        raise InvalidJobException("This Job has been submitted or attached. Make another.")


class Backend:
    def __init__(self, executor: JobExecutor, url: str | None) -> None:
        self._executor = executor
        self._url = url or os.environ.get("FRONTIER_URL")
        self._lock = threading.Lock()
        self._link: tuple[Client, Outbox] | None = None
        self._closed = False

    def submit(self, job: Job) -> None:
        _check_new(job)
        if job.spec is None:
            raise InvalidJobException("The job has no specification. Make it with Job(JobSpec()).")
        translation = translate(job.spec)
        with _psij_errors():
            client, outbox = self._connect()
            ticket = outbox.put(translation.parameters, translation.options)
        # Only now is it bound, so that a job which was refused can be submitted again.
        job.executor, job._native_id = self._executor, ticket.id
        job.status = JobStatus(JobState.QUEUED)
        ticket.stored.add_done_callback(partial(_follow, client._session, job, translation.streams))

    def cancel(self, job: Job) -> None:
        if job.executor is not self._executor:
            raise SubmitException("This job was not submitted or attached to this executor.")
        if job.status.final:
            return
        with _psij_errors():
            client, outbox = self._connect()
            outbox.flush()
            session = client._session
            request = pb.CancelRequest(target=_task(session, job.native_id)._target())
            try:
                session.call(session.stub.Cancel, request, Deadline(PROBE_SECONDS))
            except NotFound:
                return  # Its follower will say so.

    def list(self) -> list[str]:
        with _psij_errors():
            client, outbox = self._connect()
            outbox.flush()
            return [each for job in client.jobs() if MARK in job.attributes for each in _ids(job)]

    def attach(self, job: Job, native_id: str) -> None:
        _check_new(job)
        with _psij_errors():
            session = self._connect()[0]._session
        job.executor, job._native_id = self._executor, native_id
        try:
            task = _task(session, native_id)
        except NotFound as error:
            fail(job, str(error))
        else:
            Follower(session, job, task, Streams(), _ATTACH_GRACE_SECONDS).start()

    def close(self) -> None:
        with self._lock:
            link, self._link, self._closed = self._link, None, True
        if link:
            client, outbox = link
            atexit.unregister(outbox.flush)
            outbox.close()
            client.close()

    def _connect(self) -> tuple[Client, Outbox]:
        with self._lock:
            if self._closed:
                raise FrontierError("The executor is closed. Get another, and attach to its jobs.")
            if not self._url:
                raise FrontierError("No grid was named. Pass url=INVITE, or set FRONTIER_URL.")
            if self._link is None:
                client = Client(self._url)
                outbox = Outbox(client._session)
                self._link = client, outbox
                atexit.register(outbox.flush)  # A script may end just after its last submit().
            return self._link


def _ids(job: GridJob) -> list[str]:
    try:
        return [task.id for task in job.tasks]
    except NotFound:
        return []


def _task(session: Session, native_id: str | None) -> TaskHandle:
    match = _TASK_ID.fullmatch(str(native_id).strip())
    if match is None:
        raise NotFound("That is no native ID of Frontier's. One looks like 5f3a09c2e417b86d-0.")
    return TaskHandle(session, match[1], int(match[2]), {})


def _follow(session: Session, job: Job, streams: Streams, stored: Future[str]) -> None:
    if error := stored.exception():
        session.callbacks.call_soon(
            lambda: fail(job, f"The server did not confirm that it has the job. {error}")
        )
    else:
        job._native_id = stored.result()
        Follower(session, job, _task(session, job.native_id), streams, grace_seconds=0).start()
