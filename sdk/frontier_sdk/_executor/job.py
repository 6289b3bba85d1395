"""The job that holds one function's calls, and the matching of its statuses to their futures."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from frontier.task.codec import Encoded
from frontier.wire.v1 import client_pb2 as pb
from frontier_sdk._callbacks import Callbacks
from frontier_sdk._deadline import Deadline
from frontier_sdk._errors import FrontierError, NotFound
from frontier_sdk._executor.future import CallFuture
from frontier_sdk._executor.outcomes import read_outcome
from frontier_sdk._job import Job
from frontier_sdk._session import Session
from frontier_sdk._submission import Recipe
from frontier_sdk._tracker import News

Settle = Callable[[CallFuture, object, Exception | None], None]

_CANCELS_AT_ONCE = 64


class FunctionJob:
    """`stored`, and all that hears news, runs on the executor's delivering thread."""

    def __init__(self, session: Session, recipe: Recipe, delivery: Callbacks, settle: Settle):
        self._session, self._recipe, self._delivery = session, recipe, delivery
        self._settle = settle
        self._id = ""
        self._follow_id = -1
        self._futures: dict[int, CallFuture] = {}
        self._next_index = 0
        self._early: dict[int, pb.TaskStatus] = {}
        """A status can overtake the answer that gives its task's index."""
        self.error: FrontierError | None = None
        """Why no more news will come."""

    def send(self, tasks: list[Encoded]) -> Iterator[int]:
        if not self._id:
            self._id = self._session.submitter.create(self._recipe, [])
            self._follow_id = self._session.tracker.follow(
                pb.Target(job_id=self._id),
                only_finished=False,
                listener=lambda news: self._delivery.call_soon(partial(self._hear, news)),
            )
        return self._session.submitter.add_all(self._id, tasks)

    def stored(self, future: CallFuture, index: int) -> None:
        self._futures[index] = future
        self._next_index = index + 1
        if status := self._early.pop(index, None):
            self._see(status)
        elif self.error:
            self._hear(self.error)

    def cancel(self, indexes: list[int]) -> Iterator[int]:
        """Several requests at once, so that the server commits them together."""
        connection = self._session.connection

        def ask(some: list[int]) -> None:
            requests = [pb.CancelRequest(target=pb.Target(job_id=self._id, index=i)) for i in some]
            send = partial(connection.stub.Cancel.future, metadata=connection.invite.metadata)
            for answer in list(map(send, requests)):
                answer.result()

        for start in range(0, len(indexes), _CANCELS_AT_ONCE):
            some = indexes[start : start + _CANCELS_AT_ONCE]
            if not self.error:
                with suppress(NotFound):
                    connection.retry(partial(ask, some))
            yield from some

    def remove(self, deadline: Deadline | None) -> None:
        self.error = self.error or NotFound(f"Job {self._id} was removed.")
        if self._id:
            self._session.tracker.unfollow(self._follow_id)
            request = pb.RemoveRequest(target=pb.Target(job_id=self._id))
            with suppress(NotFound):
                self._session.call(self._session.stub.Remove, request, deadline)

    def _hear(self, news: News) -> None:
        if isinstance(news, FrontierError):
            self.error = news
            for index in list(self._futures):
                self._settle(self._futures.pop(index), None, type(news)(*news.args))
        elif news.gone:
            self._hear(NotFound(f"Job {self._id} was removed."))
        else:
            for status in news.statuses:
                self._see(status)
            if news.caught_up and self._futures:
                self._notice_removals()

    def _see(self, status: pb.TaskStatus) -> None:
        index = status.index
        if index not in self._futures:
            if index >= self._next_index:
                self._early[index] = status
        elif status.removed or status.state not in (pb.STATE_QUEUED, pb.STATE_ACTIVE):
            future = self._futures.pop(index)
            future._claim()
            if not future.cancelled():
                self._settle(future, *read_outcome(self._id, status, self._session.elements))
        elif status.state == pb.STATE_ACTIVE:
            self._futures[index]._claim()

    def _notice_removals(self) -> None:
        """Nobody tells of a task that was removed while the stream was down."""
        with suppress(FrontierError):  # Then the stream breaks too, and catches up again.
            kept = Job(self._session, self._id)._indexes(Deadline(0), first=min(self._futures))
            for index in self._futures.keys() - kept:
                self._see(pb.TaskStatus(index=index, removed=True))
