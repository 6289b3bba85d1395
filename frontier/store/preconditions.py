"""What jobs still wait for."""

from __future__ import annotations

from frontier.scheduler.decisions import Changes
from frontier.scheduler.model import Precondition
from frontier.store.database import Database, Row
from frontier.store.elements import WHOLE_JOB


class Preconditions:
    def __init__(self, database: Database) -> None:
        self._database = database

    def save(self, changes: Changes) -> None:
        database = self._database
        database.run_many("INSERT INTO preconditions VALUES (?, ?, ?)", _rows(changes.awaited))
        database.run_many(
            "DELETE FROM preconditions WHERE job_id = ? AND awaited_job = ? AND awaited_task = ?",
            _rows(changes.met),
        )
        for job in changes.doomed:
            assert job.doom
            database.run("DELETE FROM preconditions WHERE job_id = ?", job.spec.id)
            sql = "UPDATE jobs SET failed_precondition = ? WHERE id = ?"
            database.run(sql, job.doom.error, job.spec.id)

    def unmet(self) -> list[tuple[str, Precondition]]:
        rows = self._database.rows("SELECT * FROM preconditions ORDER BY 1, 2, 3")
        return [
            (job_id, Precondition(awaited, None if task == WHOLE_JOB else task))
            for job_id, awaited, task in rows
        ]


def _rows(pairs: list[tuple[str, Precondition]]) -> list[Row]:
    return [(job_id, job, WHOLE_JOB if task is None else task) for job_id, (job, task) in pairs]
