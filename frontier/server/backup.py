"""Taking a backup of a grid while it runs, and making a grid from one.

A backup is a folder: the grid's rows at one moment in a SQLite database, the elements that they
name, the authority's key, and last a manifest with checksums, without which it is no backup.
"""

from __future__ import annotations

import hashlib
import json
import secrets
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from frontier.disk import (
    claim_folder,
    clear_away,
    make_private_folder,
    move_durably,
    write_atomically,
)
from frontier.server.authority import Authority
from frontier.server.data_dir import DataDir, Stores
from frontier.store import copying, locations, schema
from frontier.store.catalogue import fresh_name
from frontier.store.database import Database, StoreError
from frontier.store.element_files import ElementFiles, Folder
from frontier.store.servers import leave_mark
from frontier.store.sqlite import Sqlite
from frontier.store.tallies import Tallies

_FORMAT = 1
# Not the names in a data directory, so that no server is ever started on a backup by mistake.
_MANIFEST, _ROWS, _KEY, _FILES = "manifest.json", "rows.db", "key.pem", "files"
_HOLD_SECONDS = 600
"""For this long after a backup was killed, the server frees no element's file."""

_BEAT_SECONDS = 1


class Contents(NamedTuple):
    jobs: int
    tasks: int
    elements: int
    damaged: list[str]
    """Elements that were damaged in the grid already, and so are left out."""


def back_up(data_dir: DataDir, folder: Path) -> Contents:
    with ExitStack() as stack:
        source = stack.enter_context(data_dir.visit())
        if source.version() < len(schema.STEPS):
            raise StoreError(
                "The grid is in an earlier format. Restart its server, which upgrades it, or stop "
                "the server and copy the data directory."
            )
        stores = data_dir.stores()
        authority, files = data_dir.load_authority(stores, source), data_dir.open_files(stores)
        stack.enter_context(_new_folder(folder))
        stack.enter_context(_holding_files(stack.enter_context(data_dir.visit())))
        with closing(Sqlite(folder / _ROWS)) as copy:
            copy.migrate()
            with source.snapshot(), copy.transaction():
                copying.copy_rows(copying.tables_of(copy), source, copy)
                for element, name in copying.files_of(source):
                    copy.run("INSERT INTO files VALUES (?, ?, NULL)", name, element.digest)
            contents = _count(copy, _save_files(copy, files, folder))
        write_atomically(folder / _KEY, authority.pem)
        manifest = {"format": _FORMAT, "taken_at": time.time(), "sha256": _checksums(folder)}
        write_atomically(folder / _MANIFEST, json.dumps(manifest, indent=2).encode())
        return contents


def restore(folder: Path, data_dir: DataDir, given: Stores) -> Contents:
    """All of it or none, and only into a place that holds no grid."""
    _check_manifest(folder)
    authority = Authority.load(folder / _KEY)
    with ExitStack() as stack:
        stack.callback(claim_folder(data_dir.path, "server").release)
        if data_dir.database.exists():
            raise StoreError(f"{data_dir.path} holds a grid. Give a new --data-dir.")
        stores = data_dir.choose(given)
        files = data_dir.open_files(stores)
        scratch = data_dir.path / "restoring"
        clear_away(scratch)
        stack.callback(clear_away, make_private_folder(scratch))
        # A copy, since the backup may be read-only, and of a format that needs migrating.
        shutil.copyfile(folder / _ROWS, scratch / _ROWS)
        source = stack.enter_context(closing(Sqlite(scratch / _ROWS)))
        source.migrate()

        with ExitStack() as filling:
            if stores.store:
                target = filling.enter_context(_empty_postgres(stores.store))
            else:
                target = filling.enter_context(closing(Sqlite(scratch / data_dir.database.name)))
                target.migrate()
            _fill(target, files, source, Folder(folder / _FILES), scratch, authority, stores)
        data_dir.remember(stores)
        if not stores.store:
            write_atomically(data_dir.authority, authority.pem)
            move_durably(scratch / data_dir.database.name, data_dir.database)
        return _count(source, [])


def _save_files(copy: Database, files: ElementFiles, folder: Path) -> list[str]:
    """One spoilt file must not keep everything else from being saved."""
    saved, arriving, damaged = Folder(folder / _FILES), folder / "arriving", []
    for element, name in copying.files_of(copy):
        try:
            copying.fetch_checked(element, files, name, arriving)
            saved.put(arriving, name)
        except copying.DamagedElement:
            arriving.unlink()
            copy.run("DELETE FROM files WHERE name = ?", name)
            damaged.append(element.digest)
    return damaged


def _fill(
    target: Database,
    files: ElementFiles,
    source: Sqlite,
    saved: ElementFiles,
    scratch: Path,
    authority: Authority,
    stores: Stores,
) -> None:
    # Under new names, so that the grid it came from may use the same bucket and come to no harm.
    digests: dict[str, str] = {}
    mark = leave_mark(files, scratch) if any(stores) else None
    with ExitStack() as undo:
        undo.callback(lambda: _delete_if_possible(files, [*digests, *filter(None, [mark])]))
        for element, old_name in copying.files_of(source):
            try:
                copying.fetch_checked(element, saved, old_name, scratch / "element")
            except copying.DamagedElement as error:
                raise StoreError(f"{error}, so the backup is damaged. Use another.") from None
            digests[name := fresh_name(element.digest)] = element.digest
            files.put(scratch / "element", name)
        with target.transaction():
            copying.copy_rows(copying.tables_of(source), source, target)
            target.run_many("INSERT INTO files VALUES (?, ?, NULL)", list(digests.items()))
            key = authority.pem.decode() if stores.store else None
            target.run("UPDATE grid SET authority = ?, mark = ?", key, mark)
            undo.pop_all()  # A commit whose answer is lost may have happened all the same.


def _delete_if_possible(files: ElementFiles, names: list[str]) -> None:
    with suppress(OSError):
        files.delete(names)


@contextmanager
def _empty_postgres(url: str) -> Iterator[Database]:
    """As its leader, so that no server can start on half a grid."""
    with closing(locations.open_postgres(url)) as lead:
        lead.create()
        if any(lead.value(f"SELECT 1 FROM {name} LIMIT 1") for name in ("tokens", "jobs")):
            raise StoreError("The PostgreSQL database holds a grid. Give an empty one.")
        epoch = lead.try_to_lead()
        if epoch is None:
            raise StoreError("A server is running on that PostgreSQL database. Stop it first.")
        with (
            _meanwhile(lead.show_life, _BEAT_SECONDS),
            closing(locations.open_postgres(url, epoch)) as target,
        ):
            yield target


@contextmanager
def _holding_files(database: Database) -> Iterator[None]:
    """Keep the server from deleting any element's file."""
    hold = secrets.token_hex(8)

    def renew() -> None:
        with database.transaction():
            database.run("DELETE FROM backups WHERE id = ? OR expires_at < ?", hold, time.time())
            database.run("INSERT INTO backups VALUES (?, ?)", hold, time.time() + _HOLD_SECONDS)

    renew()
    try:
        with _meanwhile(renew, _HOLD_SECONDS / 10):
            yield
        if not database.value(
            "SELECT 1 FROM backups WHERE id = ? AND expires_at > ?", hold, time.time()
        ):
            raise StoreError("The backup lost touch with the database. Take it again.")
    finally:
        with suppress(StoreError):
            database.run("DELETE FROM backups WHERE id = ?", hold)


@contextmanager
def _meanwhile(action: Callable[[], None], every_seconds: float) -> Iterator[None]:
    """Its first failure ends it, and shows in what it was to keep alive."""
    done = threading.Event()

    def repeat() -> None:
        with suppress(StoreError):
            while not done.wait(every_seconds):
                action()

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@contextmanager
def _new_folder(folder: Path) -> Iterator[None]:
    """It is emptied again if the backup fails."""
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise StoreError(f"{folder} exists already. Give the backup a new folder.")
    try:
        make_private_folder(folder)
        try:
            yield
        except BaseException:
            for each in folder.iterdir():
                clear_away(each)
            raise
    except OSError as error:
        if not error.strerror:
            raise
        raise StoreError(f"Cannot write {folder}: {error.strerror}. Give another.") from None


def _check_manifest(folder: Path) -> None:
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        if manifest["format"] > _FORMAT:
            raise StoreError(f"{folder} is from a later version. Upgrade Frontier.")
        whole = manifest["sha256"] == _checksums(folder) and (folder / _FILES).is_dir()
    except (FileNotFoundError, NotADirectoryError) as error:
        raise StoreError(
            f"{folder} is not a finished backup: it has no {Path(error.filename).name}. Give a "
            "folder that `frontier backup` made."
        ) from None
    except OSError as error:
        raise StoreError(f"Cannot read {error.filename}: {error.strerror}.") from None
    except (KeyError, RecursionError, TypeError, ValueError):
        whole = False
    if not whole:
        raise StoreError(f"{folder} does not match its manifest, so it is damaged. Use another.")


def _checksums(folder: Path) -> dict[str, str]:
    """An element's file is checked against its digest instead."""
    found = {}
    for name in (_ROWS, _KEY):
        with open(folder / name, "rb") as file:
            found[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return found


def _count(database: Database, damaged: list[str]) -> Contents:
    jobs, tasks = Tallies(database).totals(None)
    return Contents(
        jobs, sum(tasks.values()), database.value("SELECT COUNT(*) FROM files"), damaged
    )
