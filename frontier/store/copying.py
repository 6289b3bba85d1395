"""Copying a grid from one store to another, of either kind. A backup is a store too."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from frontier.disk import private_opener
from frontier.scheduler.model import Element
from frontier.store.database import Database, StoreError
from frontier.store.element_files import ElementFiles
from frontier.store.sqlite import Sqlite

_NOT_COPIED = ("grid", "servers", "backups", "files")
"""These say where a grid is, and not what it holds."""

_ROWS_AT_ONCE = 500


class Table(NamedTuple):
    name: str
    columns: list[str]
    """The key comes first."""
    key_length: int


def tables_of(database: Sqlite) -> list[Table]:
    """Asked of the schema itself, so that a table added later cannot be forgotten."""
    tables = []
    sql = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
    for (name,) in database.rows(sql):
        if name not in _NOT_COPIED:
            found = database.rows(
                "SELECT name, pk FROM pragma_table_info(?) ORDER BY pk = 0, pk, cid", name
            )
            key_length = sum(bool(place) for _, place in found)
            tables.append(Table(name, [column for column, _ in found], key_length))
    return tables


def copy_rows(tables: list[Table], source: Database, target: Database) -> None:
    """Call inside a snapshot of the one and a transaction of the other."""
    for name, columns, key_length in tables:
        listed, key = ", ".join(columns), ", ".join(columns[:key_length])
        insert = f"INSERT INTO {name} ({listed}) VALUES ({_marks(len(columns))})"
        first = source.row(f"SELECT {listed} FROM {name} ORDER BY {key} LIMIT 1")
        if first is None:
            continue
        target.run(insert, *first)
        rest = source.stream(
            f"SELECT {listed} FROM {name} WHERE ({key}) > ({_marks(key_length)}) ORDER BY {key}",
            after=first[:key_length],
        )
        while rows := list(islice(rest, _ROWS_AT_ONCE)):
            target.run_many(insert, rows)
    target.renumber()


def files_of(database: Database) -> Iterator[tuple[Element, str]]:
    """Each element, with the name of its file."""
    rows = database.stream(
        "SELECT digest, size, name FROM elements JOIN files USING (digest)"
        " WHERE digest > ? ORDER BY digest",
        after=("",),
    )
    return ((Element(digest, size), name) for digest, size, name in rows)


def fetch_checked(element: Element, source: ElementFiles, name: str, path: Path) -> None:
    """Copy an element's file to a local one, checking its bytes on the way."""
    digest = hashlib.sha256()
    with open(path, "wb", opener=private_opener) as file:
        try:
            with closing(source.read(name, 0, element.size)) as chunks:
                for chunk in chunks:
                    digest.update(chunk)
                    file.write(chunk)
        except FileNotFoundError:
            raise DamagedElement(f"The file {name} is missing") from None
    if digest.hexdigest() != element.digest:
        raise DamagedElement(f"The file {name} does not match its digest")


class DamagedElement(StoreError):
    pass


def _marks(count: int) -> str:
    return ", ".join("?" * count)
