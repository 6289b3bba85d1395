"""How many bytes each owner has stored.

Counting takes as long as an owner has rows. So the store keeps a ceiling, which every write raises
and nothing lowers, and counts only when that is not good enough.
"""

from __future__ import annotations

from frontier.store.database import Database
from frontier.store.elements import owner_holder
from frontier.task.limits import MIB

ROW_BYTES = 200
"""Counted for each row, beside its values of variable length."""

_AHEAD_BYTES = 16 * MIB
"""The stored ceiling runs ahead, so that few commits write it."""

_VARIABLE = {
    "inputs": ("parameters", "elements"),
    "tasks": ("results", "error", "live"),
    "attempts": ("error",),
    "output": ("data",),
    "checkpoints": (),
    "counters": ("name",),
    "batches": (),
}


class Usage:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._stored: dict[str, int] = dict(database.rows("SELECT owner, ceiling FROM usage"))
        self.ceilings = dict(self._stored)

    def add(self, owner: str, size: int) -> int:
        """Gives the new ceiling."""
        ceiling = self.ceilings[owner] = self.ceilings.get(owner, 0) + size
        if ceiling > self._stored.get(owner, 0):
            self._store(owner, ceiling + _AHEAD_BYTES)
        return ceiling

    def recount(self, owner: str, elsewhere: int) -> None:
        """Bring the ceiling down to the truth, of which `elsewhere` is outside the database."""
        value = self._database.value
        sums = [value(f"SELECT {_size_of('options', 'wheels')} FROM jobs WHERE owner = ?", owner)]
        for table, columns in _VARIABLE.items():
            rows = f"jobs CROSS JOIN {table} WHERE jobs.owner = ? AND job_id = jobs.id"
            sums.append(value(f"SELECT {_size_of(*columns)} FROM {rows}", owner))
        sums.append(
            value(
                f"SELECT SUM(size + {ROW_BYTES}) FROM elements WHERE"
                " EXISTS (SELECT 1 FROM element_uses WHERE digest = elements.digest AND owner = ?)"
                " OR EXISTS"
                " (SELECT 1 FROM element_pins WHERE digest = elements.digest AND holder = ?)",
                *(owner, owner_holder(owner)),
            )
        )
        ceiling = self.ceilings[owner] = elsewhere + sum(int(each or 0) for each in sums)
        if not ceiling <= self._stored.get(owner, 0) <= ceiling + 2 * _AHEAD_BYTES:
            self._store(owner, ceiling + _AHEAD_BYTES)

    def _store(self, owner: str, ceiling: int) -> None:
        self._stored[owner] = ceiling
        self._database.run(
            "INSERT INTO usage VALUES (?, ?)"
            " ON CONFLICT (owner) DO UPDATE SET ceiling = excluded.ceiling",
            *(owner, ceiling),
        )


def _size_of(*columns: str) -> str:
    lengths = (f" + COALESCE(LENGTH({column}), 0)" for column in columns)
    return f"SUM({ROW_BYTES}{''.join(lengths)})"
