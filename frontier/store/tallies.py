"""Each owner's jobs and tasks, counted as they change so that nobody has to count them."""

from __future__ import annotations

from typing import NamedTuple

from frontier.scheduler.model import State
from frontier.store.database import Database


class Tally(NamedTuple):
    tasks: int
    completed: int
    failed: int
    canceled: int

    def by_state(self, active: int) -> dict[State, int]:
        return {
            State.QUEUED: self.tasks - active - self.completed - self.failed - self.canceled,
            State.ACTIVE: active,
            State.COMPLETED: self.completed,
            State.FAILED: self.failed,
            State.CANCELED: self.canceled,
        }


class Totals(NamedTuple):
    jobs: int
    tasks: dict[State, int]


class Tallies:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, owner: str, **amounts: int) -> None:
        """The names are `jobs` and those of a `Tally`."""
        sums = ", ".join(f"{name} = tallies.{name} + excluded.{name}" for name in amounts)
        self._database.run(
            f"INSERT INTO tallies (owner, {', '.join(amounts)}) VALUES (?{', ?' * len(amounts)})"
            f" ON CONFLICT (owner) DO UPDATE SET {sums}",
            *(owner, *amounts.values()),
        )

    def totals(self, owner: str | None) -> Totals:
        """Of every owner, if `owner` is None."""
        sums = ", ".join(f"COALESCE(SUM({name}), 0)" for name in ("jobs", *Tally._fields))
        sql = f"SELECT {sums} FROM tallies WHERE owner = COALESCE(?, owner)"
        jobs, *tally = map(int, self._database.rows(sql, owner)[0])
        active = self._database.value(
            "SELECT COUNT(*) FROM tasks INDEXED BY active_tasks CROSS JOIN jobs WHERE id = job_id"
            f" AND state = {State.ACTIVE:d} AND owner = COALESCE(?, owner)",
            owner,
        )
        return Totals(jobs, Tally(*tally).by_state(active))
