"""A SQLite database, set up so that a commit survives a power cut."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from frontier.disk import private_opener
from frontier.store.database import DISK_FULL, Database, Row, StoreError

_BUSY_MS = 30_000
_CACHE_KIB = 16_384


class Sqlite(Database):
    def __init__(self, path: Path) -> None:
        self.name = path.name
        # SQLite gives its side files the mode of the main one.
        # Never open one that exists: closing it would drop this process's SQLite locks on it.
        with suppress(FileExistsError):
            open(path, "xb", opener=private_opener).close()
        with self._explained():
            self._connection = sqlite3.connect(
                path, timeout=_BUSY_MS / 1000, isolation_level=None, check_same_thread=False
            )
        try:
            # auto_vacuum takes hold only on a new file, and must come first.
            if not self.value("PRAGMA page_count"):
                self.run("PRAGMA auto_vacuum = INCREMENTAL")
            self.run("PRAGMA journal_mode = WAL")
            self.run("PRAGMA synchronous = FULL")
            self.run("PRAGMA fullfsync = ON")
            self.run(f"PRAGMA cache_size = -{_CACHE_KIB}")
            self.version()
        except StoreError:
            self.close()
            raise

    def close(self) -> None:
        self._connection.close()

    def run(self, sql: str, *parameters: object) -> int:
        try:
            return self._connection.execute(sql, parameters).rowcount
        except sqlite3.Error as error:
            raise self._explain(error) from error

    def run_many(self, sql: str, rows: Sequence[Sequence[object]]) -> None:
        if rows:
            try:
                self._connection.executemany(sql, rows)
            except sqlite3.Error as error:
                raise self._explain(error) from error

    def rows(self, sql: str, *parameters: object) -> list[Row]:
        try:
            return self._connection.execute(sql, parameters).fetchall()
        except sqlite3.Error as error:
            raise self._explain(error) from error

    def transaction(self) -> AbstractContextManager[None]:
        return self._within("BEGIN IMMEDIATE")

    def snapshot(self) -> AbstractContextManager[None]:
        return self._within("BEGIN DEFERRED")

    def shrink(self) -> None:
        with self._explained():
            self._connection.executescript("PRAGMA incremental_vacuum")
        self.rows("PRAGMA busy_timeout = 0")  # The grid must not wait for a backup to end.
        try:
            self.rows("PRAGMA wal_checkpoint(TRUNCATE)")
        finally:
            self.rows(f"PRAGMA busy_timeout = {_BUSY_MS}")

    def renumber(self) -> None:
        """SQLite does so by itself."""

    def _stored_version(self) -> int:
        return int(self.value("PRAGMA user_version"))

    def _store_version(self, version: int) -> None:
        self.run(f"PRAGMA user_version = {version}")

    @contextmanager
    def _within(self, begin: str) -> Iterator[None]:
        self.run(begin)
        try:
            yield
            self.run("COMMIT")
        finally:
            if self._connection.in_transaction:
                self._connection.rollback()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise self._explain(error) from error

    def _explain(self, error: sqlite3.Error) -> StoreError:
        match getattr(error, "sqlite_errorcode", 0) & 0xFF:
            case sqlite3.SQLITE_FULL:
                return StoreError(DISK_FULL)
            case sqlite3.SQLITE_IOERR:
                return StoreError("The server's disk failed or is full. Its operator must look.")
            case sqlite3.SQLITE_NOTADB | sqlite3.SQLITE_CORRUPT:
                return StoreError(f"{self.name} is damaged ({error}). Restore it from a backup.")
        return StoreError(f"The server's database failed: {error}.")
