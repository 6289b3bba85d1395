"""Where each task stands."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from frontier.scheduler.decisions import EndedBacklog
from frontier.scheduler.model import Failure, Job, Payload, State, Task
from frontier.store import records
from frontier.store.database import Database, Row

_STATUS = "task, state, progress, total, results, reason, error"
_QUEUED = State.QUEUED
_UNFINISHED = f"state < {State.COMPLETED:d}"


class Status(NamedTuple):
    task: int
    state: State
    progress: float
    total: float | None
    results: Payload | None
    failure: Failure | None


class Tasks:
    def __init__(self, database: Database) -> None:
        self._database = database

    def save(self, tasks: Collection[Task]) -> None:
        # Of a task that has never started, only `live` changes, and so no index does.
        queued = [task for task in tasks if task.state is _QUEUED]
        self._database.run_many(
            "UPDATE tasks SET live = ? WHERE job_id = ? AND task = ?",
            [
                (live, task.job.spec.id, task.index)
                for task, live in zip(queued, records.pack_each_live(queued), strict=True)
            ],
        )
        self._database.run_many(
            "UPDATE tasks SET state = ?, progress = ?, total = ?, results = ?, reason = ?,"
            " error = ?, live = ? WHERE job_id = ? AND task = ?",
            [_row(task) for task in tasks if task.state is not _QUEUED],
        )
        self._database.run_many(
            "INSERT INTO counters VALUES (?, ?, ?) ON CONFLICT (job_id, name)"
            " DO UPDATE SET amount = counters.amount + excluded.amount",
            [
                (task.job.spec.id, name, amount)
                for task in tasks
                if task.counters
                for name, amount in task.counters.items()
            ],
        )

    def end_backlog(self, ended: EndedBacklog) -> None:
        reason, error = ended.failure or (None, None)
        self._database.run_many(
            "UPDATE tasks SET state = ?, reason = ?, error = ?"
            " WHERE job_id = ? AND task >= ? AND task < ?",
            [
                (int(ended.state), reason, error, ended.job_id, indexes.start, indexes.stop)
                for indexes in ended.backlog
            ],
        )

    def status(self, job_id: str, index: int) -> Status | None:
        sql = f"SELECT {_STATUS} FROM tasks WHERE job_id = ? AND task = ?"
        row = self._database.row(sql, job_id, index)
        return _status(row) if row else None

    def statuses(self, job_id: str, first_index: int, only_finished: bool) -> Iterator[Status]:
        """In order of index, read as they are asked for."""
        which = f"AND NOT {_UNFINISHED}" if only_finished else ""
        sql = f"SELECT {_STATUS} FROM tasks WHERE job_id = ? AND task > ? {which} ORDER BY task"
        return map(_status, self._database.stream(sql, job_id, after=(first_index - 1,)))

    def indexes(self, job_id: str, first_index: int, limit: int) -> list[int]:
        sql = "SELECT task FROM tasks WHERE job_id = ? AND task >= ? ORDER BY task LIMIT ?"
        return [row[0] for row in self._database.rows(sql, job_id, first_index, limit)]

    def setback(self, job_id: str) -> State | None:
        """FAILED or CANCELED, if any task of the job is."""
        sql = f"SELECT state FROM tasks WHERE job_id = ? AND state > {State.COMPLETED:d} LIMIT 1"
        state = self._database.value(sql, job_id)
        return None if state is None else State(state)

    def load_unfinished(self, job_of: Callable[[str], Job]) -> None:
        """Put each unfinished task in its job. Finished ones are not read, however many."""
        rows = self._database.stream(
            f"SELECT job_id, {_STATUS}, live FROM tasks INDEXED BY unfinished_tasks"
            f" WHERE {_UNFINISHED} AND (job_id, task) > (?, ?) ORDER BY job_id, task",
            after=("", 0),
        )
        for job_id, job_rows in groupby(rows, key=itemgetter(0)):
            job = job_of(job_id)
            for row in job_rows:
                index, live = row[1], row[-1]
                if live is None:
                    job.backlog.extend(range(index, index + 1))
                else:
                    job.tasks[index] = Task(job, *_status(row[1:-1]))
                    records.unpack_live(live, job.tasks[index])


def _row(task: Task) -> Row:
    return (
        int(task.state),
        task.progress,
        task.total,
        None if task.results is None else records.pack_payload(task.results),
        *(task.failure or (None, None)),
        None if task.finished else records.pack_live(task),
        task.job.spec.id,
        task.index,
    )


def _status(row: Row) -> Status:
    index, state, progress, total, results, reason, error = row
    return Status(
        index,
        State(state),
        progress,
        total,
        None if results is None else records.unpack_payload(results),
        None if reason is None else Failure(reason, error),
    )
