"""Waiting for the tasks that a job has at the start of the wait."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator

from frontier_sdk._deadline import GRACE_SECONDS, Deadline
from frontier_sdk._errors import NotFound, ServerUnavailable, WaitTimeout
from frontier_sdk._handle import Finals
from frontier_sdk._tracker import Inbox


class Finishing:
    def __init__(
        self,
        job_id: str,
        inbox: Inbox,
        list_indexes: Callable[[Deadline], list[int]],
        finals: Finals,
        deadline: Deadline,
    ) -> None:
        self._job_id = job_id
        self._inbox = inbox
        self._list_indexes = list_indexes
        self._finals = finals
        self._deadline = deadline
        self._caught_up = False
        self._finished: deque[int] = deque()
        self.indexes = self._list()
        self._pending = set(self.indexes)

    def __iter__(self) -> Iterator[int]:
        """Indexes, in the order that they finish."""
        while self._pending or self._finished:
            if self._finished:
                yield self._finished.popleft()
            else:
                self._hear()

    def wait_for(self, index: int) -> bool:
        """False if the task was removed instead."""
        while index in self._pending:
            self._hear()
        return index in self._finals

    def _hear(self) -> None:
        update = self._inbox.get(self._deadline)
        if update is None and not self._caught_up:
            update = self._inbox.get(Deadline(GRACE_SECONDS))
        if update is None:
            raise self._timeout(f"{len(self._pending):,} of its {len(self.indexes):,} tasks go on.")
        if update.gone:
            raise NotFound(f"Job {self._job_id} was removed.")
        for status in update.statuses:
            index = status.index
            if status.removed:
                self._pending.discard(index)
            elif index in self._pending:
                self._pending.remove(index)
                self._finals[index] = status
                self._finished.append(index)
        if update.caught_up:
            self._caught_up = True
            # Nobody tells of a task that was removed before the stream began, or while it was down.
            if self._pending:
                self._pending.intersection_update(self._list())

    def _list(self) -> list[int]:
        try:
            return self._list_indexes(self._deadline)
        except ServerUnavailable as error:
            raise self._timeout(str(error)) from None

    def _timeout(self, why: str) -> WaitTimeout:
        return WaitTimeout(
            f"Job {self._job_id} did not finish in {self._deadline.seconds} s. {why}"
        )
