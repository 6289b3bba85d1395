"""How many of a job's tasks are in each state."""

from __future__ import annotations

from typing import NamedTuple, Self

from frontier.wire.v1 import client_pb2 as pb
from frontier_sdk._records import State


class Tally(NamedTuple):
    queued: int
    active: int
    completed: int
    failed: int
    canceled: int

    @classmethod
    def of(cls, job: pb.Job) -> Self:
        return cls(job.queued, job.active, job.completed, job.failed, job.canceled)

    def __str__(self) -> str:
        parts = [f"{count:,} {state}" for state, count in self._asdict().items() if count]
        return ", ".join(parts) or "no tasks"

    @property
    def total(self) -> int:
        return sum(self)

    @property
    def finished(self) -> int:
        return self.completed + self.failed + self.canceled

    @property
    def state(self) -> State:
        """The job's as a whole. It has completed only if every task has."""
        if self.finished < self.total:
            return State.QUEUED if self.queued == self.total else State.ACTIVE
        if self.failed:
            return State.FAILED
        return State.CANCELED if self.canceled else State.COMPLETED
