"""Tasks with their parameters beside their results, a page at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from frontier.wire.v1 import client_pb2 as pb
from frontier_sdk._elements import Unreadable
from frontier_sdk._records import STATES, State
from frontier_sdk._session import Session


class Row(NamedTuple):
    task: str
    state: State
    parameters: dict[str, Any]
    results: dict[str, Any] | None
    """Only final ones."""
    reason: str | None
    error: str | None


def export(session: Session, job_id: str, index: int | None = None) -> Iterator[Row]:
    """Of one task, or of the whole job."""
    request = pb.ExportRequest(
        job_id=job_id, first_index=index or 0, limit=0 if index is None else 1
    )
    while tasks := session.call(session.stub.Export, request).tasks:
        for task in tasks:
            if index in (None, task.status.index):
                yield _row(session, job_id, task)
        if index is not None:
            return
        request.first_index = tasks[-1].status.index + 1


def _row(session: Session, job_id: str, task: pb.ExportedTask) -> Row:
    status, results = task.status, None
    state, reason, error = STATES[status.state], status.reason, status.error
    if state is State.COMPLETED:
        try:
            has_any = status.HasField("results")
            results = session.elements.read(status.results, None) if has_any else {}
        except Unreadable as problem:  # One provider's garbage must not cost the other rows.
            state, reason, error = State.FAILED, "unreadable", str(problem)
    parameters = session.elements.read(task.parameters, None)
    return Row(
        f"{job_id}-{status.index}", state, parameters, results, reason or None, error or None
    )
