"""Pages of tasks across jobs, at a cost that follows the page and not the store.

An index finds the jobs that have tasks in a state, and another finds those tasks in each job.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from frontier.scheduler.model import State
from frontier.store.database import Database

ERROR_CHARS = 300

_ACTIVE = f"state = {State.ACTIVE:d}"
_END_OF_ERROR = (
    f"CASE WHEN length(error) > {ERROR_CHARS}"
    f" THEN substr(error, length(error) - {ERROR_CHARS - 1}) ELSE error END"
)

# SQLite uses a partial index only for a query that repeats its condition.
_JOBS_WITH = {
    None: "jobs WHERE tasks > 0",
    State.QUEUED: "jobs INDEXED BY unfinished_jobs WHERE tasks > completed + failed + canceled",
    State.ACTIVE: (
        "(SELECT DISTINCT job_id FROM tasks INDEXED BY active_tasks"
        f" WHERE {_ACTIVE}) AS running CROSS JOIN jobs WHERE id = job_id"
    ),
    State.COMPLETED: "jobs INDEXED BY jobs_with_completed WHERE completed > 0",
    State.FAILED: "jobs INDEXED BY jobs_with_failed WHERE failed > 0",
    State.CANCELED: "jobs INDEXED BY jobs_with_canceled WHERE canceled > 0",
}
_TASKS_IN = {
    None: "tasks WHERE TRUE",
    State.QUEUED: f"tasks INDEXED BY unfinished_tasks WHERE state < 3 AND state = {State.QUEUED:d}",
    State.ACTIVE: f"tasks INDEXED BY active_tasks WHERE {_ACTIVE}",
} | {
    state: f"tasks INDEXED BY finished_tasks WHERE state >= 3 AND state = {state:d}"
    for state in State
    if state.finished
}


class Place(NamedTuple):
    """Where a page starts. The newest job comes first, and a job's tasks are in order of index."""

    job_number: int = 2**62
    task: int = 0


class ListedTask(NamedTuple):
    job_number: int
    job_id: str
    task: int
    state: State
    progress: float
    total: float | None
    reason: str | None
    error: str | None
    """Only its end, which in a traceback says the most."""


class Listing:
    def __init__(self, database: Database) -> None:
        self._database = database

    def tasks(
        self, owner: str | None, job_id: str | None, state: State | None, start: Place, limit: int
    ) -> list[ListedTask]:
        """A filter that is None lets everything through."""
        found: list[ListedTask] = []
        for number, each_id in self._jobs(owner, job_id, state, start.job_number):
            rows = self._database.rows(
                f"SELECT task, state, progress, total, reason, {_END_OF_ERROR}"
                f" FROM {_TASKS_IN[state]} AND job_id = ? AND task >= ? ORDER BY task LIMIT ?",
                *(each_id, start.task if number == start.job_number else 0, limit - len(found)),
            )
            found += [ListedTask(number, each_id, r[0], State(r[1]), *r[2:]) for r in rows]
            if len(found) == limit:
                break
        return found

    def _jobs(
        self, owner: str | None, job_id: str | None, state: State | None, newest: int
    ) -> Iterator[tuple[int, str]]:
        given = {"owner = ?": owner, "id = ?": job_id}
        conditions = {text: value for text, value in given.items() if value is not None}
        source = _JOBS_WITH[state if job_id is None else None]
        where = " AND ".join([*conditions, "number < ?"])
        # These few are to be sorted. To avoid that, PostgreSQL would read every job in order.
        order = "number + 0" if job_id is not None or state is State.ACTIVE else "number"
        return self._database.stream(
            f"SELECT number, id FROM {source} AND {where} ORDER BY {order} DESC",
            *conditions.values(),
            after=(newest + 1,),
        )
