"""What the servers of one grid share: an authority, an element store, and their addresses."""

from __future__ import annotations

import secrets
from pathlib import Path

from frontier.store.database import Database, StoreError
from frontier.store.element_files import ElementFiles

_REMEMBERED_SECONDS = 7 * 24 * 3600


class Servers:
    def __init__(self, database: Database) -> None:
        self._database = database

    def authority(self) -> str | None:
        """Its key, as PEM. With SQLite that is in the data directory instead."""
        key: str | None = self._database.value("SELECT authority FROM grid")
        return key

    def propose_authority(self, key: str) -> None:
        """The first to be proposed stays."""
        self._database.run("UPDATE grid SET authority = ? WHERE authority IS NULL", key)

    def enlist(self, address: str, now: float, instead_of: str | None = None) -> None:
        with self._database.transaction():
            self._database.run("DELETE FROM servers WHERE address = ?", instead_of)
            self._database.run(
                "INSERT INTO servers VALUES (?, ?)"
                " ON CONFLICT (address) DO UPDATE SET seen_at = excluded.seen_at",
                *(address, now),
            )

    def addresses(self, limit: int) -> list[str]:
        """Of those that have run in the grid's last week."""
        rows = self._database.rows(
            "SELECT address FROM servers WHERE seen_at > (SELECT MAX(seen_at) FROM servers) - ?"
            " ORDER BY seen_at DESC LIMIT ?",
            *(_REMEMBERED_SECONDS, limit),
        )
        return sorted(row[0] for row in rows)

    def mark(self) -> str | None:
        """None while the elements have only ever been in the data directory."""
        name: str | None = self._database.value("SELECT mark FROM grid")
        return name

    def check_files(self, files: ElementFiles, scratch: Path) -> None:
        """Refuse an element store that is not this grid's, known by a mark that is left in it."""
        database, mark = self._database, self.mark()
        known = mark or database.value("SELECT MAX(name) FROM files WHERE digest IS NOT NULL")
        if known and not files.has(known):
            raise StoreError(
                "This grid keeps its elements somewhere else. Give every server the same "
                "--elements: an S3 bucket, or a folder that they share. To move the elements, "
                "stop the servers and copy all the files."
            )
        if not mark:
            mark = leave_mark(files, scratch)
            if not database.run("UPDATE grid SET mark = ? WHERE mark IS NULL", mark):
                files.delete([mark])  # Another server was quicker.
                self.check_files(files, scratch)


def leave_mark(files: ElementFiles, scratch: Path) -> str:
    mark = f"grid-{secrets.token_hex(8)}"
    (scratch / mark).write_text("A Frontier grid keeps its elements here. Leave this file.\n")
    try:
        files.put(scratch / mark, mark)
    finally:
        (scratch / mark).unlink(missing_ok=True)
    return mark
