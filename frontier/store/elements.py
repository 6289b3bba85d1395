"""Who may read each element, and how long it is kept.

A *use* ties an element to a job or a task. A *pin* holds a fresh upload for its sender, an owner or
an attempt, until something uses it. An element with neither is garbage. The same bytes are stored
once, but each sender must send them once: knowing a digest gives no right to read it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path

from frontier.scheduler.model import Attempt, Element, JobSpec, Task
from frontier.store.database import Database
from frontier.store.element_files import ElementFiles

PIN_SECONDS = 24 * 3600
WHOLE_JOB = -1
"""In place of a task's index."""

_PINS_PER_ATTEMPT = 4
"""A checkpoint and results, for the report on its way and for the next."""


def owner_holder(owner: str) -> str:
    return f"owner {owner}"


def attempt_holder(attempt_id: str) -> str:
    return f"attempt {attempt_id}"


class Elements:
    def __init__(self, database: Database, files: ElementFiles) -> None:
        self._database = database
        self.files = files

    def add(self, element: Element, partial: Path) -> None:
        """Take in a checked upload. Call outside a transaction, and pin it before collecting."""
        # The row goes first: a row without a file is collected, but not a file without a row.
        self._database.run("INSERT INTO elements VALUES (?, ?) ON CONFLICT DO NOTHING", *element)
        self.files.adopt(partial, element.digest)

    def pin_for_owner(self, owner: str, digest: str, now: float) -> None:
        self._pin(owner_holder(owner), digest, now + PIN_SECONDS)

    def pin_for_attempt(self, attempt_id: str, digest: str) -> None:
        """Pin it until the attempt ends, and let go of all but the few that it can still need."""
        holder = attempt_holder(attempt_id)
        self._pin(holder, digest, None)
        self._database.run(
            "DELETE FROM element_pins WHERE holder = ? AND number NOT IN"
            " (SELECT number FROM element_pins WHERE holder = ? ORDER BY number DESC LIMIT ?)",
            *(holder, holder, _PINS_PER_ATTEMPT),
        )

    def pinned(self, holder: str, digest: str) -> Element | None:
        return self._find(digest, "element_pins WHERE digest = ? AND holder = ?", holder)

    def owned(self, owner: str, digest: str) -> Element | None:
        """The element, if this owner sent it or has a job that uses it."""
        used = self._find(digest, "element_uses WHERE digest = ? AND owner = ?", owner)
        return used or self.pinned(owner_holder(owner), digest)

    def used(self, digest: str) -> Element | None:
        return self._find(digest, "element_uses WHERE digest = ?")

    def input_of(self, job_id: str, index: int, digest: str) -> Element | None:
        uses = "element_uses WHERE digest = ? AND job_id = ? AND task = ? AND kind = 'input'"
        return self._find(digest, uses, job_id, index)

    def use_as_inputs(self, job: JobSpec, uses: list[tuple[int, str]]) -> None:
        """Tie each digest to a task index, in place of its owner's pin."""
        self._database.run_many(
            "INSERT INTO element_uses VALUES (?, ?, 'input', ?, ?) ON CONFLICT DO NOTHING",
            [(job.id, index, digest, job.owner) for index, digest in uses],
        )
        self._database.run_many(
            "DELETE FROM element_pins WHERE holder = ? AND digest = ?",
            [(owner_holder(job.owner), digest) for digest in {digest for _, digest in uses}],
        )

    def follow(self, tasks: Iterable[Task], attempts: Iterable[Attempt]) -> None:
        """Keep the large checkpoints and results that tasks now hold, and no earlier ones."""
        tasks = list(tasks)
        self._database.run_many(
            "DELETE FROM element_uses WHERE job_id = ? AND task = ? AND kind = 'state'",
            [(task.job.spec.id, task.index) for task in tasks],
        )
        self._database.run_many(
            "INSERT INTO element_uses VALUES (?, ?, 'state', ?, ?) ON CONFLICT DO NOTHING",
            [
                (task.job.spec.id, task.index, payload.digest, task.job.spec.owner)
                for task in tasks
                for payload in _payloads(task)
                if isinstance(payload, Element)
            ],
        )
        self._database.run_many(
            "DELETE FROM element_pins WHERE holder = ?",
            [(attempt_holder(attempt.id),) for attempt in attempts if attempt.ending],
        )

    def collect_garbage(self, now: float) -> None:
        """Call outside a transaction, so that no file goes on the word of an uncommitted change."""
        self._database.run("DELETE FROM element_pins WHERE expires_at < ?", now)
        garbage = self._database.rows(
            "SELECT digest FROM elements"
            " WHERE NOT EXISTS (SELECT 1 FROM element_uses WHERE digest = elements.digest)"
            " AND NOT EXISTS (SELECT 1 FROM element_pins WHERE digest = elements.digest)"
        )
        garbage = [row for row in garbage if self.files.delete(row[0])]
        if garbage:
            with self._database.transaction():
                self._database.run_many("DELETE FROM elements WHERE digest = ?", garbage)

    def _pin(self, holder: str, digest: str, expires_at: float | None) -> None:
        self._database.run(
            "INSERT INTO element_pins SELECT ?, ?, COALESCE(MAX(number), 0) + 1, ?"
            " FROM element_pins WHERE holder = ? ON CONFLICT (holder, digest)"
            " DO UPDATE SET number = excluded.number, expires_at = excluded.expires_at",
            *(holder, digest, expires_at, holder),
        )

    def _find(self, digest: str, evidence: str, *parameters: object) -> Element | None:
        size = self._database.value(
            f"SELECT size FROM elements WHERE digest = ? AND EXISTS (SELECT 1 FROM {evidence})",
            *(digest, digest, *parameters),
        )
        return None if size is None else Element(digest, size)


def _payloads(task: Task) -> Iterator[object]:
    yield task.results
    for replica in task.replicas:
        yield replica.results
        if replica.attempt:
            yield replica.attempt.early_results
        if replica.checkpoint:
            yield replica.checkpoint.parameters
