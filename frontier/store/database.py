"""A connection to the SQLite database, set up so that a commit survives a power cut."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from frontier.disk import private_opener
from frontier.store import schema

Row = tuple[Any, ...]


class StoreError(Exception):
    """The store cannot be opened, read or written. The message says why."""


class Database:
    """For one thread at a time."""

    def __init__(self, path: Path) -> None:
        self._path = path
        # SQLite gives its side files the mode of the main one.
        # Never open one that exists: closing it would drop this process's SQLite locks on it.
        with suppress(FileExistsError):
            open(path, "xb", opener=private_opener).close()
        with self._explained():
            self._connection = sqlite3.connect(
                path, timeout=30, isolation_level=None, check_same_thread=False
            )
        try:
            # auto_vacuum takes hold only on a new file, and must come first.
            if not self.value("PRAGMA page_count"):
                self.run("PRAGMA auto_vacuum = INCREMENTAL")
            self.run("PRAGMA journal_mode = WAL")
            self.run("PRAGMA synchronous = FULL")
            self.run("PRAGMA fullfsync = ON")
            self._migrate()
        except StoreError:
            self.close()
            raise

    def close(self) -> None:
        self._connection.close()

    def run(self, sql: str, *parameters: object) -> int:
        """Returns the number of rows changed."""
        try:
            return self._connection.execute(sql, parameters).rowcount
        except sqlite3.Error as error:
            raise self._explain(error) from error

    def run_many(self, sql: str, rows: Sequence[Sequence[object]]) -> None:
        if rows:
            with self._explained():
                self._connection.executemany(sql, rows)

    def rows(self, sql: str, *parameters: object) -> list[Row]:
        try:
            return self._connection.execute(sql, parameters).fetchall()
        except sqlite3.Error as error:
            raise self._explain(error) from error

    def stream(self, sql: str, *parameters: object) -> Iterable[Row]:
        with self._explained():
            yield from self._connection.execute(sql, parameters)

    def row(self, sql: str, *parameters: object) -> Row | None:
        rows = self.rows(sql, *parameters)
        return rows[0] if rows else None

    def value(self, sql: str, *parameters: object) -> Any:
        row = self.row(sql, *parameters)
        return row[0] if row else None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self.run("BEGIN IMMEDIATE")
        try:
            yield
            self.run("COMMIT")
        finally:
            if self._connection.in_transaction:
                self._connection.rollback()

    def shrink(self) -> None:
        """Give the space of deleted rows back to the file system."""
        with self._explained():
            self._connection.executescript("PRAGMA incremental_vacuum")
        self.rows("PRAGMA wal_checkpoint(TRUNCATE)")

    def _migrate(self) -> None:
        if self.value("PRAGMA user_version") == len(schema.STEPS):
            return
        with self.transaction():
            version = self.value("PRAGMA user_version")
            if version > len(schema.STEPS):
                raise StoreError(
                    f"{self._path} has format {version}, and this Frontier knows up to "
                    f"{len(schema.STEPS)}. Upgrade frontier-grid."
                )
            for step in schema.STEPS[version:]:
                for statement in step.split(";\n"):
                    self.run(statement)
            self.run(f"PRAGMA user_version = {len(schema.STEPS)}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise self._explain(error) from error

    def _explain(self, error: sqlite3.Error) -> StoreError:
        match getattr(error, "sqlite_errorcode", 0) & 0xFF:
            case sqlite3.SQLITE_FULL:
                return StoreError("The server's disk is full. Its operator must free some space.")
            case sqlite3.SQLITE_IOERR:
                return StoreError("The server's disk failed or is full. Its operator must look.")
            case sqlite3.SQLITE_NOTADB | sqlite3.SQLITE_CORRUPT:
                return StoreError(
                    f"{self._path.name} is damaged ({error}). Restore it from a copy."
                )
        return StoreError(f"The server's database failed: {error}.")
