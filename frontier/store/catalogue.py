"""Which file holds each element, and which files may be deleted.

A name is reserved before its file is written, and condemned before its file is deleted, each in a
commit. So a crash leaves no file unaccounted for. And since no name is used twice, a deletion that
comes late, from a leader that was frozen and replaced, cannot hit a file that is needed.
"""

from __future__ import annotations

import secrets
from collections.abc import Collection

from frontier.scheduler.model import Element
from frontier.store.database import Database

_RESERVED_SECONDS = 24 * 3600
_CONDEMN = "UPDATE files SET digest = NULL, reserved_until = NULL"


def fresh_name(digest: str) -> str:
    return f"{digest}-{secrets.token_hex(8)}"


class Catalogue:
    def __init__(self, database: Database) -> None:
        self._database = database

    def file_of(self, digest: str) -> str | None:
        name: str | None = self._database.value("SELECT name FROM files WHERE digest = ?", digest)
        return name

    def reserve(self, digest: str, now: float) -> str:
        name = fresh_name(digest)
        self._database.run("INSERT INTO files VALUES (?, NULL, ?)", name, now + _RESERVED_SECONDS)
        return name

    def adopt(self, element: Element, name: str, instead_of: str | None = None) -> bool:
        """Enter a file that has been written. False if that took so long that it was condemned.

        `instead_of` is the element's file that was found missing. Pin it in the same transaction.
        """
        database = self._database
        if self.file_of(element.digest) not in (None, instead_of):
            self.abandon(name)  # The same bytes came from two senders at once.
            return True
        if database.value("SELECT reserved_until FROM files WHERE name = ?", name) is None:
            return False
        database.run(f"{_CONDEMN} WHERE digest = ?", element.digest)
        database.run(
            "UPDATE files SET digest = ?, reserved_until = NULL WHERE name = ?",
            element.digest,
            name,
        )
        database.run("INSERT INTO elements VALUES (?, ?) ON CONFLICT DO NOTHING", *element)
        return True

    def abandon(self, name: str) -> None:
        self._database.run(f"{_CONDEMN} WHERE name = ? AND digest IS NULL", name)

    def abandon_all(self, reserved_before: float = float("inf")) -> None:
        sql = f"{_CONDEMN} WHERE digest IS NULL AND reserved_until < ?"
        self._database.run(sql, reserved_before)

    def condemn(self, digests: Collection[str]) -> None:
        rows = [(digest,) for digest in digests]
        self._database.run_many("DELETE FROM elements WHERE digest = ?", rows)
        self._database.run_many(f"{_CONDEMN} WHERE digest = ?", rows)

    def condemned(self, now: float) -> list[str]:
        """Delete these once the transaction is committed. There are none while a backup runs."""
        if self._database.value("SELECT 1 FROM backups WHERE expires_at > ? LIMIT 1", now):
            return []
        sql = "SELECT name FROM files WHERE digest IS NULL AND reserved_until IS NULL"
        return [row[0] for row in self._database.rows(sql)]

    def forget(self, deleted: Collection[str]) -> None:
        self._database.run_many("DELETE FROM files WHERE name = ?", [(name,) for name in deleted])
