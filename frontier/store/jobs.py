"""Jobs, and what their tasks were submitted with."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from frontier.scheduler.model import Element, Failure, JobSpec, Payload, State
from frontier.store import records
from frontier.store.database import Database, Row

MAX_COUNTERS_SHOWN = 5000

_COLUMNS = (
    "id, owner, code_digest, code_size, task_class, options, lone, created_at, number,"
    " failed_precondition"
)
_TABLES_BY_TASK = ("inputs", "tasks", "attempts", "output", "element_uses")


class JobRecord(NamedTuple):
    spec: JobSpec
    lone: bool
    created_at: float
    number: int
    """Its place in the order of submission."""
    doom: Failure | None


class TaskInput(NamedTuple):
    parameters: Payload
    elements: Sequence[Element] = ()


class Jobs:
    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, spec: JobSpec, lone: bool, created_at: float) -> None:
        options = records.pack_options(spec.options)
        self._database.run(
            "INSERT INTO jobs (id, owner, code_digest, code_size, task_class, options, lone,"
            " created_at, next_index) VALUES (?, ?, ?, ?, ?, ?, ?, ?, 0)",
            *(spec.id, spec.owner, *spec.code, spec.task_class, options, int(lone), created_at),
        )

    def find(self, job_id: str) -> JobRecord | None:
        row = self._database.row(f"SELECT {_COLUMNS} FROM jobs WHERE id = ?", job_id)
        return _record(row) if row else None

    def owner_of(self, job_id: str) -> str | None:
        owner: str | None = self._database.value("SELECT owner FROM jobs WHERE id = ?", job_id)
        return owner

    def page(self, owner: str | None, after_number: int, limit: int) -> list[JobRecord]:
        """Of every owner's jobs, if `owner` is None."""
        whose, parameters = ("", ()) if owner is None else ("owner = ? AND", (owner,))
        rows = self._database.rows(
            f"SELECT {_COLUMNS} FROM jobs WHERE {whose} number > ? ORDER BY number LIMIT ?",
            *(*parameters, after_number, limit),
        )
        return [_record(row) for row in rows]

    def counters(self, job_id: str) -> dict[str, float]:
        sql = "SELECT name, amount FROM counters WHERE job_id = ? ORDER BY name LIMIT ?"
        return dict(self._database.rows(sql, job_id, MAX_COUNTERS_SHOWN))

    def first_index_of(self, job_id: str, batch_id: str) -> int | None:
        """Where a batch was put, if it has been stored."""
        sql = "SELECT first_index FROM batches WHERE job_id = ? AND id = ?"
        index: int | None = self._database.value(sql, job_id, batch_id)
        return index

    def add_tasks(self, job_id: str, batch_id: str, inputs: Sequence[TaskInput]) -> range:
        database = self._database
        end = database.value(
            "UPDATE jobs SET next_index = next_index + ? WHERE id = ? RETURNING next_index",
            *(len(inputs), job_id),
        )
        indexes = range(end - len(inputs), end)
        database.run("INSERT INTO batches VALUES (?, ?, ?)", job_id, batch_id, indexes.start)
        database.run_many(
            "INSERT INTO inputs VALUES (?, ?, ?, ?)",
            [
                (job_id, index, records.pack_payload(parameters), records.pack_elements(elements))
                for index, (parameters, elements) in zip(indexes, inputs, strict=True)
            ],
        )
        database.run_many(
            f"INSERT INTO tasks (job_id, task, state) VALUES (?, ?, {State.QUEUED:d})",
            [(job_id, index) for index in indexes],
        )
        return indexes

    def input_of(self, job_id: str, index: int) -> TaskInput:
        ((parameters, elements),) = self._database.rows(
            "SELECT parameters, elements FROM inputs WHERE job_id = ? AND task = ?", job_id, index
        )
        return TaskInput(records.unpack_payload(parameters), records.unpack_elements(elements))

    def remove_task(self, job_id: str, index: int) -> None:
        for table in _TABLES_BY_TASK:
            self._database.run(f"DELETE FROM {table} WHERE job_id = ? AND task = ?", job_id, index)

    def remove(self, job_id: str) -> None:
        for table in (*_TABLES_BY_TASK, "batches", "counters", "preconditions"):
            self._database.run(f"DELETE FROM {table} WHERE job_id = ?", job_id)
        self._database.run("DELETE FROM jobs WHERE id = ?", job_id)


def _record(row: Row) -> JobRecord:
    job_id, owner, digest, size, task_class, options, lone, created_at, number, failed = row
    spec = JobSpec(
        job_id, owner, Element(digest, size), task_class, records.unpack_options(options)
    )
    return JobRecord(
        spec, bool(lone), created_at, number, failed and Failure("precondition", failed)
    )
