"""The attempts that have started, and what each printed."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from frontier.scheduler.model import Attempt, Replica
from frontier.store.database import Database, Row
from frontier.task.limits import MAX_OUTPUT_BYTES

_CHECKPOINTS_KEPT = 200
_ONE_ATTEMPT = "job_id = ? AND task = ? AND attempt = ?"


class AttemptRecord(NamedTuple):
    number: int
    replica: int
    provider: str
    owner: str
    runtime: str
    start_progress: float
    started_at: float
    ended_at: float | None
    outcome: int | None
    error: str
    round: int
    backup: int
    stop_reason: str
    cpu_seconds: float
    outvoted: int


_COLUMNS = ", ".join(AttemptRecord._fields)


class History:
    def __init__(self, database: Database) -> None:
        self._database = database

    def save(self, attempts: Iterable[Attempt]) -> None:
        self._database.run_many(
            f"INSERT INTO attempts (job_id, task, {_COLUMNS})"
            f" VALUES (?, ?{', ?' * len(AttemptRecord._fields)})"
            " ON CONFLICT (job_id, task, number) DO UPDATE"
            " SET ended_at = excluded.ended_at, outcome = excluded.outcome, error = excluded.error,"
            " stop_reason = excluded.stop_reason, cpu_seconds = excluded.cpu_seconds",
            [_row(attempt) for attempt in attempts if attempt.started_at is not None],
        )

    def mark_outvoted(self, replicas: Iterable[Replica]) -> None:
        self._database.run_many(
            "UPDATE attempts SET outvoted = 1 WHERE job_id = ? AND task = ? AND replica = ?",
            [(each.task.job.spec.id, each.task.index, each.number) for each in replicas],
        )

    def attempt_after(self, job_id: str, index: int, number: int) -> AttemptRecord | None:
        row = self._database.row(
            f"SELECT {_COLUMNS} FROM attempts WHERE job_id = ? AND task = ? AND number > ?"
            " ORDER BY number LIMIT 1",
            *(job_id, index, number),
        )
        return AttemptRecord(*row) if row else None

    def latest_attempts(self, job_id: str, index: int, limit: int) -> list[AttemptRecord]:
        """Oldest first."""
        rows = self._database.rows(
            f"SELECT {_COLUMNS} FROM attempts WHERE job_id = ? AND task = ?"
            " ORDER BY number DESC LIMIT ?",
            *(job_id, index, limit),
        )
        return [AttemptRecord(*row) for row in reversed(rows)]

    def count_attempts(self, job_id: str, index: int) -> int:
        sql = "SELECT COUNT(*) FROM attempts WHERE job_id = ? AND task = ?"
        return int(self._database.value(sql, job_id, index))

    def add_checkpoint(self, attempt: Attempt, arrived_at: float, progress: float) -> None:
        database, key = self._database, _key(attempt)
        last = (
            database.value(f"SELECT MAX(number) FROM checkpoints WHERE {_ONE_ATTEMPT}", *key) or 0
        )
        sql = "INSERT INTO checkpoints VALUES (?, ?, ?, ?, ?, ?)"
        database.run(sql, *key, last + 1, arrived_at, progress)
        sql = f"DELETE FROM checkpoints WHERE {_ONE_ATTEMPT} AND number <= ?"
        database.run(sql, *key, last + 1 - _CHECKPOINTS_KEPT)

    def checkpoints(self, job_id: str, index: int, number: int) -> list[Row]:
        """When each of an attempt's latest checkpoints arrived, and its progress."""
        sql = f"SELECT arrived_at, progress FROM checkpoints WHERE {_ONE_ATTEMPT} ORDER BY number"
        return self._database.rows(sql, job_id, index, number)

    def printed(self, attempt: Attempt) -> int:
        return self.reach(*_key(attempt))

    def reach(self, job_id: str, index: int, number: int) -> int:
        """How many bytes an attempt has printed, kept or not."""
        sql = f"SELECT MAX(reach) FROM output WHERE {_ONE_ATTEMPT}"
        return self._database.value(sql, job_id, index, number) or 0

    def latest_to_print(self, job_id: str, index: int, limit: int) -> list[int]:
        """The numbers of attempts that have output, newest first."""
        rows = self._database.rows(
            "SELECT DISTINCT attempt FROM output WHERE job_id = ? AND task = ?"
            " ORDER BY attempt DESC LIMIT ?",
            *(job_id, index, limit),
        )
        return [row[0] for row in rows]

    def add_output(self, attempt: Attempt, offset: int, data: bytes) -> None:
        """Add what is new in `data`, and drop what is no longer among the last bytes."""
        database, key = self._database, _key(attempt)
        known = self.printed(attempt)
        reach = offset + len(data)
        if reach > known:
            fresh = data[max(0, known - offset) :]
            database.run("INSERT INTO output VALUES (?, ?, ?, ?, ?)", *key, reach, fresh)
            database.run(
                f"DELETE FROM output WHERE {_ONE_ATTEMPT} AND reach <= ?",
                *(*key, reach - MAX_OUTPUT_BYTES),
            )

    def output(self, job_id: str, index: int, number: int) -> bytes:
        sql = f"SELECT data FROM output WHERE {_ONE_ATTEMPT} ORDER BY reach"
        rows = self._database.rows(sql, job_id, index, number)
        return b"".join(row[0] for row in rows)[-MAX_OUTPUT_BYTES:]


def _key(attempt: Attempt) -> tuple[str, int, int]:
    task = attempt.replica.task
    return task.job.spec.id, task.index, attempt.number


def _row(attempt: Attempt) -> Row:
    ending = attempt.ending
    return (
        *_key(attempt),
        attempt.replica.number,
        attempt.provider_name,
        attempt.owner,
        attempt.runtime,
        attempt.start_progress,
        attempt.started_at,
        attempt.ended_at,
        int(ending.outcome) if ending else None,
        ending.error if ending else "",
        attempt.round,
        int(attempt.backup),
        attempt.stop_reason,
        attempt.cpu_seconds,
        0,
    )
