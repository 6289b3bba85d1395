"""Who may read each element, and how long it is kept.

A *use* ties an element to a job or a task. A *pin* holds a fresh upload for its sender, an owner or
an attempt, until something uses it. An element with neither is garbage. The same bytes are stored
once, but each sender must send them once: knowing a digest gives no right to read it.
"""

from __future__ import annotations

from collections.abc import Iterable

from frontier.scheduler.model import Attempt, Element, JobSpec, Task
from frontier.store.catalogue import Catalogue
from frontier.store.database import Database

PIN_SECONDS = 24 * 3600
WHOLE_JOB = -1
"""In place of a task's index."""

_PINS_PER_ATTEMPT = 4
"""A checkpoint and results, for the report on its way and for the next."""

_PAST_ALL_DIGESTS = "g"


def owner_holder(owner: str) -> str:
    return f"owner {owner}"


def attempt_holder(attempt_id: str) -> str:
    return f"attempt {attempt_id}"


class Elements:
    def __init__(self, database: Database) -> None:
        self._database = database
        self.catalogue = Catalogue(database)
        # Most tasks never hold an element. These spare them the statements that let go of one.
        self._holding_tasks: set[tuple[str, int]] = set()
        self._holding_attempts: set[str] = set()
        self._swept_to = ""

    def load(self, tasks: Iterable[Task]) -> None:
        """Begin again from what is stored, of which these are the unfinished tasks."""
        self._holding_tasks = {(task.job.spec.id, task.index) for task in tasks if _held_by(task)}
        rows = self._database.rows("SELECT holder FROM element_pins WHERE expires_at IS NULL")
        self._holding_attempts = {row[0] for row in rows}

    def pin_for_owner(self, owner: str, digest: str, now: float) -> None:
        self._pin(owner_holder(owner), digest, now + PIN_SECONDS)

    def pin_for_attempt(self, attempt_id: str, digest: str) -> None:
        """Pin it until the attempt ends, and let go of all but the few that it can still need."""
        holder = attempt_holder(attempt_id)
        self._holding_attempts.add(holder)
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
        dropped, uses = [], []
        for task in tasks:
            key = task.job.spec.id, task.index
            if key in self._holding_tasks:
                self._holding_tasks.remove(key)
                dropped.append(key)
            if digests := _held_by(task):
                uses += [(*key, digest, task.job.spec.owner) for digest in digests]
                if not task.finished:
                    self._holding_tasks.add(key)
        database = self._database
        database.run_many(
            "DELETE FROM element_uses WHERE job_id = ? AND task = ? AND kind = 'state'", dropped
        )
        database.run_many(
            "INSERT INTO element_uses VALUES (?, ?, 'state', ?, ?) ON CONFLICT DO NOTHING", uses
        )
        if self._holding_attempts:
            ended = {attempt_holder(attempt.id) for attempt in attempts if attempt.ending}
            ended &= self._holding_attempts
            self._holding_attempts -= ended
            database.run_many("DELETE FROM element_pins WHERE holder = ?", [(h,) for h in ended])

    def collect_garbage(self, now: float, most: int | None = None) -> list[str]:
        """Gives the files to delete, once the transaction is committed.

        With `most`, it looks at only so many elements, and the next such call goes on from there.
        """
        self._database.run("DELETE FROM element_pins WHERE expires_at < ?", now)
        garbage = self._database.rows(
            "SELECT digest FROM elements WHERE digest > ? AND digest <= ?"
            " AND NOT EXISTS (SELECT 1 FROM element_uses WHERE digest = elements.digest)"
            " AND NOT EXISTS (SELECT 1 FROM element_pins WHERE digest = elements.digest)",
            *(self._next_span(most) if most else ("", _PAST_ALL_DIGESTS)),
        )
        self.catalogue.condemn([row[0] for row in garbage])
        self.catalogue.abandon_all(reserved_before=now)
        return self.catalogue.condemned(now)

    def _next_span(self, count: int) -> tuple[str, str]:
        after = self._swept_to
        sql = "SELECT digest FROM elements WHERE digest > ? ORDER BY digest LIMIT 1 OFFSET ?"
        last = self._database.value(sql, after, count - 1)
        self._swept_to = last or ""
        return after, last or _PAST_ALL_DIGESTS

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


def _held_by(task: Task) -> list[str]:
    payloads = [task.results]
    for replica in task.replicas:
        payloads.append(replica.results)
        if replica.attempt:
            payloads.append(replica.attempt.early_results)
        if replica.checkpoint:
            payloads.append(replica.checkpoint.parameters)
    return [payload.digest for payload in payloads if type(payload) is Element]
