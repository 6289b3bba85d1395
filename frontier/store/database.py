"""What the store needs of a database. The SQL is SQLite's, and `postgres` translates it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any

from frontier.store import schema

Row = tuple[Any, ...]

DISK_FULL = "The server's disk is full. Its operator must free some space."

_FIRST_PAGE, _LARGEST_PAGE = 16, 4096


class StoreError(Exception):
    """The store cannot be opened, read or written. The message says why."""


class StoreLost(StoreError):
    """The database is out of reach, or another server leads. This connection is of no more use."""


class Database(ABC):
    """One connection, for one thread at a time. Every method raises `StoreError`."""

    name: str
    """For messages, so it holds no secret."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def run(self, sql: str, *parameters: object) -> int:
        """Returns the number of rows changed."""

    @abstractmethod
    def run_many(self, sql: str, rows: Sequence[Sequence[object]]) -> None: ...

    @abstractmethod
    def rows(self, sql: str, *parameters: object) -> list[Row]: ...

    @abstractmethod
    def transaction(self) -> AbstractContextManager[None]:
        """All or nothing, and on disk when it ends."""

    @abstractmethod
    def snapshot(self) -> AbstractContextManager[None]:
        """Reads inside see one moment, and hold up no writer."""

    @abstractmethod
    def shrink(self) -> None:
        """Give the space of deleted rows back."""

    @abstractmethod
    def renumber(self) -> None:
        """After jobs were copied in with their numbers: go on from the highest."""

    @abstractmethod
    def _stored_version(self) -> int: ...

    @abstractmethod
    def _store_version(self, version: int) -> None: ...

    def row(self, sql: str, *parameters: object) -> Row | None:
        rows = self.rows(sql, *parameters)
        return rows[0] if rows else None

    def value(self, sql: str, *parameters: object) -> Any:
        row = self.row(sql, *parameters)
        return row[0] if row else None

    def stream(self, sql: str, *parameters: object, after: Row) -> Iterator[Row]:
        """Read in growing pages, so that a caller who stops early has paid for little more.

        The query's first columns are the key that it is ordered by, and its last parameters are
        the key to go on from, which is `after` at first.
        """
        size = _FIRST_PAGE
        while True:
            page = self.rows(f"{sql} LIMIT {size}", *parameters, *after)
            yield from page
            if len(page) < size:
                return
            after, size = page[-1][: len(after)], min(2 * size, _LARGEST_PAGE)

    def version(self) -> int:
        """How many of the schema's steps it has taken. Refuses a format from the future."""
        version = self._stored_version()
        if version > len(schema.STEPS):
            raise StoreError(
                f"{self.name} has format {version}, and this Frontier knows up to "
                f"{len(schema.STEPS)}. Upgrade Frontier."
            )
        return version

    def migrate(self) -> None:
        """Only for whoever has the grid alone: an older server could not go on with the result."""
        if self.version() < len(schema.STEPS):
            with self.transaction():
                self._take_steps()

    def _take_steps(self) -> None:
        for step in schema.STEPS[self.version() :]:
            for statement in step.split(";\n"):
                self.run(statement)
        self._store_version(len(schema.STEPS))
