"""A handle on a job: tasks that share their code and options."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Any

from frontier.wire.v1 import client_pb2 as pb
from frontier_sdk import _notebook, _records, _submission
from frontier_sdk._deadline import Deadline
from frontier_sdk._errors import NotFound
from frontier_sdk._finishing import Finishing
from frontier_sdk._handle import Finals, TaskHandle
from frontier_sdk._progress import track
from frontier_sdk._runnable import Prepare
from frontier_sdk._session import Session

_LISTING_SECONDS = 1


class Job:
    """Made by `Client.map`, `Client.job` and `Client.jobs`."""

    def __init__(
        self,
        session: Session,
        job_id: str,
        prepare: Prepare | None = None,
        description: pb.Job | None = None,
    ) -> None:
        self._session = session
        self._id = job_id
        self._prepare = prepare
        self._description = description
        self._finals: Finals = {}
        self._listing: tuple[list[TaskHandle], object, Deadline] = [], None, Deadline(0)

    def __repr__(self) -> str:
        return f"<Job {self._id}>"

    def _repr_html_(self) -> str:
        return _notebook.job_html(self._session, self._id)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Job) and self._id == other._id

    def __hash__(self) -> int:
        return hash(self._id)

    @property
    def id(self) -> str:
        """What `Client.job` takes, in any process."""
        return self._id

    @property
    def name(self) -> str:
        """The `name` option or, without one, the name of the task's class."""
        described = self._describe()
        return described.name or described.task_class.rpartition(":")[2]

    @property
    def attributes(self) -> dict[str, str]:
        return dict(self._describe().attributes)

    @property
    def owner(self) -> str:
        return self._describe().owner

    @property
    def created_at(self) -> datetime:
        return _records.read_time(self._describe().created_at)

    @property
    def tasks(self) -> list[TaskHandle]:
        """In order of submission. One that another client removes may linger for a second."""
        # Mostly the server is asked only for what is new, so `job.tasks[i]` can be used in a loop.
        known, removal, expiry = self._listing
        if removal is self._session.last_removal and expiry.left():
            if added := self._indexes(first=known[-1]._index + 1 if known else 0):
                known = known + [self._handle(index) for index in added]
        else:
            removal = self._session.last_removal
            known = [self._handle(index) for index in self._indexes()]
            expiry = Deadline(_LISTING_SECONDS)
        self._listing = known, removal, expiry
        return known.copy()

    def submit(self, parameters: _submission.Parameters = None) -> TaskHandle:
        """Add one more task."""
        encoded = _submission.encode(self._prepare, parameters)
        return self._handle(self._session.submitter.add(self._id, encoded))

    def results(self, timeout: float | None = None) -> list[dict[str, Any]]:
        """Every task's results, in order. Raises as `result()` does for the first that has none."""
        results, deadline = [], Deadline(timeout)
        with self._finishing(deadline) as finishing:
            for index in finishing.indexes:
                if finishing.wait_for(index):
                    results.append(self._handle(index)._result(deadline))
        return results

    def as_completed(self, timeout: float | None = None) -> Iterator[TaskHandle]:
        """Each task as it finishes, whichever way."""
        with self._finishing(Deadline(timeout)) as finishing:
            yield from map(self._handle, finishing)

    def wait(self, timeout: float | None = None, progress: bool = False) -> None:
        """Wait until every task has finished, whichever way. `progress` shows a bar meanwhile."""
        with self._finishing(Deadline(timeout)) as finishing:
            finished: Iterable[int] = finishing
            if progress:
                finished = track(finishing, self.name, len(finishing.indexes))
            for _ in finished:
                pass

    def counters(self) -> dict[str, float]:
        """The sums of what the finished tasks have counted."""
        counters = self._fetch().counters
        return {name: int(n) if n.is_integer() else n for name, n in sorted(counters.items())}

    def cancel(self) -> None:
        """End every task that has not finished."""
        self._session.call(self._session.stub.Cancel, pb.CancelRequest(target=self._target()))

    def remove(self) -> None:
        """Cancel the job, and delete all that the server has of it."""
        with suppress(NotFound):
            self._session.call(self._session.stub.Remove, pb.RemoveRequest(target=self._target()))
        self._finals.clear()

    def _target(self) -> pb.Target:
        return pb.Target(job_id=self._id)

    def _handle(self, index: int) -> TaskHandle:
        return TaskHandle(self._session, self._id, index, self._finals)

    def _fetch(self) -> pb.Job:
        return self._session.call(self._session.stub.GetJob, pb.GetJobRequest(job_id=self._id)).job

    def _describe(self) -> pb.Job:
        self._description = self._description or self._fetch()
        return self._description

    def _indexes(self, deadline: Deadline | None = None, first: int = 0) -> list[int]:
        indexes: list[int] = []
        while True:
            request = pb.ListTasksRequest(
                job_id=self._id, first_index=indexes[-1] + 1 if indexes else first
            )
            page = self._session.call(self._session.stub.ListTasks, request, deadline)
            indexes += page.indexes
            if not page.more:
                return indexes

    @contextmanager
    def _finishing(self, deadline: Deadline) -> Iterator[Finishing]:
        with self._session.tracker.inbox(self._target(), only_finished=True) as inbox:
            yield Finishing(self._id, inbox, self._indexes, self._finals, deadline)
