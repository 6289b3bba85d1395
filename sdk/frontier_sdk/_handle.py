"""A handle on one submitted task."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from frontier.wire.v1 import client_pb2 as pb
from frontier.wire.v1 import common_pb2
from frontier_sdk import _notebook, _records
from frontier_sdk._deadline import NEVER, Deadline
from frontier_sdk._elements import Unreadable
from frontier_sdk._errors import (
    FrontierError,
    InvalidSpec,
    NotFound,
    ServerUnavailable,
    TaskCanceled,
    TaskFailed,
    WaitTimeout,
)
from frontier_sdk._records import Attempt, Provider, State, Status
from frontier_sdk._session import Session
from frontier_sdk._tracker import Inbox, News

_log = logging.getLogger("frontier_sdk")

Finals = dict[int, pb.TaskStatus]
"""The final statuses seen so far in a job, by index. They never change."""


class TaskHandle:
    """Made by `Client.submit`, `Client.task` and a `Job`."""

    __slots__ = ("_finals", "_index", "_job_id", "_session")

    def __init__(self, session: Session, job_id: str, index: int, finals: Finals) -> None:
        self._session = session
        self._job_id = job_id
        self._index = index
        self._finals = finals

    def __repr__(self) -> str:
        return f"<TaskHandle {self.id}>"

    def _repr_html_(self) -> str:
        return _notebook.task_html(self._session, self._job_id, self._index)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TaskHandle) and self.id == other.id

    def __hash__(self) -> int:
        return hash(self.id)

    @property
    def id(self) -> str:
        """What `Client.task` takes, in any process."""
        return f"{self._job_id}-{self._index}"

    def status(self) -> Status:
        view = _View(self, patience=None)
        while True:
            message = self._session.call(self._session.stub.GetTask, self._lookup()).status
            if status := view.see(message):
                return status

    def watch(self) -> Iterator[Status]:
        """The status now, then each change that is seen, ending with the final one."""
        view = _View(self)
        with self._session.tracker.inbox(self._target(), only_finished=False) as inbox:
            while not view.finished:
                if update := inbox.get(NEVER):
                    yield from view.see_all(update)

    def add_callback(self, fn: Callable[[Status], object]) -> None:
        """Call `fn` with each status that `watch` would give, on the client's callback thread."""
        if not callable(fn):
            raise TypeError(f"add_callback() takes a function of a Status, not {fn!r}.")
        session, view, inbox = self._session, _View(self), Inbox(self._target())

        def deliver() -> None:
            statuses = []
            try:
                if not view.finished and (update := inbox.get(Deadline(0))):
                    statuses = view.see_all(update)
            except FrontierError as error:
                view.finished = True
                if not (isinstance(error, NotFound) or session.connection.closed.is_set()):
                    _log.warning("Task %s will call back no more. %s", self.id, error)
            if view.finished:
                session.tracker.unfollow(view.follow_id)
            for status in statuses:
                fn(status)

        def listen(news: News) -> None:
            if isinstance(news, pb.Update):
                view.follow_id = news.follow_id
            inbox.put(news)
            session.callbacks.call_soon(deliver)

        session.tracker.follow(self._target(), False, listen)

    def result(self, timeout: float | None = None) -> dict[str, Any]:
        """Wait for the final results. Raises `TaskFailed`, `TaskCanceled` or `TimeoutError`."""
        return self._result(Deadline(timeout))

    def logs(self) -> str:
        """What the task has printed: the last 1 MiB of each attempt, oldest first."""
        return "".join(attempt.output for attempt in self.history())

    def history(self) -> list[Attempt]:
        request = pb.HistoryRequest(job_id=self._job_id, index=self._index)
        responses = self._session.connection.collect(self._session.stub.History, request)
        return [_records.read_attempt(response.attempt) for response in responses]

    def migrate(self, to: str | Provider | None = None) -> None:
        """Have the task stopped, and resumed from its checkpoint on `to` or on any other provider.

        Returns once the server has the request. A finished task is left as it is.
        """
        name = to.id if isinstance(to, Provider) else to
        if not (name is None or (isinstance(name, str) and name.isprintable())):
            raise InvalidSpec(f"migrate() takes a provider or its name, not {repr(to)[:80]}.")
        request = pb.MigrateRequest(job_id=self._job_id, index=self._index, to=name or "")
        self._session.call(self._session.stub.Migrate, request)

    def cancel(self) -> None:
        """End the task, unless it has finished."""
        self._session.call(self._session.stub.Cancel, pb.CancelRequest(target=self._target()))

    def remove(self) -> None:
        """Cancel the task, and delete all that the server has of it."""
        with suppress(NotFound):
            self._session.call(self._session.stub.Remove, pb.RemoveRequest(target=self._target()))
        self._finals.pop(self._index, None)
        self._session.last_removal = object()

    def _target(self) -> pb.Target:
        return pb.Target(job_id=self._job_id, index=self._index)

    def _lookup(self) -> pb.GetTaskRequest:
        return pb.GetTaskRequest(job_id=self._job_id, index=self._index)

    def _statuses_in(self, update: pb.Update) -> list[pb.TaskStatus]:
        statuses = list(update.statuses)
        if update.gone or any(status.removed for status in statuses):
            raise NotFound(f"Task {self.id} was removed.")
        return statuses

    def _result(self, deadline: Deadline) -> dict[str, Any]:
        try:
            final = self._finals.get(self._index) or self._await_final(deadline)
            match _records.STATES[final.state]:
                case State.FAILED:
                    raise TaskFailed(self.id, final.reason, final.error)
                case State.CANCELED:
                    raise TaskCanceled(f"Task {self.id} was canceled.")
            if not final.HasField("results"):
                return {}
            return self._session.elements.read(final.results, deadline)
        except ServerUnavailable as error:
            raise WaitTimeout(
                f"Task {self.id} gave no result in {deadline.seconds} s. {error}"
            ) from None

    def _await_final(self, deadline: Deadline) -> pb.TaskStatus:
        with self._session.tracker.inbox(self._target(), only_finished=True) as inbox:
            while update := inbox.get(deadline):
                for status in self._statuses_in(update):
                    return status
        # A short timeout may end before any answer, even about a task that finished long ago.
        status = self._session.call(self._session.stub.GetTask, self._lookup(), deadline).status
        if _records.STATES[status.state].finished:
            return status
        why = f"It is waiting for {status.waiting_for}." if status.waiting_for else "It runs."
        raise WaitTimeout(f"Task {self.id} did not finish in {deadline.seconds} s. {why}")


class _View:
    """Turns one task's messages into statuses, without repeats."""

    def __init__(self, handle: TaskHandle, patience: Deadline | None = NEVER) -> None:
        """`patience` is for fetching large results. None is that of any other call."""
        self._handle = handle
        self._patience = patience
        self._last: pb.TaskStatus | None = None
        self._payload = common_pb2.Payload()
        self._results: dict[str, Any] | None = None
        self.finished = False
        self.follow_id = -1

    def see_all(self, update: pb.Update) -> list[Status]:
        return [status for each in self._handle._statuses_in(update) if (status := self.see(each))]

    def see(self, message: pb.TaskStatus) -> Status | None:
        """None for a repeat, or for one whose interim results have been replaced already."""
        if message == self._last or self.finished:
            return None
        finished = _records.STATES[message.state].finished
        if not message.HasField("results"):
            self._results = None
        elif message.results != self._payload:
            try:
                self._results = self._handle._session.elements.read(message.results, self._patience)
            except NotFound:
                if finished:
                    raise
                return None
            except Unreadable:
                if message.state == pb.STATE_COMPLETED:
                    raise
                self._results = None  # One provider's garbage; a later attempt may do better.
        self._last, self._payload, self.finished = message, message.results, finished
        return _records.read_status(message, self._results)
