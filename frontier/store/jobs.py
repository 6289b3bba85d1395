"""Jobs, and what their tasks were submitted with."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from frontier.scheduler.model import Element, Failure, JobSpec, Payload, State
from frontier.store import records
from frontier.store.database import Database, Row
from frontier.store.tallies import Tallies, Tally

MAX_COUNTERS_SHOWN = 5000

_COLUMNS = (
    "id, owner, code_digest, code_size, task_class, options, lone, created_at, number,"
    " failed_precondition, signer, signature, wheels, tasks, completed, failed, canceled"
)
_TABLES_BY_TASK = ("inputs", "tasks", "attempts", "checkpoints", "output", "element_uses")


class JobRecord(NamedTuple):
    spec: JobSpec
    lone: bool
    created_at: float
    number: int
    """Its place in the order of submission."""
    doom: Failure | None
    tally: Tally


class TaskInput(NamedTuple):
    parameters: Payload
    elements: Sequence[Element] = ()


class Jobs:
    def __init__(self, database: Database) -> None:
        self._database = database
        self.tallies = Tallies(database)

    def create(self, spec: JobSpec, lone: bool, created_at: float) -> None:
        options = records.pack_options(spec.options)
        self._database.run(
            "INSERT INTO jobs (id, owner, code_digest, code_size, task_class, options, lone,"
            " created_at, signer, signature, wheels, next_index)"
            " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 0)",
            *(spec.id, spec.owner, *spec.code, spec.task_class, options, int(lone), created_at),
            *(spec.signer, spec.signature, records.pack_wheels(spec.wheels)),
        )
        self.tallies.add(spec.owner, jobs=1)

    def find(self, job_id: str) -> JobRecord | None:
        row = self._database.row(f"SELECT {_COLUMNS} FROM jobs WHERE id = ?", job_id)
        return _record(row) if row else None

    def owner_of(self, job_id: str) -> str | None:
        owner: str | None = self._database.value("SELECT owner FROM jobs WHERE id = ?", job_id)
        return owner

    def page(
        self, owner: str | None, after_number: int, limit: int, id_prefix: str = ""
    ) -> list[JobRecord]:
        """Of every owner's jobs, if `owner` is None."""
        conditions: dict[str, object] = {"number > ?": after_number}
        if owner is not None:
            conditions["owner = ?"] = owner
        if id_prefix:
            conditions |= {"id >= ?": id_prefix, "id < ?": f"{id_prefix}g"}
        order = "number + 0" if id_prefix else "number"  # So that the index on `id` is used.
        rows = self._database.rows(
            f"SELECT {_COLUMNS} FROM jobs WHERE {' AND '.join(conditions)}"
            f" ORDER BY {order} LIMIT ?",
            *(*conditions.values(), limit),
        )
        return [_record(row) for row in rows]

    def newest(self, owner: str | None, from_number: int, limit: int) -> list[JobRecord]:
        """As `page`, but backwards."""
        whose, owners = ("", ()) if owner is None else ("AND owner = ?", (owner,))
        rows = self._database.rows(
            f"SELECT {_COLUMNS} FROM jobs WHERE number <= ? {whose} ORDER BY number DESC LIMIT ?",
            *(from_number, *owners, limit),
        )
        return [_record(row) for row in rows]

    def count_finished(self, counts: Mapping[tuple[str, State], int]) -> Counter[tuple[str, State]]:
        """Add to the tallies, by job ID and final state. Gives the same counts by owner."""
        by_owner: Counter[tuple[str, State]] = Counter()
        for (job_id, state), count in counts.items():
            column = state.name.lower()
            sql = f"UPDATE jobs SET {column} = {column} + ? WHERE id = ? RETURNING owner"
            for (owner,) in self._database.rows(sql, count, job_id):
                by_owner[owner, state] += count
        for (owner, state), count in by_owner.items():
            self.tallies.add(owner, **{state.name.lower(): count})
        return by_owner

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
        ((end, owner),) = database.rows(
            "UPDATE jobs SET next_index = next_index + ?, tasks = tasks + ? WHERE id = ?"
            " RETURNING next_index, owner",
            *(len(inputs), len(inputs), job_id),
        )
        self.tallies.add(owner, tasks=len(inputs))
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

    def inputs_of(self, job_id: str, indexes: Iterable[int]) -> dict[int, TaskInput]:
        """One query for each run of neighbours, which is how tasks leave the queue."""
        found = {}
        for _, neighbours in groupby(enumerate(sorted(set(indexes))), lambda it: it[1] - it[0]):
            run = [index for _, index in neighbours]
            rows = self._database.rows(
                "SELECT task, parameters, elements FROM inputs"
                " WHERE job_id = ? AND task BETWEEN ? AND ?",
                *(job_id, run[0], run[-1]),
            )
            for index, parameters, elements in rows:
                found[index] = TaskInput(
                    records.unpack_payload(parameters), records.unpack_elements(elements)
                )
        return found

    def input_of(self, job_id: str, index: int) -> TaskInput:
        return self.inputs_of(job_id, [index])[index]

    def remove_task(self, job_id: str, index: int) -> None:
        """The task must have finished."""
        sql = "SELECT state FROM tasks WHERE job_id = ? AND task = ?"
        self.count_finished({(job_id, State(self._database.value(sql, job_id, index))): -1})
        sql = "UPDATE jobs SET tasks = tasks - 1 WHERE id = ? RETURNING owner"
        self.tallies.add(self._database.value(sql, job_id), tasks=-1)
        for table in _TABLES_BY_TASK:
            self._database.run(f"DELETE FROM {table} WHERE job_id = ? AND task = ?", job_id, index)

    def remove(self, job_id: str) -> None:
        for table in (*_TABLES_BY_TASK, "batches", "counters", "preconditions"):
            self._database.run(f"DELETE FROM {table} WHERE job_id = ?", job_id)
        sql = f"DELETE FROM jobs WHERE id = ? RETURNING owner, {', '.join(Tally._fields)}"
        for owner, *tally in self._database.rows(sql, job_id):
            self.tallies.add(owner, jobs=-1, **{k: -n for k, n in Tally(*tally)._asdict().items()})


def _record(row: Row) -> JobRecord:
    job_id, owner, digest, size, task_class, options, lone, created_at, number, *rest = row
    failed, signer, signature, wheels, *tally = rest
    code, doom = Element(digest, size), failed and Failure("precondition", failed)
    options, wheels = records.unpack_options(options), records.unpack_wheels(wheels)
    spec = JobSpec(job_id, owner, code, task_class, options, signer, signature, wheels)
    return JobRecord(spec, bool(lone), created_at, number, doom, Tally(*tally))
